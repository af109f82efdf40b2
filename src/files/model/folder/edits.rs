//! Edits a folder's configs. A config changes only if the weights that it describes do.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::contents::{Contents, folder_of, name_of};
use super::sets::CheckpointFiles;
use super::weights::DescribedWeights;
use crate::files::json::{Document, each_object};
use crate::files::model::checkpoint::{Checkpoint, Layers};
use crate::files::model::config::{self, MAIN, TYPE_KEYS, TYPES, rename_type, type_name};
use crate::files::model::declared::Declared;
use crate::files::model::quantize::{declaration, needs_bf16};
use crate::files::names::listed;
use crate::files::work::Work;
use crate::files::{Job, NoticeKind};
use crate::spec::{Error, Format, Result};

/// The member of our declaration that lists the other keys which quantising added to the config.
const ADDED_KEYS: &str = "added_keys";

/// What becomes of the weights that the configs of one folder describe.
#[derive(Default)]
pub struct WeightChange {
    /// How many values are converted, from each format.
    converted: HashMap<Format, u64>,
    dequantized: bool,
    /// The layers of each checkpoint that is quantised.
    quantized: Vec<Layers>,
}

/// The change for each folder that has configs, or is to get one.
pub fn changes<'a>(
    work: &mut Work<'_>,
    checkpoints: impl Iterator<Item = (&'a CheckpointFiles, &'a Checkpoint)>,
    described: &DescribedWeights,
) -> Result<HashMap<PathBuf, WeightChange>> {
    let mut changes = HashMap::<PathBuf, WeightChange>::new();
    for (place, checkpoint) in checkpoints {
        let own_folder = checkpoint.quantized.is_some().then(PathBuf::new);
        let Some(folder) = place.config_folder.clone().or(own_folder) else { continue };
        if let Some(copied) = described.copied.get(&folder).map(|path| path.display()) {
            let declaration = checkpoint.configs.declared.file;
            let Some(config) = declaration.filter(|_| checkpoint.has_scaled_weights()) else {
                continue;
            };
            return Err(checkpoint.locate(Error::unsupported(format!(
                "{config} declares a quantisation for these weights and for {copied}, which \
                 halfpipe can only copy: move that file out of the folder"
            ))));
        }
        let change = changes.entry(folder.clone()).or_default();
        change.dequantized |= checkpoint.has_scaled_weights();
        change.quantized.extend(checkpoint.quantized.clone());
        for (file, shard) in place.files.iter().zip(&checkpoint.shards) {
            if described.shards.get(file) == Some(&folder) {
                change.dequantized |= checkpoint.dequantizes;
                for array in &shard.arrays {
                    if let Some(from) = checkpoint.converts(array, &mut work.keep) {
                        *change.converted.entry(from).or_default() += array.values();
                    }
                }
            }
        }
    }
    Ok(changes)
}

/// Returns the configs that change. Every other config is left out, or added to the files to copy.
pub fn edited_configs(
    work: &mut Work<'_>,
    root: &Path,
    contents: &mut Contents,
    changes: &HashMap<PathBuf, WeightChange>,
) -> Result<Vec<(PathBuf, Document)>> {
    let (mut configs, mut stale) = (Vec::new(), Vec::new());
    for path in std::mem::take(&mut contents.configs) {
        let (name, change) = (name_of(&path), changes.get(folder_of(&path)));
        let dequantized = change.is_some_and(|change| change.dequantized);
        if dequantized && config::QUANTIZATION_CONFIGS.contains(&name) {
            stale.push(path);
        } else if dequantized || change.is_some() && name == MAIN {
            let document = config::read_json(&root.join(&path))?;
            if !document.value.is_object() && work.job.quantize.is_some() {
                return Err(Error::damaged("is no JSON object").in_file(&root.join(path)));
            }
            configs.push((path, document));
        } else {
            contents.copies.push(path);
        }
    }
    let declares = |change: &WeightChange| !change.quantized.is_empty();
    if changes.get(Path::new("")).is_some_and(declares) && !root.join(MAIN).is_file() {
        configs.push((MAIN.into(), Document::parse(b"{}\n")?));
    }
    for (path, document) in &mut configs {
        changes[folder_of(path)].apply(work.job, work.to, name_of(path), &mut document.value);
    }
    if !stale.is_empty() {
        let names = listed(stale.iter().map(|path| path.to_string_lossy()));
        let warning =
            format!("left out, since the weights are no longer what they declare: {names}");
        work.notices.warn(NoticeKind::LeftOut, warning);
    }
    Ok(configs)
}

impl WeightChange {
    /// Edits the model config called `name`, for weights that `job` converts to `to`.
    fn apply(&self, job: &Job, to: Format, name: &str, config: &mut Value) {
        // diffusers passes each key of a config to the model's class, which takes no `dtype`.
        let is_for_diffusers = config["_class_name"].is_string();
        if self.dequantized {
            let declarations = Declared::take_from(config);
            let added_dtype = |one: &Value| {
                one[ADDED_KEYS][0] == TYPE_KEYS[0]
                    || is_for_diffusers && one["quant_method"] == "compressed-tensors"
            };
            if let Some(config) =
                config.as_object_mut().filter(|_| declarations.iter().any(added_dtype))
            {
                config.shift_remove(TYPE_KEYS[0]);
            }
        }
        if name != MAIN || self.converted.is_empty() {
            return;
        }
        let scheme = job.quantize.filter(|_| !self.quantized.is_empty());
        if job.quantize.is_none() || job.format().is_some() || scheme.is_some_and(needs_bf16) {
            each_object(config, &mut |object| rename_type(object, to, self.dequantized));
        }
        let Some(config) = config.as_object_mut() else { return };
        let mut declaration = scheme.map(|scheme| declaration(scheme, &self.quantized));

        // With no type in its config, transformers takes that of the first tensor, which can be a scale.
        if (scheme.is_some() || type_name(to).is_none())
            && !is_for_diffusers
            && TYPE_KEYS.iter().all(|key| config.get(*key).is_none_or(Value::is_null))
        {
            let key = TYPE_KEYS.into_iter().find(|key| config.contains_key(*key));
            let had = TYPES
                .iter()
                .filter_map(|(format, name)| Some((self.converted.get(format)?, *name)));
            let name =
                type_name(to).or(had.max().map(|(_, name)| name)).or(type_name(Format::Bf16));
            config.insert(key.unwrap_or(TYPE_KEYS[0]).into(), name.into());
            if let (Some(declaration), None) = (&mut declaration, key) {
                declaration[ADDED_KEYS] = [TYPE_KEYS[0]].into();
            }
        }
        config.extend(declaration.map(|declaration| ("quantization_config".into(), declaration)));
    }
}
