//! Decides from their names which of a folder's weight files replace one another, and which are the
//! model that its config describes.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::contents::{Contents, folder_of, name_of};
use super::index::Index;
use crate::files::NoticeKind;
use crate::files::names::listed;
use crate::files::notice::Notices;

/// The stem and extension under which loaders look for weights in another format, and the stem of
/// the safetensors file that loaders prefer to those weights.
const OTHER_FORMATS: [(&str, &str, &str); 5] = [
    ("pytorch_model", "bin", "model"),
    ("diffusion_pytorch_model", "bin", "diffusion_pytorch_model"),
    ("tf_model", "h5", "model"),
    ("flax_model", "msgpack", "model"),
    ("rust_model", "ot", "model"),
];

/// The stems of weights that are added to some other model.
const ADAPTERS: [&str; 2] = ["adapter_model", "pytorch_lora_weights"];

/// The extensions of weights that we do not convert.
const OTHER_WEIGHTS: [&str; 16] = [
    "bin",
    "pt",
    "pth",
    "ckpt",
    "onnx",
    "onnx_data",
    "gguf",
    "h5",
    "keras",
    "msgpack",
    "ot",
    "pb",
    "tflite",
    "mlmodel",
    "npz",
    "npy",
];

/// The set of weights that a file or an index belongs to.
#[derive(Clone, PartialEq, Eq, Hash)]
struct SetName<'a> {
    folder: &'a Path,
    stem: &'a str,
    /// The words of the variant, such as `fp16`. The default variant has none.
    variant: Vec<&'a str>,
}

impl<'a> SetName<'a> {
    /// Reads a name such as `model.fp16-00001-of-00002.safetensors` or
    /// `model.safetensors.index.fp16.json`. Also gives the number of shards, if the name has it.
    fn of(path: &'a Path, extension: &str) -> Option<(Self, Option<usize>)> {
        let words: Vec<&str> = name_of(path).split('.').collect();
        let is_index = words.contains(&"index") && words.ends_with(&["json"]);
        if !(words.ends_with(&[extension]) || is_index && words.contains(&extension)) {
            return None;
        }
        let mut shards = None;
        let without_numbers = |word: &'a str| {
            let numbered = word
                .rsplit_once("-of-")
                .and_then(|(start, count)| Some((start.rsplit_once('-')?.0, count.parse().ok()?)));
            shards = shards.or(numbered.map(|(_, count)| count));
            numbered.map_or(word, |(word, _)| word)
        };
        let words = words.into_iter().filter(|word| ![extension, "index", "json"].contains(word));
        let words: Vec<&str> = words.map(without_numbers).collect();
        let (stem, variant) = words.split_first()?;
        Some((Self { folder: folder_of(path), stem, variant: variant.into() }, shards))
    }

    fn of_safetensors(path: &'a Path) -> Option<(Self, Option<usize>)> {
        Self::of(path, "safetensors")
    }

    /// The safetensors that a loader would take in place of the file at `path`.
    fn replacing(path: &'a Path) -> Option<Self> {
        OTHER_FORMATS.iter().find_map(|&(stem, extension, replacement)| {
            let (name, _) = Self::of(path, extension).filter(|(name, _)| name.stem == stem)?;
            Some(Self { stem: replacement, ..name })
        })
    }

    fn has_loaders_stem(&self) -> bool {
        OTHER_FORMATS.iter().any(|&(.., stem)| stem == self.stem)
    }
}

/// Which weights the configs describe. Paths start from the model's folder.
pub struct DescribedWeights {
    /// The safetensors files that are the model of the config beside them, each with that config's
    /// folder. An adapter is not, and neither is an extra file beside `model.safetensors`.
    pub shards: HashMap<PathBuf, PathBuf>,
    /// The folders whose model is in another format, and so is only copied, each with one such file.
    pub copied: HashMap<PathBuf, PathBuf>,
}

/// Removes from `contents` the weights that a complete set of safetensors replaces. It warns of
/// those, and of the weights that are only copied.
pub fn sort_out(
    contents: &mut Contents,
    indexes: &[Index],
    notices: &mut Notices,
) -> DescribedWeights {
    let complete = complete_sets(&contents.shards, indexes);
    let is_spare =
        |path: &mut PathBuf| SetName::replacing(path).is_some_and(|set| complete.contains(&set));
    let spare: Vec<PathBuf> = contents.copies.extract_if(.., is_spare).collect();
    let is_weights = |path: &&PathBuf| {
        path.extension().is_some_and(|end| OTHER_WEIGHTS.iter().any(|known| end == *known))
    };
    let copied: Vec<&PathBuf> = contents.copies.iter().filter(is_weights).collect();

    let mut warn = |kind, what: &str, paths: Vec<&PathBuf>| {
        if !paths.is_empty() {
            let names = listed(paths.iter().map(|path| path.to_string_lossy()));
            notices.warn(kind, format!("{what}: {names}"));
        }
    };
    let same = "left out, since the safetensors files hold the same weights";
    warn(NoticeKind::LeftOut, same, spare.iter().collect());
    let other = "copied and not converted, since they are not safetensors";
    warn(NoticeKind::NotConverted, other, copied.clone());

    let is_the_model = |path: &&PathBuf| {
        let default = SetName::replacing(path).map(|set| SetName { variant: Vec::new(), ..set });
        default.is_some_and(|default| !complete.contains(&default))
    };
    let copied = copied.into_iter().filter(is_the_model);
    let copied = copied.map(|path| (folder_of(path).into(), path.clone())).collect();
    DescribedWeights { shards: described_shards(&contents.shards, indexes), copied }
}

/// The sets that a loader can read: one file, or an index with as many shards as their names say.
fn complete_sets<'a>(shards: &'a [PathBuf], indexes: &'a [Index]) -> HashSet<SetName<'a>> {
    let count_in_name = |path| SetName::of_safetensors(path).and_then(|(_, count)| count);
    let is_whole = |index: &&'a Index| {
        let mut counts = index.shards.keys().filter_map(|path| count_in_name(path));
        !index.shards.is_empty() && counts.all(|count| count <= index.shards.len())
    };
    let indexes = indexes.iter().filter(is_whole).map(|index| &index.path);
    let names = shards.iter().chain(indexes).filter_map(|path| SetName::of_safetensors(path));
    names.filter(|(_, count)| count.is_none()).map(|(name, _)| name).collect()
}

fn described_shards(shards: &[PathBuf], indexes: &[Index]) -> HashMap<PathBuf, PathBuf> {
    let index_of: HashMap<&PathBuf, &PathBuf> = (indexes.iter())
        .flat_map(|index| index.shards.keys().map(|shard| (shard, &index.path)))
        .collect();
    let named = |shard| {
        let path = index_of.get(shard).copied().unwrap_or(shard);
        (shard, folder_of(path), SetName::of_safetensors(path).map(|(name, _)| name))
    };
    let sets: Vec<(&PathBuf, &Path, Option<SetName<'_>>)> = shards.iter().map(named).collect();
    let is_usual =
        |name: &Option<SetName<'_>>| name.as_ref().is_some_and(SetName::has_loaders_stem);
    let usual: HashSet<&Path> =
        sets.iter().filter(|(.., name)| is_usual(name)).map(|&(_, folder, _)| folder).collect();
    let described = sets.iter().filter(|(_, folder, name)| match usual.contains(folder) {
        true => is_usual(name),
        false => name.as_ref().is_none_or(|name| !ADAPTERS.contains(&name.stem)),
    });
    described.map(|&(shard, folder, _)| (shard.clone(), folder.into())).collect()
}
