//! Groups a folder's safetensors files into checkpoints. A folder can hold several, such as the
//! parts of a pipeline or a variant in another type, and their tensors can have the same names.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::contents::folder_of;
use super::index::Index;
use super::weights::DescribedWeights;
use crate::files::Job;
use crate::files::arrays::Shard;
use crate::files::model::checkpoint::Checkpoint;
use crate::files::model::config::{self, Configs};
use crate::spec::Result;

/// Where a checkpoint lies. Paths start from the model's folder.
pub struct CheckpointFiles {
    /// The checkpoint's files, in the order of its shards.
    pub files: Vec<PathBuf>,
    /// The nearest folder with a config, at or above the checkpoint's own.
    pub config_folder: Option<PathBuf>,
}

/// Reads every header, and checks each index against its shards.
pub fn read(
    job: &Job,
    root: &Path,
    files: &[PathBuf],
    indexes: &[Index],
    described: &DescribedWeights,
) -> Result<(Vec<CheckpointFiles>, Vec<Checkpoint>)> {
    let read = |file: &PathBuf| {
        let path = root.join(file);
        let mut shard = Shard::at(&path).map_err(|error| error.in_file(&path))?;
        // A config is made for the model's own folder, if that has none.
        let has_config = |folder: &&PathBuf| {
            folder.as_os_str().is_empty() || root.join(folder).join(config::MAIN).is_file()
        };
        let folder = described.shards.get(file).filter(has_config);
        shard.is_extra = folder.is_none_or(|folder| described.copied.contains_key(folder));
        Ok(shard)
    };
    let shards = files.iter().map(read).collect::<Result<Vec<_>>>()?;
    let by_path: HashMap<&Path, &Shard> = files.iter().map(AsRef::as_ref).zip(&shards).collect();
    for index in indexes {
        index.check(&by_path).map_err(|error| error.in_file(&root.join(&index.path)))?;
    }

    let groups = group(files, &shards, indexes);
    let mut shards: Vec<Option<Shard>> = shards.into_iter().map(Some).collect();
    let checkpoint = |(folder, members): (&Path, Vec<usize>)| {
        let has_config =
            |folder: &&Path| config::names().any(|name| root.join(folder).join(name).is_file());
        let config_folder = folder.ancestors().find(has_config);
        let configs = config_folder.map(|folder| Configs::read(job, &root.join(folder)));
        let checkpoint = Checkpoint {
            shards: members.iter().filter_map(|&member| shards[member].take()).collect(),
            prefix: folder.iter().map(|name| format!("{}/", name.display())).collect(),
            folder: Some(root.join(folder)),
            configs: configs.transpose()?.unwrap_or_default(),
            ..Checkpoint::default()
        };
        let files = members.iter().map(|&member| files[member].clone()).collect();
        Ok((CheckpointFiles { files, config_folder: config_folder.map(Into::into) }, checkpoint))
    };
    groups.into_iter().map(checkpoint).collect()
}

/// Returns each checkpoint's folder and the indices of its `files`. The shards of one index stay
/// together. Beyond that, the files of a folder belong together unless they repeat a tensor's name,
/// so that a scale is found even in a file that no index lists.
fn group<'a>(
    files: &'a [PathBuf],
    shards: &[Shard],
    indexes: &'a [Index],
) -> Vec<(&'a Path, Vec<usize>)> {
    let number_of: HashMap<&PathBuf, usize> = files.iter().zip(0..).collect();
    let indexed = indexes.iter().map(|index| {
        (&index.path, index.shards.keys().map(|shard| number_of[shard]).collect::<Vec<_>>())
    });
    let alone = files.iter().zip(0..).map(|(file, number)| (file, vec![number]));

    let mut taken = HashSet::new();
    let mut groups: HashMap<(&Path, usize), Vec<usize>> = HashMap::new();
    // For each name in a folder, the first of the folder's checkpoints that can still take it.
    let mut first_free: HashMap<(&Path, &str), usize> = HashMap::new();
    for (path, mut members) in indexed.chain(alone) {
        members.retain(|&member| taken.insert(member));
        let folder = folder_of(path);
        let arrays = members.iter().flat_map(|&member| &shards[member].arrays);
        let names = arrays.map(|array| (folder, array.name.as_str()));
        let rank = names.clone().filter_map(|name| first_free.get(&name).copied()).max();
        let rank = rank.unwrap_or(0);
        first_free.extend(names.map(|name| (name, rank + 1)));
        if !members.is_empty() {
            groups.entry((folder, rank)).or_default().extend(members);
        }
    }
    let mut groups: Vec<_> = groups.into_iter().map(|((folder, _), all)| (folder, all)).collect();
    groups.iter_mut().for_each(|(_, members)| members.sort_unstable());
    groups.sort_unstable_by_key(|(_, members)| members[0]);
    groups
}
