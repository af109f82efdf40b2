//! What a model folder holds.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use walkdir::{DirEntry, WalkDir};

use crate::files::model::config;
use crate::files::{Container, identify};
use crate::spec::{Error, Result};

const LEFT_OUT: [&str; 2] = [".git", ".cache"];

/// The entries of a model's folder by kind. The paths are relative to that folder, and sorted.
#[derive(Default)]
pub struct Contents {
    pub folders: Vec<PathBuf>,
    pub shards: Vec<PathBuf>,
    pub indexes: Vec<PathBuf>,
    pub configs: Vec<PathBuf>,
    pub copies: Vec<PathBuf>,
    /// The links that lead out of the model, each with the place that it leads to.
    pub links: Vec<(PathBuf, PathBuf)>,
}

impl Contents {
    pub fn of(root: &Path) -> Result<Self> {
        if is_cache(root) {
            let message = "is a model's cache: name one of the folders in its `snapshots`";
            return Err(Error::usage(message));
        }
        let (mut contents, home) = (Self::default(), home_of(root)?);
        let walk = WalkDir::new(root).min_depth(1).follow_links(true).sort_by_file_name();
        let mut walk =
            walk.into_iter().filter_entry(|found| !LEFT_OUT.contains(&name_of(found.path())));
        while let Some(found) = walk.next() {
            let path =
                found.as_ref().map_or_else(|error| error.path().unwrap_or(root), DirEntry::path);
            let (relative, kind) =
                (path.strip_prefix(root).unwrap_or(path).to_owned(), FileKind::of(path));
            // Following such a link would copy a file into the output that its owner never put there.
            if path.is_symlink()
                && (kind == FileKind::Other || path.is_dir())
                && let Some(target) = outside_target(path, &home)?
            {
                contents.links.push((relative, target));
                if found.is_ok_and(|found| found.file_type().is_dir()) {
                    walk.skip_current_dir();
                }
                continue;
            }
            let found = found.map_err(|error| unreachable_file(error, root))?;
            let list = match kind {
                _ if found.file_type().is_dir() => &mut contents.folders,
                _ if !found.file_type().is_file() => {
                    return Err(
                        Error::unsupported("is neither a file nor a folder").in_file(found.path())
                    );
                }
                FileKind::Config => &mut contents.configs,
                FileKind::Index => &mut contents.indexes,
                FileKind::Shard => &mut contents.shards,
                FileKind::Other => &mut contents.copies,
            };
            list.push(relative);
        }
        contents.links.sort();
        if contents.shards.is_empty() && contents.indexes.is_empty() {
            return Err(identify::not_a_model(root));
        }
        Ok(contents)
    }
}

/// What a file is to a model, by its name.
#[derive(PartialEq)]
enum FileKind {
    Config,
    Index,
    Shard,
    Other,
}

impl FileKind {
    fn of(path: &Path) -> Self {
        let name = name_of(path);
        match path.file_name().unwrap_or_default().as_encoded_bytes() {
            // macOS leaves such a file of attributes beside each real one.
            [b'.', b'_', ..] => Self::Other,
            _ if config::names().any(|config| config == name) => Self::Config,
            _ if is_index(name) => Self::Index,
            _ if Container::of_path(path) == Some(Container::Safetensors) => Self::Shard,
            _ => Self::Other,
        }
    }
}

/// Whether `folder` is one model's folder in the Hugging Face cache.
fn is_cache(folder: &Path) -> bool {
    folder.join("snapshots").is_dir() && folder.join("blobs").is_dir()
}

/// The folders that links may lead into: `root`, and the blobs of the cache that holds it.
fn home_of(root: &Path) -> Result<Vec<PathBuf>> {
    let root = root.canonicalize()?;
    let snapshots = root.ancestors().find(|folder| folder.ends_with("snapshots"));
    let cache = snapshots.and_then(Path::parent).filter(|cache| is_cache(cache));
    // Newer caches share their blobs between models, one folder further up.
    let shared =
        cache.filter(|cache| name_of(cache).starts_with("models--")).and_then(Path::parent);
    let cache = cache.map(Path::to_owned).into_iter().chain(shared.map(|hub| hub.join("blobs")));
    Ok(cache.chain([root.clone()]).collect())
}

/// The target of `link`, unless it exists and lies in one of the folders `home`.
fn outside_target(link: &Path, home: &[PathBuf]) -> Result<Option<PathBuf>> {
    let target = match link.canonicalize() {
        Ok(target) => target,
        Err(_) => folder_of(link).canonicalize()?.join(link.read_link()?),
    };
    Ok((!home.iter().any(|folder| target.starts_with(folder)) || !target.exists())
        .then_some(target))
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
