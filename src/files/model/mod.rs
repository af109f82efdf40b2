//! A model's folder, converted into one that loads.

mod checkpoint;
mod config;
mod contents;
mod index;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use super::input::fill;
use super::json::Document;
use super::output::{Folder, Sink};
use super::work::Work;
use super::{Container, Output, arrays};
use crate::spec::{Error, Result};
pub(super) use config::declared_beside;
use contents::Contents;
use index::Index;

/// Gives the output, which is yet to be put in place. With none, the results are only counted.
pub(super) fn convert<'a>(
    work: &mut Work<'_>,
    root: &Path,
    output: Option<Output<'a>>,
) -> Result<Option<Folder<'a>>> {
    let job = work.job;
    let contents = Contents::of(work, root)?;
    let output = match output {
        _ if job.part.is_some()
            || job.container.is_some_and(|container| container != Container::Safetensors)
            || job.zstd.is_some()
            || job.compression.is_some() =>
        {
            let message =
                "is a model folder: --part, --ext, --zstd and --compression are for files";
            return Err(Error::usage(message));
        }
        Some(Output::Path(path)) => Some(path),
        Some(_) => return Err(Error::usage("is a model folder, so its output must be a folder")),
        None => None,
    };
    arrays::refuse_image_options(job)?;

    let indexes = contents.indexes.iter().map(|path| Index::read(root, path, &contents.shards));
    let indexes = indexes.collect::<Result<Vec<_>>>()?;
    let checkpoints = checkpoint::plan(work, root, &contents.shards, &indexes)?;
    let mut total = checkpoints.iter().map(|checkpoint| checkpoint.bytes).sum();

    let folder = output.map(|output| Folder::create(output, root)).transpose()?;
    if let Some(folder) = &folder {
        contents.folders.iter().try_for_each(|path| folder.add_folder(path))?;
        for path in &contents.configs {
            add_json(folder, path, config::converted(job, &root.join(path), work.to)?)?;
        }
        let sizes = contents.copies.iter().flat_map(|path| root.join(path).metadata());
        total += sizes.map(|metadata| metadata.len()).sum::<u64>();
    }
    work.progress.total = Some(total);

    let mut written = BTreeMap::new();
    for checkpoint in &checkpoints {
        for file in &checkpoint.files {
            let (path, fates, prefix) = (root.join(file), &checkpoint.fates, &checkpoint.prefix);
            let mut convert = |sink: Option<&mut Sink<'_>>| {
                arrays::convert_shard(work, &path, fates, prefix, sink)
            };
            let arrays = match &folder {
                Some(folder) => folder.add_file(file, |sink| convert(Some(sink))),
                None => convert(None),
            };
            written.insert(&**file, arrays.map_err(|error| error.in_file(&path))?);
        }
    }
    arrays::warn_of_needless_loss(work);

    if let Some(folder) = &folder {
        for index in &indexes {
            add_json(folder, &index.path, index.converted(work, root, &written)?)?;
        }
        for file in &contents.copies {
            let path = root.join(file);
            let copied = folder.add_file(file, |sink| copy(work, &path, sink));
            copied.map_err(|error| error.in_file(&path))?;
        }
    }
    Ok(folder)
}

fn add_json(folder: &Folder<'_>, path: &Path, document: Document) -> Result<()> {
    folder.add_file(path, |sink| Ok(write!(sink, "{document}")?))
}

fn copy(work: &mut Work<'_>, path: &Path, sink: &mut Sink<'_>) -> Result<()> {
    let (mut file, mut buffer) = (File::open(path)?, vec![0; work.batch_bytes()]);
    while let bytes @ 1.. = fill(&mut file, &mut buffer)? {
        sink.write_all(&buffer[..bytes])?;
        work.advance(bytes as u64);
    }
    Ok(())
}
