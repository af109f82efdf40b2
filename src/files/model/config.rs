//! A model's config.json, which tells a loader the type and the quantisation of its weights.

use std::fs;
use std::path::Path;

use serde_json::{Map, Value};

use crate::files::arrays::Declared;
use crate::files::json::{Document, each_object};
use crate::files::{Container, Job};
use crate::spec::{Format, Result};

pub(super) const NAME: &str = "config.json";

const KEYS: [&str; 2] = ["dtype", "torch_dtype"];

/// PyTorch's names. An 8-bit one would make loading fail, so those formats have none here.
const TYPES: [(Format, &str); 4] = [
    (Format::F16, "float16"),
    (Format::Bf16, "bfloat16"),
    (Format::F32, "float32"),
    (Format::F64, "float64"),
];
const OTHER_NAMES: [&str; 7] = ["half", "float", "double", "fp16", "bf16", "fp32", "fp64"];

pub(super) fn read_json(path: &Path) -> Result<Document> {
    let text = fs::read(path).map_err(Into::into);
    text.and_then(|text| Document::parse(&text)).map_err(|error| error.in_file(path))
}

/// What the config.json in `folder` declares, if the job needs to know and there is one.
pub(super) fn declared_in(job: &Job, folder: &Path) -> Result<Option<Declared>> {
    let path = folder.join(NAME);
    let declared = || Ok(Declared::take(&mut read_json(&path)?.value));
    (job.dequantize && path.is_file()).then(declared).transpose()
}

/// What is declared for a file that is converted alone.
pub(in crate::files) fn declared_beside(
    job: &Job,
    file: Option<&Path>,
    container: Container,
) -> Result<Declared> {
    let folder = file.and_then(Path::parent).filter(|_| container == Container::Safetensors);
    Ok(folder.map_or(Ok(None), |folder| declared_in(job, folder))?.unwrap_or_default())
}

/// The config.json at `path`, for weights that `job` has converted to `to`.
pub(super) fn converted(job: &Job, path: &Path, to: Format) -> Result<Document> {
    let mut config = read_json(path)?;
    if job.dequantize {
        Declared::take(&mut config.value);
    }
    each_object(&mut config.value, &mut |object| name_the_type(job, object, to));
    Ok(config)
}

/// Makes each member of `object` that names the weights' type name `to`.
pub(super) fn name_the_type(job: &Job, object: &mut Map<String, Value>, to: Format) {
    let Some((_, new)) = TYPES.iter().find(|(format, _)| *format == to) else { return };
    let rename = |value: &mut Value| {
        let old = value.as_str().unwrap_or("").trim_start_matches("torch.");
        if TYPES.iter().any(|(_, name)| *name == old)
            || OTHER_NAMES.contains(&old)
            || job.dequantize && old.starts_with("float8_")
        {
            *value = (*new).into();
        }
    };
    for (_, value) in object.iter_mut().filter(|(key, _)| KEYS.contains(&key.as_str())) {
        match value {
            // A type for each part of the model.
            Value::Object(parts) => parts.values_mut().for_each(rename),
            _ => rename(value),
        }
    }
}
