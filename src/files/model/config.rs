//! A model's configs, which tell a loader the type and the quantisation of its weights.

use std::collections::HashMap;
use std::fs;
use std::path::Path;

use serde_json::{Map, Value};

use super::declaration::declaration;
use crate::files::Job;
use crate::files::arrays::{Beside, Declared, Layers};
use crate::files::json::{Document, each_object};
use crate::spec::{Format, Result};

pub(super) const MAIN: &str = "config.json";

/// The configs that describe a whole model. The second is Mistral's own.
const MODEL_CONFIGS: [&str; 2] = [MAIN, "params.json"];

/// The configs that hold nothing but a quantisation: those of ModelOpt, GPTQ, AWQ and ExLlama.
const QUANTISATION_CONFIGS: [&str; 4] = [
    "hf_quant_config.json",
    "quantize_config.json",
    "quant_config.json",
    "quantization_config.json",
];

const TYPE_KEYS: [&str; 2] = ["dtype", "torch_dtype"];

/// PyTorch's names. An 8-bit one would make loading fail, so those formats have none here.
const TYPES: [(Format, &str); 4] = [
    (Format::F16, "float16"),
    (Format::Bf16, "bfloat16"),
    (Format::F32, "float32"),
    (Format::F64, "float64"),
];

fn names() -> impl Iterator<Item = &'static str> {
    MODEL_CONFIGS.into_iter().chain(QUANTISATION_CONFIGS)
}

pub(super) fn is_config(name: &str) -> bool {
    names().any(|known| known == name)
}

pub(super) fn is_only_quantisation(name: &str) -> bool {
    QUANTISATION_CONFIGS.contains(&name)
}

pub(super) fn lies_in(folder: &Path) -> bool {
    names().any(|name| folder.join(name).is_file())
}

pub(super) fn read_json(path: &Path) -> Result<Document> {
    let text = fs::read(path).map_err(Into::into);
    text.and_then(|text| Document::parse(&text)).map_err(|error| error.in_file(path))
}

/// What the configs in `folder` declare.
pub(super) fn read(job: &Job, folder: &Path) -> Result<Beside> {
    let mut beside = Beside::default();
    for name in names().filter(|name| folder.join(name).is_file()) {
        let mut config = match read_json(&folder.join(name)) {
            Ok(document) => document.value,
            Err(error) if job.dequantize || job.quantize.is_some() => return Err(error),
            Err(_) => {
                beside.is_unreadable = true;
                continue;
            }
        };
        let declarations = match is_only_quantisation(name) {
            true => vec![config.take()],
            false => Declared::take_from(&mut config),
        };
        declarations.into_iter().for_each(|one| beside.declared.add(name, one));
        if name == MAIN {
            beside.model_type =
                TYPE_KEYS.iter().find_map(|key| format_named(config[key].as_str()?));
            beside.config = config;
        }
    }
    Ok(beside)
}

/// What has become of the weights that the configs of one folder describe.
#[derive(Default)]
pub(super) struct Change {
    /// How many values were converted, from each format.
    converted: HashMap<Format, u64>,
    pub dequantized: bool,
    /// The layers of each checkpoint that is quantised.
    pub quantized: Vec<Layers>,
}

impl Change {
    pub fn add(&mut self, from: Format, values: u64) {
        *self.converted.entry(from).or_default() += values;
    }

    /// Edits the model config called `name`, for weights that `job` has converted to `to`.
    pub fn apply(&self, job: &Job, to: Format, name: &str, config: &mut Value) {
        if self.dequantized {
            Declared::take_from(config);
        }
        if name != MAIN || self.converted.is_empty() {
            return;
        }
        if job.quantize.is_none() || job.format().is_some() {
            each_object(config, &mut |object| rename_type(object, to, self.dequantized));
        }
        let Some(config) = config.as_object_mut() else { return };
        let scheme = job.quantize.filter(|_| !self.quantized.is_empty());

        // With no type in its config, transformers takes that of the weights, and fails on fp8.
        if (scheme.is_some() || type_name(to).is_none())
            && TYPE_KEYS.iter().all(|key| config.get(*key).is_none_or(Value::is_null))
        {
            let key = TYPE_KEYS.into_iter().find(|key| config.contains_key(*key));
            let had = TYPES
                .iter()
                .filter_map(|(format, name)| Some((self.converted.get(format)?, *name)));
            let name =
                type_name(to).or(had.max().map(|(_, name)| name)).or(type_name(Format::Bf16));
            config.insert(key.unwrap_or(TYPE_KEYS[0]).into(), name.into());
        }
        if let Some(scheme) = scheme {
            let declaration = declaration(scheme, &self.quantized, config);
            config.insert("quantization_config".into(), declaration);
        }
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

fn type_name(format: Format) -> Option<&'static str> {
    TYPES.iter().find(|(known, _)| *known == format).map(|&(_, name)| name)
}

/// Makes each member of `object` that names the weights' type name `to`.
pub(super) fn rename_type(object: &mut Map<String, Value>, to: Format, dequantized: bool) {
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
