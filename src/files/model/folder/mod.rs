//! Converts a model's folder into one that loads.

mod contents;
mod edits;
mod index;
mod sets;
mod weights;

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use super::checkpoint::Checkpoint;
use super::{plan, quantize};
use crate::files::arrays::{self, Action, Array, ArrayFile};
use crate::files::input::fill;
use crate::files::json::Document;
use crate::files::names::listed;
use crate::files::output::{Folder, Sink};
use crate::files::target::OpenOutput;
use crate::files::work::Work;
use crate::files::{Container, Job, NoticeKind, Output};
use crate::spec::{Error, Result, Setting, message};
use contents::Contents;
use index::Index;
pub use index::other_shards;

/// Returns the output folder, which is yet to be put in place. With no `output`, the results are
/// only counted.
pub fn convert<'a>(
    work: &mut Work<'_>,
    root: &Path,
    output: Option<&Output<'a>>,
) -> Result<Option<Folder<'a>>> {
    let mut contents = Contents::of(root)?;
    refuse_settings_for_files(work.job)?;
    quantize::check_settings(work.job, true)?;
    let output = match output {
        Some(&Output::Path(path)) => Some(path),
        Some(Output::Array(_)) => {
            return Err(Error::usage("is a folder: name the file in it that holds the tensor"));
        }
        Some(_) => return Err(Error::usage("is a model folder, so its output must be a folder")),
        None => None,
    };

    let Contents { shards, indexes, configs, copies, .. } = &contents;
    let files = [shards, indexes, configs, copies].into_iter().flatten();
    files.for_each(|file| work.watch.add(&root.join(file)));
    if !contents.links.is_empty() {
        let names = listed(contents.links.iter().map(|(path, _)| path.to_string_lossy()));
        let warning = format!("these links lead out of the folder, so they stay links: {names}");
        work.notices.warn(NoticeKind::NotConverted, warning);
    }

    // Every header and config is read first, so that each refusal comes before any writing.
    let indexes = contents.indexes.iter().map(|path| Index::read(root, path));
    let indexes = indexes.collect::<Result<Vec<_>>>()?;
    let described = weights::sort_out(&mut contents, &indexes, &mut work.notices);
    let (places, mut checkpoints) =
        sets::read(work.job, root, &contents.shards, &indexes, &described)?;
    plan::plan(work, &mut checkpoints, true)?;
    if output.is_some() && !work.job.keep.is_empty() {
        checkpoints.iter().for_each(|checkpoint| checkpoint.match_keep(&mut work.keep));
        work.check_keep(checkpoints.iter().flat_map(Checkpoint::arrays).map(|array| &*array.name))?;
    }
    let changes = edits::changes(work, places.iter().zip(&checkpoints), &described)?;
    let configs = edits::edited_configs(work, root, &mut contents, &changes)?;

    let folder = output.map(|output| Folder::create(output, root)).transpose()?;
    let copies = if folder.is_some() { &contents.copies[..] } else { &[] };
    let copied = copies.iter().flat_map(|path| root.join(path).metadata()).map(|it| it.len());
    let copied = copied.fold(0, u64::saturating_add);
    work.progress.total = Some(bytes_to_read(&checkpoints).saturating_add(copied));
    if let Some(folder) = &folder {
        folder.expect_size(bytes_to_write(work, &checkpoints).saturating_add(copied))?;
        contents.folders.iter().try_for_each(|path| folder.add_folder(path))?;
    }
    let mut written = HashMap::new();
    for (place, checkpoint) in places.iter().zip(&checkpoints) {
        for file in &place.files {
            let path = root.join(file);
            let mut convert =
                |sink: Option<&mut Sink<'_>>| convert_shard(work, &path, checkpoint, sink);
            let arrays = match &folder {
                Some(folder) => folder.add_file(file, |sink| convert(Some(sink))),
                None => convert(None),
            };
            written.insert(file.clone(), arrays.map_err(|error| error.in_file(&path))?);
        }
    }
    arrays::warn_of_needless_loss(work, Some(Container::Safetensors));

    let Some(folder) = folder else { return Ok(None) };
    let add_json = |path: &Path, document: Document| {
        folder.add_file(path, |sink| Ok(write!(sink, "{document}")?))
    };
    configs.into_iter().try_for_each(|(path, document)| add_json(&path, document))?;
    for index in &indexes {
        add_json(&index.path, index.converted(root, &written, work.to)?)?;
    }
    for file in copies {
        let path = root.join(file);
        let copied = folder.add_file(file, |sink| copy(work, &path, sink));
        copied.map_err(|error| error.in_file(&path))?;
    }
    contents.links.iter().try_for_each(|(path, target)| folder.add_link(path, target))?;
    Ok(Some(folder))
}

fn refuse_settings_for_files(job: &Job) -> Result<()> {
    let settings = [
        (Setting::Part, job.part.is_some()),
        (Setting::Ext, job.container.is_some_and(|output| output != Container::Safetensors)),
        (Setting::Zstd, job.zstd.is_some()),
        (Setting::Compression, job.compression.is_some()),
    ];
    match settings.into_iter().find(|&(_, is_set)| is_set) {
        Some((setting, _)) => {
            Err(Error::usage(message!("is a model folder, and ", setting, " is for files")))
        }
        None => arrays::refuse_image_settings(job),
    }
}

fn bytes_to_read(checkpoints: &[Checkpoint]) -> u64 {
    let tensors =
        checkpoints.iter().flat_map(|one| one.arrays().filter(|array| !one.removes(array)));
    tensors.filter_map(|array| array.bytes).sum()
}

/// The size of the output's tensors.
fn bytes_to_write(work: &mut Work<'_>, checkpoints: &[Checkpoint]) -> u64 {
    let tensors = checkpoints.iter().flat_map(|one| one.arrays().map(move |array| (one, array)));
    let bytes = |(one, array): (&Checkpoint, &Array)| match one.actions.get(&array.name) {
        Some(Action::Remove) => None,
        Some(Action::Quantize(quantizer)) => quantizer.outputs.iter().map(|it| it.1.bytes).sum(),
        Some(Action::Dequantize(scaling)) => scaling.result(array, work.to).bytes,
        _ if one.converts(array, &mut work.keep).is_none() => array.bytes,
        _ => array.values().checked_mul(work.to.size() as u64),
    };
    tensors.filter_map(bytes).fold(0, u64::saturating_add)
}

/// Converts one safetensors file of `checkpoint`, and gives the tensors that the result has.
fn convert_shard(
    work: &mut Work<'_>,
    path: &Path,
    checkpoint: &Checkpoint,
    sink: Option<&mut Sink<'_>>,
) -> Result<Vec<Array>> {
    let ((arrays, file), container) = (ArrayFile::safetensors(path)?, Container::Safetensors);
    let tasks =
        arrays::tasks(work, arrays, &checkpoint.actions, &checkpoint.prefix, Some(container))?;
    let target = sink.map(|sink| OpenOutput { container, sink });
    file.convert(work, &tasks, checkpoint.stale_metadata(), target)?;
    Ok(tasks.into_iter().map(|task| task.result).collect())
}

fn copy(work: &mut Work<'_>, path: &Path, sink: &mut Sink<'_>) -> Result<()> {
    let (mut file, mut buffer) = (File::open(path)?, vec![0; work.converter.batch_bytes()]);
    while let bytes @ 1.. = fill(&mut file, &mut buffer)? {
        sink.write_all(&buffer[..bytes])?;
        work.progress.advance(bytes as u64)?;
    }
    Ok(())
}
