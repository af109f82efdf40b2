//! What a model folder holds.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use crate::files::model::config;
use crate::files::{Container, foreign};
use crate::spec::{Error, Result};

const LEFT_OUT: [&str; 2] = [".git", ".cache"];

/// Paths from the model's folder, each list in order.
#[derive(Default)]
pub struct Contents {
    pub folders: Vec<PathBuf>,
    pub shards: Vec<PathBuf>,
    pub indexes: Vec<PathBuf>,
    pub configs: Vec<PathBuf>,
    pub copies: Vec<PathBuf>,
}

impl Contents {
    pub fn of(root: &Path) -> Result<Self> {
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
                _ if config::names().any(|config| config == name) => &mut contents.configs,
                _ if is_index(name) => &mut contents.indexes,
                _ if Container::of_path(path) == Some(Container::Safetensors) => {
                    &mut contents.shards
                }
                _ => &mut contents.copies,
            };
            list.push(path.strip_prefix(root).unwrap_or(path).to_owned());
        }
        if contents.shards.is_empty() && contents.indexes.is_empty() {
            return Err(foreign::not_a_model(root));
        }
        Ok(contents)
    }
}

/// Whether a file has a name such as `model.safetensors.index.json`. A variant's name can stand
/// before or after `.index`.
pub fn is_index(name: &str) -> bool {
    name.contains(".safetensors.") && name.contains(".index.") && name.ends_with(".json")
}

pub fn name_of(path: &Path) -> &str {
    path.file_name().and_then(OsStr::to_str).unwrap_or("")
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new(""))
}

fn unreachable_file(error: walkdir::Error, root: &Path) -> Error {
    let path = error.path().unwrap_or(root).to_owned();
    let error = error.into_io_error().map(Error::from);
    error.unwrap_or_else(|| Error::damaged("is a link to a folder that it lies in")).in_file(&path)
}
