//! One set of weights, and what has been decided for its tensors.

use std::collections::HashSet;
use std::path::PathBuf;

use super::codes::QuantizedTensors;
use super::config::Configs;
use super::{comfy, names};
use crate::files::arrays::{Action, Actions, Array, Shard};
use crate::files::names::Keep;
use crate::spec::{Error, Format};

/// Safetensors files in which no tensor's name is repeated.
#[derive(Default)]
pub struct Checkpoint {
    pub shards: Vec<Shard>,
    /// What goes before the tensors' names in the outcome: nothing, or a subfolder and a slash.
    pub prefix: String,
    /// The folder that holds the checkpoint, unless that is a single file.
    pub folder: Option<PathBuf>,
    pub configs: Configs,
    pub other_shards: OtherShards,
    pub actions: Actions,
    /// Whether the output's configs and metadata lose their declarations of a quantisation.
    pub dequantizes: bool,
    /// Whether the job copies weights that `--dequantize` would convert.
    pub could_dequantize: bool,
    /// Whether any quantised weight is copied as it is.
    pub copies_codes: bool,
    /// The layers that the output's config must declare, if the job quantises any.
    pub quantized: Option<Layers>,
}

/// For a shard that is converted alone, what an index beside it says of the other shards.
#[derive(Default)]
pub struct OtherShards {
    /// The folder of the index, if one lists this shard.
    pub folder: Option<PathBuf>,
    pub tensors: HashSet<String>,
}

/// What a config must declare: the names of the layers that have a matrix.
#[derive(Clone, Default)]
pub struct Layers {
    pub quantized: Vec<String>,
    pub kept: Vec<String>,
    /// Whether transformers must unpack the weights as it reads them.
    pub unpack_on_load: bool,
}

impl Checkpoint {
    pub fn arrays(&self) -> impl Iterator<Item = &Array> + Clone {
        self.shards.iter().flat_map(|shard| &shard.arrays)
    }

    /// Each tensor, with the shard that holds it.
    pub fn tensors(&self) -> impl Iterator<Item = (&Array, &Shard)> + Clone {
        self.shards.iter().flat_map(|shard| shard.arrays.iter().map(move |array| (array, shard)))
    }

    /// The type in which a loader runs the model: the config's, or else that of most of the plain
    /// floats.
    pub fn dtype(&self) -> Format {
        let values = |format| {
            let arrays = self.arrays().filter(|array| array.dtype.format() == Some(format));
            arrays.filter(|array| !names::hints_at_codes(array)).map(Array::values).sum::<u64>()
        };
        let formats = [Format::F64, Format::F32, Format::F16, Format::Bf16];
        let commonest = || formats.into_iter().max_by_key(|&format| values(format));
        self.configs.dtype.or_else(commonest).unwrap_or(Format::Bf16)
    }

    /// Tries `keep` on the name of each tensor, and of each weight that scaled tensors stand for,
    /// so that it knows which of its patterns match.
    pub fn match_keep(&self, keep: &mut Keep<'_>) {
        let weights =
            self.actions.values().filter_map(Action::scaling).map(|scaling| &scaling.name);
        self.arrays()
            .map(|array| &array.name)
            .chain(weights)
            .for_each(|name| _ = self.is_kept(keep, name));
    }

    /// Whether `--keep` matches the tensor called `name`.
    pub fn is_kept(&self, keep: &mut Keep<'_>, name: &str) -> bool {
        keep.matches(&[name, &format!("{}{name}", self.prefix)])
    }

    /// Makes `error` name the checkpoint's folder.
    pub fn locate(&self, error: Error) -> Error {
        self.folder.iter().fold(error, |error, path| error.in_file(path))
    }

    /// Marks `tensors` to be copied bit for bit.
    pub fn copy_codes(&mut self, tensors: QuantizedTensors) {
        self.copies_codes |= !tensors.0.is_empty();
        self.actions.extend(tensors.0.into_keys().map(|name| (name, Action::Copy)));
    }

    /// The format that `array` is converted from, unless it is copied or removed. 4-bit codes count
    /// as fp8.
    pub fn converts(&self, array: &Array, keep: &mut Keep<'_>) -> Option<Format> {
        match self.actions.get(&array.name) {
            Some(Action::Copy | Action::Remove) => None,
            Some(_) => array.dtype.format().or(Some(Format::F8E4M3)),
            None => array.dtype.format().filter(|_| !self.is_kept(keep, &array.name)),
        }
    }

    pub fn removes(&self, array: &Array) -> bool {
        matches!(self.actions.get(&array.name), Some(Action::Remove))
    }

    /// Whether the job dequantises any weight that has a scale.
    pub fn has_scaled_weights(&self) -> bool {
        self.actions.values().any(|action| action.scaling().is_some())
    }

    /// Whether the input's codes, or its declaration of them, would reach the output.
    pub fn stays_quantized(&self) -> bool {
        self.copies_codes || self.configs.declared.file.is_some() && !self.dequantizes
    }

    /// The key of the shards' metadata that dequantising makes untrue.
    pub fn stale_metadata(&self) -> Option<&'static str> {
        self.dequantizes.then_some(comfy::METADATA_KEY)
    }
}
