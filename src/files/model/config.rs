//! A model's configs, which tell a loader the type and the quantisation of its weights.

use std::fs;
use std::path::Path;

use serde_json::{Map, Value};

use super::declared::Declared;
use crate::files::Job;
use crate::files::json::Document;
use crate::spec::{Format, Result};

pub const MAIN: &str = "config.json";

/// The configs that describe a whole model. The second is Mistral's own.
const MODEL_CONFIGS: [&str; 2] = [MAIN, "params.json"];

/// The configs that hold nothing but a quantisation: those of ModelOpt, GPTQ, AWQ and ExLlama.
pub const QUANTIZATION_CONFIGS: [&str; 4] = [
    "hf_quant_config.json",
    "quantize_config.json",
    "quant_config.json",
    "quantization_config.json",
];

pub const TYPE_KEYS: [&str; 2] = ["dtype", "torch_dtype"];

/// PyTorch's names for the formats. The 8-bit formats are left out, since their names make loading
/// fail.
pub const TYPES: [(Format, &str); 4] = [
    (Format::F16, "float16"),
    (Format::Bf16, "bfloat16"),
    (Format::F32, "float32"),
    (Format::F64, "float64"),
];

/// The names of all the configs that we read.
pub fn names() -> impl Iterator<Item = &'static str> {
    MODEL_CONFIGS.into_iter().chain(QUANTIZATION_CONFIGS)
}

pub fn read_json(path: &Path) -> Result<Document> {
    let text = fs::read(path).map_err(Into::into);
    text.and_then(|text| Document::parse(&text)).map_err(|error| error.in_file(path))
}

/// What the configs beside a checkpoint say of it.
#[derive(Default)]
pub struct Configs {
    pub declared: Declared,
    /// config.json without its declarations, or null if there is none.
    pub main: Value,
    /// The `dtype` declared in config.json.
    pub dtype: Option<Format>,
    /// Whether a config could not be read. That stops only a job that needs it.
    pub is_unreadable: bool,
}

impl Configs {
    pub fn read(job: &Job, folder: &Path) -> Result<Self> {
        let mut configs = Self::default();
        for name in names().filter(|name| folder.join(name).is_file()) {
            let mut config = match read_json(&folder.join(name)) {
                Ok(document) => document.value,
                Err(error) if job.dequantize || job.quantize.is_some() => return Err(error),
                Err(_) => {
                    configs.is_unreadable = true;
                    continue;
                }
            };
            let declarations = match QUANTIZATION_CONFIGS.contains(&name) {
                true => vec![config.take()],
                false => Declared::take_from(&mut config),
            };
            declarations.into_iter().for_each(|one| configs.declared.add(name, one));
            if name == MAIN {
                configs.dtype =
                    TYPE_KEYS.iter().find_map(|key| format_named(config[key].as_str()?));
                configs.main = config;
            }
        }
        Ok(configs)
    }
}

/// The format that a config means by `name`, unless that has 8 bits or is no float.
fn format_named(name: &str) -> Option<Format> {
    match name.trim_start_matches("torch.") {
        "double" | "fp64" => Some(Format::F64),
        "half" | "fp16" => Some(Format::F16),
        "bf16" => Some(Format::Bf16),
        "float" | "fp32" => Some(Format::F32),
        name => TYPES.iter().find(|(_, known)| *known == name).map(|&(format, _)| format),
    }
}

pub fn type_name(format: Format) -> Option<&'static str> {
    TYPES.iter().find(|(known, _)| *known == format).map(|&(_, name)| name)
}

/// Sets each `dtype` or `torch_dtype` in `object` to `to`, if it names a float type.
pub fn rename_type(object: &mut Map<String, Value>, to: Format, dequantized: bool) {
    let Some(new) = type_name(to) else { return };
    let rename = |value: &mut Value| {
        let old = value.as_str().unwrap_or("").trim_start_matches("torch.");
        if format_named(old).is_some() || dequantized && old.starts_with("float8_") {
            *value = new.into();
        }
    };
    for (_, value) in object.iter_mut().filter(|(key, _)| TYPE_KEYS.contains(&key.as_str())) {
        match value {
            // A type for each part of the model.
            Value::Object(parts) => parts.values_mut().for_each(rename),
            _ => rename(value),
        }
    }
}
