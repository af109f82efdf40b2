//! The index of a sharded checkpoint, which says in which file each tensor lies.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Component, Path, PathBuf};

use serde_json::Value;

use super::config::{read_json, rename_type};
use super::contents::name_of;
use crate::files::arrays::{Array, Shard};
use crate::files::json::Document;
use crate::spec::{Error, Format, Result};

const MAP: &str = "weight_map";

pub(super) struct Index {
    /// From the model's folder, as the shards' paths are.
    pub path: PathBuf,
    pub shards: BTreeMap<PathBuf, Listed>,
}

/// What an index says of one shard.
pub(super) struct Listed {
    /// The shard's path as the index spells it.
    spelling: String,
    tensors: Vec<String>,
}

impl Index {
    /// Whether a file has a name such as `model.safetensors.index.json`. A variant's name can stand
    /// before or after `.index`.
    pub fn is_named(name: &str) -> bool {
        name.contains(".safetensors.") && name.contains(".index.") && name.ends_with(".json")
    }

    pub fn read(root: &Path, path: &Path) -> Result<Self> {
        let refuse = |why: String| Error::damaged(why).in_file(&root.join(path));
        let malformed = || refuse(format!("its `{MAP}` is missing or malformed"));
        let document = read_json(&root.join(path))?;
        let mut shards = BTreeMap::new();
        for (tensor, file) in document.value[MAP].as_object().ok_or_else(malformed)? {
            let file = file.as_str().ok_or_else(malformed)?;
            let shard = beside(path, file)
                .ok_or_else(|| refuse(format!("names {file}, which lies outside the folder")))?;
            let listed = || Listed { spelling: file.into(), tensors: Vec::new() };
            shards.entry(shard).or_insert_with(listed).tensors.push(tensor.clone());
        }
        Ok(Self { path: path.into(), shards })
    }

    /// If an index in `folder` lists the shard `file`, the tensors that it puts in other shards.
    pub fn tensors_apart_from(folder: &Path, file: &Path) -> Option<HashSet<String>> {
        let paths = folder.read_dir().ok()?.flatten().map(|entry| PathBuf::from(entry.file_name()));
        let indexes = paths.filter(|path| Self::is_named(name_of(path)));
        let mut indexes = indexes.flat_map(|path| Self::read(folder, &path));
        let index = indexes.find(|index| index.shards.contains_key(file))?;
        let others = index.shards.into_iter().filter(|(shard, _)| shard != file);
        Some(others.flat_map(|(_, listed)| listed.tensors).collect())
    }

    /// Refuses an index that its shards contradict, since it is then in doubt what the model is.
    pub fn check(&self, shards: &HashMap<&Path, &Shard>) -> Result<()> {
        let mut found = HashMap::new();
        for (path, Listed { spelling, .. }) in &self.shards {
            let missing =
                || Error::damaged(format!("names the shard {spelling}, which is missing"));
            for Array { name, .. } in &shards.get(&**path).ok_or_else(missing)?.arrays {
                if let Some(other) = found.insert(name, spelling) {
                    let message = format!("lies in both {other} and {spelling}");
                    return Err(Error::damaged(message).within(name));
                }
            }
        }
        for Listed { spelling, tensors } in self.shards.values() {
            if let Some(name) = tensors.iter().find(|name| found.get(name) != Some(&spelling)) {
                let message = format!("is said to lie in {spelling}, and does not");
                return Err(Error::damaged(message).within(name));
            }
        }
        Ok(())
    }

    /// The index for the tensors that have been `written` to each shard. `to` is the format of those
    /// that were converted.
    pub fn converted(
        &self,
        root: &Path,
        written: &HashMap<PathBuf, Vec<Array>>,
        to: Format,
    ) -> Result<Document> {
        let mut document = read_json(&root.join(&self.path))?;
        let (mut map, mut total) = (serde_json::Map::new(), 0u64);
        for (shard, listed) in &self.shards {
            for array in written.get(shard).into_iter().flatten() {
                map.insert(array.name.clone(), listed.spelling.as_str().into());
                total += array.bytes.unwrap_or(0);
            }
        }
        if let Some(old) = document.value.get_mut(MAP) {
            *old = map.into();
        }
        if let Some(metadata) = document.value.get_mut("metadata").and_then(Value::as_object_mut) {
            metadata.insert("total_size".into(), total.into());
            let arrays = || self.shards.keys().flat_map(|shard| written.get(shard)).flatten();
            if arrays().any(|array| array.dtype.format() == Some(to)) {
                rename_type(metadata, to, !arrays().any(|array| array.dtype.is_fp8()));
            }
        }
        Ok(document)
    }
}

/// The path from the model's folder of what `index` calls `name`, unless that leaves the folder.
fn beside(index: &Path, name: &str) -> Option<PathBuf> {
    let mut path = index.parent()?.to_owned();
    for component in Path::new(name).components() {
        match component {
            Component::Normal(name) => path.push(name),
            Component::CurDir => {}
            Component::ParentDir => path.pop().then_some(())?,
            Component::RootDir | Component::Prefix(_) => return None,
        }
    }
    Some(path)
}
