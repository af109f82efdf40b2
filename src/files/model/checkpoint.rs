//! The safetensors files that make one set of weights. A folder can hold several sets, such as the
//! parts of a pipeline or a variant in another type, and their tensors can have the same names.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::config::declared_in;
use super::index::Index;
use crate::files::arrays::{self, Fate, Fates, Shard};
use crate::files::work::Work;
use crate::spec::{Error, Result};

/// What is to become of one set of weights.
pub(super) struct Checkpoint {
    pub files: Vec<PathBuf>,
    pub fates: Fates,
    /// What goes before its tensors' names in the outcome: nothing, or a folder and a slash.
    pub prefix: String,
    /// The bytes of values that are to be read.
    pub bytes: u64,
}

/// Reads every header, so that whatever is refused is refused before anything is written.
pub(super) fn plan(
    work: &mut Work<'_>,
    root: &Path,
    files: &[PathBuf],
    indexes: &[Index],
) -> Result<Vec<Checkpoint>> {
    let mut sets: Vec<Set<'_>> = Vec::new();
    for file in files {
        let path = root.join(file);
        let shard = Shard::at(&path).map_err(|error| error.in_file(&path))?;
        let index = indexes.iter().find(|index| index.shards.contains_key(file));
        let index = index.map(|index| &*index.path);
        let folder = index.unwrap_or(file).parent().unwrap_or(Path::new(""));

        // Files with no index are shards of one another, unless they repeat a name.
        let joins = |set: &Set<'_>| {
            (set.folder, set.index) == (folder, index)
                && (index.is_some() || set.repeated(&shard).is_none())
        };
        let place = sets.iter().position(joins).unwrap_or_else(|| {
            let (files, shards, names) = Default::default();
            sets.push(Set { folder, index, files, shards, names });
            sets.len() - 1
        });
        let set = &mut sets[place];
        if let Some(name) = set.repeated(&shard).filter(|_| work.job.dequantize) {
            let message = "is in two shards, so --dequantize cannot tell what belongs together";
            return Err(Error::damaged(message).within(name).in_file(&path));
        }
        set.names.extend(shard.arrays.iter().map(|array| array.name.clone()));
        set.files.push(file.clone());
        set.shards.push(shard);
    }
    sets.into_iter().map(|set| set.decide(work, root)).collect()
}

struct Set<'a> {
    folder: &'a Path,
    index: Option<&'a Path>,
    files: Vec<PathBuf>,
    shards: Vec<Shard>,
    names: HashSet<String>,
}

impl Set<'_> {
    fn repeated<'s>(&self, shard: &'s Shard) -> Option<&'s str> {
        shard.arrays.iter().map(|array| &*array.name).find(|name| self.names.contains(*name))
    }

    fn decide(self, work: &mut Work<'_>, root: &Path) -> Result<Checkpoint> {
        let nearest = |folder| declared_in(work.job, &root.join(folder)).transpose();
        let declared = self.folder.ancestors().find_map(nearest).transpose()?.unwrap_or_default();
        let prefix: String =
            self.folder.iter().map(|name| format!("{}/", name.display())).collect();
        let fates = arrays::fates(work, &self.shards, &declared, &prefix)
            .map_err(|error| error.in_file(&root.join(self.folder)))?;
        let arrays = self.shards.iter().flat_map(|shard| &shard.arrays);
        let read = arrays.filter(|array| !matches!(fates.get(&array.name), Some(Fate::Removed)));
        let bytes = read.filter_map(|array| array.bytes).sum();
        Ok(Checkpoint { files: self.files, fates, prefix, bytes })
    }
}
