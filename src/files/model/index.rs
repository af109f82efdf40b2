//! The index of a sharded checkpoint, which says in which file each tensor lies.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};

use serde_json::Value;

use super::config::{name_the_type, read_json};
use crate::files::arrays::Array;
use crate::files::json::Document;
use crate::files::work::Work;
use crate::spec::{Error, Result};

const MAP: &str = "weight_map";

pub(super) struct Index {
    /// From the model's folder, as the shards' paths are.
    pub path: PathBuf,
    /// Each shard, and how the index spells it.
    pub shards: BTreeMap<PathBuf, String>,
}

impl Index {
    /// Reads an index, whose shards must all be among `present`.
    pub fn read(root: &Path, path: &Path, present: &[PathBuf]) -> Result<Self> {
        let refuse = |why: String| Error::damaged(why).in_file(&root.join(path));
        let malformed = || refuse(format!("its `{MAP}` is missing or malformed"));
        let document = read_json(&root.join(path))?;
        let mut shards = BTreeMap::new();
        for name in document.value[MAP].as_object().ok_or_else(malformed)?.values() {
            let name = name.as_str().ok_or_else(malformed)?;
            let shard = beside(path, name)
                .ok_or_else(|| refuse(format!("names {name}, which lies outside the folder")))?;
            if !shards.contains_key(&shard) && !present.contains(&shard) {
                return Err(refuse(format!("names the shard {name}, which is missing")));
            }
            shards.entry(shard).or_insert_with(|| name.to_owned());
        }
        Ok(Self { path: path.into(), shards })
    }

    /// The index for the tensors that have been written to each shard.
    pub fn converted(
        &self,
        work: &Work<'_>,
        root: &Path,
        written: &BTreeMap<&Path, Vec<Array>>,
    ) -> Result<Document> {
        let mut document = read_json(&root.join(&self.path))?;
        let (mut map, mut total) = (serde_json::Map::new(), 0u64);
        for (shard, spelt) in &self.shards {
            for array in written.get(&**shard).into_iter().flatten() {
                map.insert(array.name.clone(), spelt.as_str().into());
                total += array.bytes.unwrap_or(0);
            }
        }
        if let Some(old) = document.value.get_mut(MAP) {
            *old = map.into();
        }
        if let Some(metadata) = document.value.get_mut("metadata").and_then(Value::as_object_mut) {
            metadata.insert("total_size".into(), total.into());
            name_the_type(work.job, metadata, work.to);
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
