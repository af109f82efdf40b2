//! Files that are lists of arrays, streamed in bounded memory: raw, safetensors, .npy and .npz.

mod array;
mod batch;
mod dtype;
mod fortran;
mod hashes;
pub(super) mod npy;
mod npz;
mod quantizer;
mod reader;
mod safetensors;
mod scaling;
mod shard;
mod stream;
mod tasks;
mod transposed;
mod value_converter;
mod writer;

use std::io::{self, Write};
use std::path::Path;
use std::rc::Rc;

use super::input::Opened;
use super::names::listed;
use super::sniff::InputKind;
use super::target::OpenOutput;
use super::work::Work;
use super::{Container, Job, NoticeKind};
use crate::spec::{Error, Result, Setting, message};
pub(super) use array::Array;
pub(super) use dtype::Dtype;
pub(super) use fortran::in_c_order;
pub(super) use quantizer::{Quantizer, Storage, Weight, WeightGroup, WeightTensor};
use reader::Reader;
use safetensors::Header;
pub(super) use scaling::Scaling;
pub(super) use shard::Shard;
use shard::ShardFile;
use stream::stream;
pub(super) use tasks::{Action, Actions, Task, tasks, warn_of_needless_loss};
use writer::{Plain, Writer};

/// An open input of arrays. The list of its arrays is kept separately.
pub(super) struct ArrayFile<'a> {
    reader: Reader<'a>,
    header: Header,
}

impl<'a> ArrayFile<'a> {
    /// Opens the input, and lists its arrays in the order of their values. `output` is the format
    /// to be written.
    pub fn open(
        job: &Job,
        kind: InputKind,
        opened: Opened<'a>,
        output: Option<Container>,
    ) -> Result<(Vec<Array>, Self)> {
        let needs_length =
            output.is_some_and(|output| output != Container::Raw) || job.shape.is_some();
        let mut header = Header::default();
        if let (InputKind::Raw(format), None, false) = (kind, opened.length(), needs_length) {
            let reader = Reader::Stream(Box::new(opened.into_stream()));
            return Ok((vec![Array::raw(job, format, None)?], Self { reader, header }));
        }
        let source = opened.into_source()?;
        let arrays = match kind {
            InputKind::Raw(format) => vec![Array::raw(job, format, Some(source.length))?],
            InputKind::Structured(Container::Npy) => vec![npy::read_file(&source)?],
            InputKind::Structured(Container::Npz) => {
                let (arrays, archive) = npz::Archive::open(source)?;
                return Ok((arrays, Self { reader: Reader::Archive(archive), header }));
            }
            InputKind::Structured(_) => header.read(&source)?,
        };
        Ok((arrays, Self { reader: Reader::File(Rc::new(source)), header }))
    }

    /// Opens a file that must be safetensors.
    pub fn safetensors(path: &Path) -> Result<(Vec<Array>, Self)> {
        let (source, mut header) = (shard::open(path)?, Header::default());
        Ok((header.read(&source)?, Self { reader: Reader::File(Rc::new(source)), header }))
    }

    /// Describes the file as the only shard of a checkpoint. Returns `None` for a stream or an
    /// archive.
    pub fn shard(&self, arrays: &[Array]) -> Option<Shard> {
        let Reader::File(source) = &self.reader else { return None };
        let (metadata, file) = (self.header.metadata(), ShardFile::Open(source.clone()).into());
        Some(Shard { arrays: arrays.into(), is_extra: false, metadata, file })
    }

    /// Runs `tasks`. The key `stale_metadata` is left out of a safetensors file's metadata.
    pub fn convert(
        mut self,
        work: &mut Work<'_>,
        tasks: &[Task<'_>],
        stale_metadata: Option<&str>,
        target: Option<OpenOutput<'_, '_>>,
    ) -> Result<()> {
        if let Some(key) = stale_metadata {
            self.header.edit_metadata(|metadata| drop(metadata.shift_remove(key)));
        }
        let results: Vec<&Array> = tasks.iter().map(|task| &task.result).collect();
        let writer = match target {
            Some(target) => create(work, target, &results, self.header, &self.reader)?,
            None => Box::new(Plain(io::sink())),
        };
        stream(work, &mut self.reader, writer, tasks)
    }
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

fn create<'a>(
    work: &mut Work<'_>,
    OpenOutput { container, sink }: OpenOutput<'a, '_>,
    arrays: &[&Array],
    header: Header,
    reader: &Reader<'_>,
) -> Result<Box<dyn Writer + 'a>> {
    if container != Container::Safetensors && !work.job.reads && header.has_metadata() {
        let warning =
            format!("its __metadata__ has no place in a .{container} file, and is left out");
        work.notices.warn(NoticeKind::MetadataLost, warning);
    }
    // An archive keeps the compression of its input's members, so its size is not known.
    if !matches!((container, reader), (Container::Npz, Reader::Archive(_))) {
        sink.expect_size(
            arrays.iter().filter_map(|array| array.bytes).fold(0, u64::saturating_add),
        )?;
    }
    let start = match (container, arrays) {
        (Container::Safetensors, _) => return hashes::writer(header, arrays, sink),
        (Container::Npz, _) => {
            let like = if let Reader::Archive(archive) = reader { Some(archive) } else { None };
            return Ok(Box::new(npz::ArchiveWriter::new(sink, like)?));
        }
        (_, [array]) if work.job.reads => {
            let own = array.dtype.format();
            if !work.job.keeps_type() && own != Some(work.to) {
                return Err(
                    array.unfit(format!("is {}, and cannot become {}", array.dtype, work.to))
                );
            }
            work.budget.allows(array.bytes.unwrap_or(0))?;
            let dtype = own.map_or(array.dtype.to_string(), |format| format.to_string());
            return sink.begin_array(&dtype, &array.shape).map(|()| Box::new(Plain(sink)) as _);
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
            let holder = work.job.holder(container);
            return Err(Error::unsupported(message!(
                "has {count} tensors ({names}), and {holder} holds one: choose it with ",
                Setting::Part
            )));
        }
    };
    sink.write_all(&start)?;
    Ok(Box::new(Plain(sink)))
}
