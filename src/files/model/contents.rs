//! What a model folder holds.

use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use super::config;
use crate::files::Container;
use crate::files::work::{Work, listed};
use crate::spec::{Error, Result};

const LEFT_OUT: [&str; 2] = [".git", ".cache"];

/// How the names start and end of the same weights in other formats.
const DUPLICATES: [(&str, &str); 5] = [
    ("pytorch_model", ".bin"),
    ("diffusion_pytorch_model", ".bin"),
    ("tf_model", ".h5"),
    ("flax_model", ".msgpack"),
    ("rust_model", ".ot"),
];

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

/// Paths from the model's folder, each list in order.
#[derive(Default)]
pub(super) struct Contents {
    pub folders: Vec<PathBuf>,
    pub shards: Vec<PathBuf>,
    pub indexes: Vec<PathBuf>,
    pub configs: Vec<PathBuf>,
    pub copies: Vec<PathBuf>,
}

impl Contents {
    /// Lists `root`, and names the weights that are left out or not converted.
    pub fn of(work: &mut Work<'_>, root: &Path) -> Result<Self> {
        if root.join("snapshots").is_dir() && root.join("blobs").is_dir() {
            let message = "is a model's cache: name one of the folders in its `snapshots`";
            return Err(Error::usage(message));
        }
        let mut contents = Self::default();
        let walk = WalkDir::new(root).min_depth(1).follow_links(true).sort_by_file_name();
        let is_left_out = |path: &Path| LEFT_OUT.contains(&name_of(path));
        for found in walk.into_iter().filter_entry(|found| !is_left_out(found.path())) {
            let found = found.map_err(|error| unreachable_file(error, root))?;
            let (path, name) = (found.path(), name_of(found.path()));
            let list = match found.file_type() {
                kind if kind.is_dir() => &mut contents.folders,
                kind if !kind.is_file() => {
                    return Err(Error::unsupported("is neither a file nor a folder").in_file(path));
                }
                // macOS leaves such a file of attributes beside each real one.
                _ if name.starts_with("._") => &mut contents.copies,
                _ if name == config::NAME => &mut contents.configs,
                _ if is_index_of(name, ".safetensors") => &mut contents.indexes,
                _ if Container::of_path(path) == Some(Container::Safetensors) => {
                    &mut contents.shards
                }
                _ => &mut contents.copies,
            };
            list.push(path.strip_prefix(root).unwrap_or(path).to_owned());
        }
        if contents.shards.is_empty() && contents.indexes.is_empty() {
            let message = "is a folder, and no model, since it holds no .safetensors file: \
                           to convert the files in it, pass --out-dir";
            return Err(io::Error::new(io::ErrorKind::IsADirectory, message).into());
        }
        contents.sort_out_other_weights(work);
        Ok(contents)
    }

    fn sort_out_other_weights(&mut self, work: &mut Work<'_>) {
        let is_spare = |path: &mut PathBuf| {
            let name = name_of(path);
            let is_duplicate = |&(start, end): &(&str, &str)| {
                name.starts_with(start) && (name.ends_with(end) || is_index_of(name, end))
            };
            DUPLICATES.iter().any(is_duplicate)
                && self.shards.iter().any(|shard| shard.parent() == path.parent())
        };
        let spare: Vec<PathBuf> = self.copies.extract_if(.., is_spare).collect();
        let is_weights = |path: &&PathBuf| {
            OTHER_WEIGHTS.iter().any(|known| path.extension() == Some(OsStr::new(known)))
        };
        let others = self.copies.iter().filter(is_weights).cloned().collect();
        for (paths, what) in [
            (spare, "left out, since the safetensors files hold the same weights"),
            (others, "copied and not converted, since they are not safetensors"),
        ] {
            let names: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
            if !names.is_empty() {
                work.warn(format!("{what}: {}", listed(names.iter().map(|name| &**name))));
            }
        }
    }
}

fn name_of(path: &Path) -> &str {
    path.file_name().and_then(OsStr::to_str).unwrap_or("")
}

/// Such as `model.safetensors.index.json`. A variant's name can stand before or after `.index`.
fn is_index_of(name: &str, extension: &str) -> bool {
    name.contains(&format!("{extension}.")) && name.contains(".index.") && name.ends_with(".json")
}

fn unreachable_file(error: walkdir::Error, root: &Path) -> Error {
    let path = error.path().unwrap_or(root).to_owned();
    let error = error.into_io_error().map(Error::from);
    error.unwrap_or_else(|| Error::damaged("is a link to a folder that it lies in")).in_file(&path)
}
