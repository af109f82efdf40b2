//! Files that are lists of arrays, streamed in bounded memory: raw, safetensors, .npy and .npz.

mod array;
mod batch;
mod dtype;
mod fortran;
mod hashes;
pub(super) mod npy;
mod npz;
mod plan;
mod pump;
mod quantised;
mod reader;
mod safetensors;
mod shard;
mod writer;

use std::io::{self, Write};
use std::path::Path;
use std::rc::Rc;

use super::input::Opened;
use super::output::Sink;
use super::sniff::Kind;
use super::target::Target;
use super::work::{Work, listed};
use super::{Container, Job};
use crate::spec::{Error, Result};
pub(super) use array::Array;
pub(super) use dtype::Dtype;
pub(super) use fortran::in_c_order;
use plan::Step;
pub(super) use plan::warn_of_needless_loss;
use pump::pump;
pub(super) use quantised::{Declared, Fate, Fates, fates};
use reader::Reader;
use safetensors::Header;
pub(super) use shard::Shard;
use shard::Store;
use writer::{Plain, Writer};

/// Converts one file. `declared` is what a config.json beside it says.
pub(super) fn convert(
    work: &mut Work<'_>,
    kind: Kind,
    opened: Opened<'_>,
    declared: &Declared,
    target: Option<Target<'_, '_>>,
) -> Result<()> {
    refuse_image_options(work.job)?;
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
    let fates = match (kind.container(), &reader) {
        (Container::Safetensors, Reader::File(source)) => {
            let store = Store::Open(source.clone()).into();
            let shards = [Shard { arrays, metadata: header.metadata(), store }];
            let fates = fates(work, &shards, declared, "")?;
            [Shard { arrays, .. }] = shards;
            fates
        }
        _ => {
            arrays.iter_mut().for_each(|array| array.retype(work));
            quantised::held(work, &arrays)
        }
    };
    let steps = plan::steps(work, arrays, &fates, "", container)?;
    work.progress.total =
        steps.iter().try_fold(0u64, |total, step| total.checked_add(step.source.bytes?));
    transfer(work, reader, header, &steps, target)?;
    warn_of_needless_loss(work);
    Ok(())
}

/// Converts one safetensors file of a model, and gives the tensors that the result has. `folder`
/// goes before their names in the outcome.
pub(super) fn convert_shard(
    work: &mut Work<'_>,
    path: &Path,
    fates: &Fates,
    folder: &str,
    sink: Option<&mut Sink<'_>>,
) -> Result<Vec<Array>> {
    let (source, mut header, container) =
        (shard::open(path)?, Header::default(), Container::Safetensors);
    let steps = plan::steps(work, header.read(&source)?, fates, folder, Some(container))?;
    let target = sink.map(|sink| Target { container, sink });
    transfer(work, Reader::File(source.into()), header, &steps, target)?;
    Ok(steps.into_iter().map(|step| step.result).collect())
}

pub(super) fn refuse_image_options(job: &Job) -> Result<()> {
    if !job.channels.is_empty()
        || job.level.is_some()
        || job.layer.is_some()
        || job.flip
        || job.loss_map.is_some()
    {
        return Err(Error::usage(
            "is no image: --channels, --level, --layer, --flip and --loss-map are for images",
        ));
    }
    Ok(())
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
    header: Header,
    steps: &[Step<'_>],
    target: Option<Target<'_, '_>>,
) -> Result<()> {
    let results: Vec<&Array> = steps.iter().map(|step| &step.result).collect();
    let writer = match target {
        Some(target) => create(work, target, &results, header, &reader)?,
        None => Box::new(Plain(io::sink())),
    };
    pump(work, &mut reader, writer, steps)
}

fn create<'a>(
    work: &mut Work<'_>,
    Target { container, sink }: Target<'a, '_>,
    arrays: &[&Array],
    mut header: Header,
    reader: &Reader<'_>,
) -> Result<Box<dyn Writer + 'a>> {
    if work.job.dequantize {
        header.edit_metadata(|metadata| drop(metadata.shift_remove(quantised::METADATA_KEY)));
    }
    if container != Container::Safetensors && header.has_metadata() {
        work.warn(format!("its __metadata__ has no place in a .{container} file, and is left out"));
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
            return Err(Error::unsupported(format!(
                "has {count} tensors ({names}), and a .{container} file holds one: choose it with --part"
            )));
        }
    };
    sink.write_all(&start)?;
    Ok(Box::new(Plain(sink)))
}
