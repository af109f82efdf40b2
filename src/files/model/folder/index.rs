//! The index of a sharded checkpoint, which says in which file each tensor lies.

use std::collections::{BTreeMap, HashMap};
use std::path::{Component, Path, PathBuf};

use serde_json::Value;

use super::contents::{is_index, name_of};
use crate::files::arrays::{Array, Shard};
use crate::files::json::Document;
use crate::files::model::checkpoint::OtherShards;
use crate::files::model::config::{read_json, rename_type};
use crate::spec::{Error, Format, Result};

const MAP: &str = "weight_map";

pub struct Index {
    /// The index's path, which like the shards' paths is relative to the model's folder.
    pub path: PathBuf,
    pub shards: BTreeMap<PathBuf, IndexedShard>,
}

/// What an index says of one shard.
pub struct IndexedShard {
    /// The shard's path as the index spells it.
    spelling: String,
    tensors: Vec<String>,
}

impl Index {
    pub fn read(root: &Path, path: &Path) -> Result<Self> {
        let refuse = |why: String| Error::damaged(why).in_file(&root.join(path));
        let malformed = || refuse(format!("its `{MAP}` is missing or malformed"));
        let document = read_json(&root.join(path))?;
        let mut shards = BTreeMap::new();
        for (tensor, file) in document.value[MAP].as_object().ok_or_else(malformed)? {
            let file = file.as_str().ok_or_else(malformed)?;
            let shard = shard_path(path, file)
                .ok_or_else(|| refuse(format!("names {file}, which lies outside the folder")))?;
            let listed = || IndexedShard { spelling: file.into(), tensors: Vec::new() };
            shards.entry(shard).or_insert_with(listed).tensors.push(tensor.clone());
        }
        Ok(Self { path: path.into(), shards })
    }

    /// Refuses an index that its shards contradict, since it is then in doubt what the model is.
    pub fn check(&self, shards: &HashMap<&Path, &Shard>) -> Result<()> {
        let mut found = HashMap::new();
        for (path, IndexedShard { spelling, .. }) in &self.shards {
            let missing =
                || Error::damaged(format!("names the shard {spelling}, which is missing"));
            for Array { name, .. } in &shards.get(&**path).ok_or_else(missing)?.arrays {
                if let Some(other) = found.insert(name, spelling) {
                    let message = format!("lies in both {other} and {spelling}");
                    return Err(Error::damaged(message).within(name));
                }
            }
        }
        for IndexedShard { spelling, tensors } in self.shards.values() {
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

/// What an index in `folder` says of the other shards, if one lists the file at `path`.
pub fn other_shards(folder: &Path, path: &Path) -> OtherShards {
    let file = Path::new(name_of(path));
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let paths = entries.map(|entry| PathBuf::from(entry.file_name()));
    let paths = paths.filter(|path| is_index(name_of(path)));
    let mut indexes = paths.flat_map(|path| Index::read(folder, &path));
    let Some(index) = indexes.find(|index| index.shards.contains_key(file)) else {
        return OtherShards::default();
    };
    let others = index.shards.into_iter().filter(|(shard, _)| shard != file);
    let tensors = others.flat_map(|(_, listed)| listed.tensors).collect();
    OtherShards { folder: Some(folder.into()), tensors }
}

/// The path, relative to the model's folder, of the shard that `index` calls `name`. Returns `None`
/// if the path leaves the folder.
fn shard_path(index: &Path, name: &str) -> Option<PathBuf> {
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
