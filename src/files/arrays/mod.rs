//! Files that are lists of arrays, streamed in bounded memory: raw, safetensors, .npy and .npz.

mod batch;
mod dtype;
pub(super) mod npy;
mod npz;
mod pump;
mod safetensors;

use std::io::{self, Read, Write};

use super::input::{Opened, Source};
use super::sniff::Kind;
use super::target::Target;
use super::work::{Work, find_part, listed};
use super::{Container, Part};
use crate::spec::{Error, Format, Report, Result};
pub(super) use dtype::Dtype;
use pump::pump;

/// The name of the array in a file that has only one. It is the name that NumPy would give it.
const UNNAMED: &str = "arr_0";

/// NumPy's limit, and far above any real tensor's.
const MAX_AXES: usize = 64;

/// One array of an input or of an output.
#[derive(Clone, Debug)]
pub(super) struct Array {
    pub name: String,
    pub dtype: Dtype,
    pub shape: Vec<u64>,
    pub fortran_order: bool,
    /// Where its values start: in the file, or in its member of an archive.
    pub offset: u64,
    /// The size of its values. Not known for raw values in a stream.
    pub bytes: Option<u64>,
    /// Its place in the input's own list.
    index: usize,
    /// The header that it had as a .npy, while that still describes it.
    npy_header: Option<Vec<u8>>,
}

impl Array {
    pub fn new(name: &str, dtype: Dtype, shape: Vec<u64>, offset: u64, bytes: Option<u64>) -> Self {
        let name = name.into();
        Self { name, dtype, shape, fortran_order: false, offset, bytes, index: 0, npy_header: None }
    }

    fn raw(format: Format, bytes: Option<u64>) -> Result<Self> {
        whole_values(bytes.unwrap_or(0), format)?;
        let shape = bytes.map(|bytes| bytes / format.size() as u64).into_iter().collect();
        Ok(Self::new(UNNAMED, Dtype::float(format), shape, 0, bytes))
    }

    fn converted(&self, from: Format, to: Format) -> Self {
        let resize = |bytes: u64| (bytes / from.size() as u64).saturating_mul(to.size() as u64);
        Self {
            dtype: Dtype::float(to),
            bytes: self.bytes.map(resize),
            npy_header: None,
            ..self.clone()
        }
    }

    /// Checks that a format which knows only little-endian rows can hold it.
    fn check_plain(&self, container: Container) -> Result<()> {
        let why =
            if self.fortran_order && self.shape.iter().filter(|&&length| length > 1).count() > 1 {
                "is in Fortran order"
            } else if self.dtype.is_big_endian() {
                "is big-endian, and is not converted"
            } else {
                return Ok(());
            };
        let message = format!("{why}, which a .{container} file cannot say: write .npy or .npz");
        Err(Error::unsupported(message).within(&self.name))
    }
}

/// The bytes that values of `bits` bits take in this shape, if that fits 64 bits.
fn size_of_shape(shape: &[u64], bits: u64) -> Option<u64> {
    if shape.contains(&0) {
        return Some(0);
    }
    let bits = shape.iter().try_fold(bits, |product, &length| product.checked_mul(length))?;
    Some(bits.div_ceil(8))
}

fn whole_values(bytes: u64, format: Format) -> Result<()> {
    let size = format.size();
    match bytes % size as u64 {
        0 => Ok(()),
        _ => Err(Error::damaged(format!(
            "ends inside a value: its {bytes} bytes are not a multiple of {size}, the size of an {format}"
        ))),
    }
}

/// An input, less its list of arrays.
enum Reader<'a> {
    Stream(Box<dyn Read + 'a>),
    File(Source),
    Archive(npz::Archive),
}

impl Reader<'_> {
    /// The values of `array`, and nothing after them.
    fn values(&mut self, array: &Array) -> Result<Box<dyn Read + '_>> {
        Ok(match self {
            Self::Stream(stream) => Box::new(stream),
            Self::File(source) => Box::new(source.at(array.offset)?.take(array.bytes.unwrap_or(0))),
            Self::Archive(archive) => archive.values(array)?,
        })
    }
}

/// An output that takes the arrays one after the other.
trait Writer {
    fn begin(&mut self, _array: &Array) -> Result<()> {
        Ok(())
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()>;

    fn finish(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

/// A format that has no more than a header before the values.
struct Plain<W>(W);

impl<W: Write> Writer for Plain<W> {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(self.0.write_all(bytes)?)
    }
}

pub(super) fn convert(
    work: &mut Work<'_>,
    kind: Kind,
    opened: Opened<'_>,
    target: Option<Target<'_, '_>>,
) -> Result<()> {
    let job = work.job;
    if !job.channels.is_empty()
        || job.level.is_some()
        || job.layer.is_some()
        || job.loss_map.is_some()
    {
        return Err(Error::usage(
            "is no image: --channels, --level, --layer and --loss-map are for images",
        ));
    }
    let needs_length = target.as_ref().is_some_and(|target| target.container != Container::Raw);
    let mut header = safetensors::Header::default();
    let (mut arrays, mut reader) = match kind {
        Kind::Raw(format) if opened.length().is_none() && !needs_length => {
            (vec![Array::raw(format, None)?], Reader::Stream(Box::new(opened.into_stream())))
        }
        _ => open(kind, opened.into_source()?, &mut header)?,
    };
    if let Some(wanted) = &job.part {
        let names: Vec<&str> = arrays.iter().map(|array| array.name.as_str()).collect();
        arrays = vec![arrays.swap_remove(find_part(wanted, &names)?)];
    }

    let mut results = Vec::new();
    for array in &arrays {
        let kept = work.keeps(&[&array.name]);
        let from = array.dtype.format().filter(|_| !kept);
        results.push(from.map_or_else(|| array.clone(), |from| array.converted(from, work.to)));
        work.parts.push(Part {
            name: array.name.clone(),
            dtype: array.dtype.to_string(),
            shape: array.shape.clone(),
            levels: 1,
            converted: from.is_some(),
            report: Report::default(),
        });
    }
    let unread = arrays.iter().filter_map(|array| match array.dtype {
        Dtype::Unread(what) => Some(format!("{} ({what})", array.name)),
        _ => None,
    });
    let unread: Vec<String> = unread.collect();
    if !unread.is_empty() {
        work.warn(format!(
            "left unread, as they are: {}",
            listed(unread.iter().map(String::as_str))
        ));
    }
    work.total = arrays.iter().try_fold(0u64, |total, array| total.checked_add(array.bytes?));

    let writer = match target {
        Some(target) => create(work, target, &results, &header, &reader)?,
        None => Box::new(Plain(io::sink())),
    };
    pump(work, (&mut reader, &arrays), (writer, &results))
}

/// The arrays in the order of their values.
fn open<'a>(
    kind: Kind,
    source: Source,
    header: &mut safetensors::Header,
) -> Result<(Vec<Array>, Reader<'a>)> {
    let arrays = match kind {
        Kind::Raw(format) => vec![Array::raw(format, Some(source.length))?],
        Kind::Structured(Container::Npy) => vec![npy::read_file(&source)?],
        Kind::Structured(Container::Npz) => {
            let (arrays, archive) = npz::Archive::open(source)?;
            return Ok((arrays, Reader::Archive(archive)));
        }
        Kind::Structured(_) => header.read(&source)?,
    };
    Ok((arrays, Reader::File(source)))
}

fn create<'a>(
    work: &mut Work<'_>,
    Target { container, sink }: Target<'a, '_>,
    arrays: &[Array],
    header: &safetensors::Header,
    reader: &Reader<'_>,
) -> Result<Box<dyn Writer + 'a>> {
    if container != Container::Safetensors && header.has_metadata() {
        work.warn(format!("its __metadata__ has no place in a .{container} file, and is left out"));
    }
    let start = match (container, arrays) {
        (Container::Safetensors, _) => header.write(arrays)?,
        (Container::Npz, _) => {
            let like = if let Reader::Archive(archive) = reader { Some(archive) } else { None };
            return Ok(Box::new(npz::ArchiveWriter::new(sink, like)?));
        }
        (Container::Npy, [array]) => npy::header(array)?,
        (_, [array]) if array.dtype.format() == Some(work.to) => {
            array.check_plain(container).map(|()| Vec::new())?
        }
        (_, [array]) => {
            let (dtype, to) = (&array.dtype, work.to);
            let message = format!("would stay {dtype}, and the raw output is to be {to}");
            return Err(Error::unsupported(message).within(&array.name));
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
