//! Files that are lists of arrays, streamed in bounded memory: raw, safetensors, .npy and .npz.

mod array;
mod batch;
mod checkpoint;
mod dtype;
mod fortran;
mod hashes;
pub(super) mod npy;
mod npz;
mod quantised;
mod reader;
mod safetensors;
mod shard;
mod stream;
mod tasks;
mod wide;
mod writer;

use std::io::{self, Write};
use std::path::Path;
use std::rc::Rc;

use super::input::Opened;
use super::names::listed;
use super::output::Sink;
use super::sniff::Kind;
use super::target::Target;
use super::work::Work;
use super::{Container, Job, NoticeKind};
use crate::spec::{Error, Result, Setting, message};
pub(super) use array::Array;
use checkpoint::{Action, Actions};
pub(super) use checkpoint::{Beside, Checkpoint, Plan, plan};
pub(super) use dtype::Dtype;
pub(super) use fortran::in_c_order;
pub(super) use quantised::Declared;
pub(super) use quantised::quantize::{Layers, check_settings};
use reader::Reader;
use safetensors::Header;
pub(super) use shard::Shard;
use shard::Store;
use stream::stream;
use tasks::Task;
pub(super) use tasks::warn_of_needless_loss;
use writer::{Plain, Writer};

/// Converts one file. `beside` reads what the files beside it say, which only a quantised
/// checkpoint needs.
pub(super) fn convert(
    work: &mut Work<'_>,
    kind: Kind,
    opened: Opened<'_>,
    beside: impl FnOnce() -> Result<Beside>,
    target: Option<Target<'_, '_>>,
) -> Result<()> {
    refuse_image_settings(work.job)?;
    let container = target.as_ref().map(|target| target.container);
    let needs_length =
        container.is_some_and(|container| container != Container::Raw) || work.job.shape.is_some();
    let mut header = Header::default();
    let (mut arrays, reader) = match kind {
        Kind::Raw(format) if opened.length().is_none() && !needs_length => (
            vec![Array::raw(work.job, format, None)?],
            Reader::Stream(Box::new(opened.into_stream())),
        ),
        _ => open(work.job, kind, opened, &mut header)?,
    };
    let plan = match (kind.container(), &reader) {
        (Container::Safetensors, Reader::File(source)) => {
            let is_needed = work.job.dequantize
                || work.job.quantize.is_some()
                || work.to.bits() == 8
                || arrays.iter().any(quantised::hints_at_codes);
            let store = Store::Open(source.clone()).into();
            let checkpoint = Checkpoint {
                shards: vec![Shard {
                    arrays: arrays.clone(),
                    is_extra: false,
                    metadata: header.metadata(),
                    store,
                }],
                prefix: String::new(),
                path: None,
                beside: if is_needed { beside()? } else { Beside::default() },
            };
            let holds_many =
                matches!(container, None | Some(Container::Safetensors | Container::Npz));
            plan(work, &[checkpoint], holds_many && work.job.part.is_none())?.remove(0)
        }
        _ => {
            arrays.iter_mut().for_each(|array| array.retype(work));
            Plan::for_arrays(work, &arrays)
        }
    };
    let tasks = tasks::tasks(work, arrays, &plan, "", container)?;
    refuse_codes(work, &plan, &tasks, container)?;
    work.progress.total =
        tasks.iter().try_fold(0u64, |total, task| total.checked_add(task.source_bytes()?));
    transfer(work, reader, header, &plan, &tasks, target)?;
    warn_of_needless_loss(work, container);
    Ok(())
}

/// Refuses fp8 codes that the output cannot hold, where dequantising them is the remedy.
fn refuse_codes(
    work: &Work<'_>,
    plan: &Plan,
    tasks: &[Task<'_>],
    output: Option<Container>,
) -> Result<()> {
    let is_unfit = |array: &&Array| array.dtype.is_fp8() && array.dtype.format() != Some(work.to);
    let unfit = tasks.iter().map(|task| &task.result).find(is_unfit);
    match output.zip(unfit).filter(|_| plan.could_dequantize) {
        Some((output, Array { name, dtype, .. }))
            if output == Container::Npz || output != Container::Safetensors && tasks.len() == 1 =>
        {
            let why = format!("would stay {dtype}, which this .{output} file cannot hold");
            Err(Error::unsupported(message!("{why}: pass ", Setting::Dequantize)).within(name))
        }
        _ => Ok(()),
    }
}

/// Converts one safetensors file of a model, and gives the tensors that the result has. `prefix`
/// goes before their names in the outcome.
pub(super) fn convert_shard(
    work: &mut Work<'_>,
    path: &Path,
    plan: &Plan,
    prefix: &str,
    sink: Option<&mut Sink<'_>>,
) -> Result<Vec<Array>> {
    let (source, mut header, container) =
        (shard::open(path)?, Header::default(), Container::Safetensors);
    let tasks = tasks::tasks(work, header.read(&source)?, plan, prefix, Some(container))?;
    let target = sink.map(|sink| Target { container, sink });
    transfer(work, Reader::File(source.into()), header, plan, &tasks, target)?;
    Ok(tasks.into_iter().map(|task| task.result).collect())
}

pub(super) fn refuse_image_settings(job: &Job) -> Result<()> {
    let settings = [
        (Setting::Channels, !job.channels.is_empty()),
        (Setting::Level, job.texture.level.is_some()),
        (Setting::Layer, job.texture.layer.is_some()),
        (Setting::Flip, job.texture.flip),
        (Setting::LossMap, job.loss_map.is_some()),
    ];
    settings.into_iter().find(|&(_, is_set)| is_set).map_or(Ok(()), |(setting, _)| {
        Err(Error::usage(message!("is no image, and ", setting, " is for images")))
    })
}

/// The arrays in the order of their values.
fn open<'a>(
    job: &Job,
    kind: Kind,
    opened: Opened<'_>,
    header: &mut Header,
) -> Result<(Vec<Array>, Reader<'a>)> {
    let source = opened.into_source()?;
    let arrays = match kind {
        Kind::Raw(format) => vec![Array::raw(job, format, Some(source.length))?],
        Kind::Structured(Container::Npy) => vec![npy::read_file(&source)?],
        Kind::Structured(Container::Npz) => {
            let (arrays, archive) = npz::Archive::open(source)?;
            return Ok((arrays, Reader::Archive(archive)));
        }
        Kind::Structured(_) => header.read(&source)?,
    };
    Ok((arrays, Reader::File(Rc::new(source))))
}

fn transfer(
    work: &mut Work<'_>,
    mut reader: Reader<'_>,
    mut header: Header,
    plan: &Plan,
    tasks: &[Task<'_>],
    target: Option<Target<'_, '_>>,
) -> Result<()> {
    if plan.dequantizes {
        header.edit_metadata(|metadata| drop(metadata.shift_remove(quantised::METADATA_KEY)));
    }
    let results: Vec<&Array> = tasks.iter().map(|task| &task.result).collect();
    let writer = match target {
        Some(target) => create(work, target, &results, header, &reader)?,
        None => Box::new(Plain(io::sink())),
    };
    stream(work, &mut reader, writer, tasks)
}

fn create<'a>(
    work: &mut Work<'_>,
    Target { container, sink }: Target<'a, '_>,
    arrays: &[&Array],
    header: Header,
    reader: &Reader<'_>,
) -> Result<Box<dyn Writer + 'a>> {
    if container != Container::Safetensors && header.has_metadata() {
        let warning =
            format!("its __metadata__ has no place in a .{container} file, and is left out");
        work.notices.warn(NoticeKind::MetadataLost, warning);
    }
    let start = match (container, arrays) {
        (Container::Safetensors, _) => return hashes::writer(header, arrays, sink),
        (Container::Npz, _) => {
            let like = if let Reader::Archive(archive) = reader { Some(archive) } else { None };
            return Ok(Box::new(npz::ArchiveWriter::new(sink, like)?));
        }
        (Container::Npy, [array]) => npy::header(array)?,
        (_, [array]) if array.dtype.format() == Some(work.to) => Vec::new(),
        (_, [array]) => {
            let (dtype, to) = (&array.dtype, work.to);
            return Err(
                array.unfit(format!("would stay {dtype}, and the raw output is to be {to}"))
            );
        }
        _ => {
            let (count, names) =
                (arrays.len(), listed(arrays.iter().map(|array| array.name.as_str())));
            return Err(Error::unsupported(message!(
                "has {count} tensors ({names}), and a .{container} file holds one: choose it with ",
                Setting::Part
            )));
        }
    };
    sink.write_all(&start)?;
    Ok(Box::new(Plain(sink)))
}
