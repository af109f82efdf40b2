//! NumPy's .npz: a ZIP archive of .npy members. Members' names are never used as paths.

use std::cell::Cell;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::rc::Rc;

use zip::result::ZipError;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::npy::{self, Content};
use super::{Array, Dtype, Writer};
use crate::files::input::{InputFile, ReadSeek};
use crate::files::{DEFLATE_RATIO, foreign};
use crate::spec::{Error, Result};

const SUFFIX: &str = ".npy";

/// How a member of the input was stored, so that its result can be stored in the same way.
#[derive(Clone)]
struct Member {
    name: String,
    options: SimpleFileOptions,
}

pub(super) struct Archive {
    zip: ZipArchive<BufReader<Box<dyn ReadSeek>>>,
    members: Vec<Member>,
}

impl Archive {
    pub fn open(source: InputFile) -> Result<(Vec<Array>, Self)> {
        let mut unclaimed = source.length;
        let mut zip = ZipArchive::new(BufReader::new(source.into_reader())).map_err(failure)?;
        if zip.has_duplicate_names() {
            return Err(Error::damaged("two of its members have the same name"));
        }
        if zip.file_names_raw().any(|name| name.ends_with(b"/data.pkl")) {
            return Err(Error::unsupported(format!("is {}", foreign::PYTORCH)));
        }
        if !zip.is_empty() && !zip.file_names_raw().any(|name| name.ends_with(SUFFIX.as_bytes())) {
            return Err(Error::unsupported(
                "is a ZIP archive without .npy members: unpack it first",
            ));
        }

        let (mut arrays, mut members) = (Vec::new(), Vec::new());
        for index in 0..zip.len() {
            let mut member = zip.by_index(index).map_err(failure)?;
            let name = member.name().map_err(failure)?.into_owned();
            let (size, packed) = (member.size(), member.compressed_size());
            // A ZIP bomb has members that share bytes, or that expand more than Deflate can.
            if packed > unclaimed || size / DEFLATE_RATIO > packed {
                return Err(
                    Error::damaged("claims more bytes than the file can hold").within(&name)
                );
            }
            unclaimed -= packed;

            let content = match name.strip_suffix(SUFFIX) {
                Some(stem) => {
                    npy::read(&mut member, size, stem).map_err(|error| error.within(&name))?
                }
                None => Content::Unread("not a NumPy array"),
            };
            let array = match content {
                Content::Array(array) => array,
                Content::Unread(what) => {
                    Array::new(&name, Dtype::Unread(what), vec![size], 0, Some(size))
                }
            };
            arrays.push(Array { index, ..array });
            let options = stored().compression_method(member.compression());
            let options = options.last_modified_time(member.last_modified().unwrap_or_default());
            members.push(Member { name, options });
        }
        Ok((arrays, Self { zip, members }))
    }

    /// Returns a reader of the array's values. Reading to the end checks the member's CRC.
    pub fn values(&mut self, array: &Array) -> Result<Box<dyn Read + '_>> {
        let mut member = self.zip.by_index(array.index).map_err(failure)?;
        io::copy(&mut member.by_ref().take(array.offset), &mut io::sink())?;
        Ok(Box::new(member))
    }
}

/// Whether a tool that unpacks an archive puts this member below its own folder, on any system. A
/// plain slash is harmless, and Flax and TensorFlow put some in every name.
fn stays_inside(member: &str) -> bool {
    let is_absolute = matches!(member.as_bytes(), [b'/' | b'\\', ..] | [_, b':', b'/' | b'\\', ..]);
    !is_absolute && !member.contains('\0') && member.split(['/', '\\']).all(|part| part != "..")
}

fn stored() -> SimpleFileOptions {
    SimpleFileOptions::default().compression_method(CompressionMethod::Stored)
}

fn failure(error: ZipError) -> Error {
    match error {
        ZipError::Io(error) => error.into(),
        ZipError::InvalidArchive(why) => {
            Error::damaged(format!("is a cut or damaged ZIP archive: {why}"))
        }
        other => Error::unsupported(format!("is a ZIP archive that halfpipe cannot read: {other}")),
    }
}

pub(super) struct ArchiveWriter<W: Write + Seek> {
    zip: ZipWriter<ErrorHider<W>>,
    failure: Rc<Cell<Option<io::Error>>>,
    /// The input's members, if it was an archive.
    members: Vec<Member>,
}

impl<W: Write + Seek> ArchiveWriter<W> {
    pub fn new(sink: W, like: Option<&Archive>) -> Result<Self> {
        let shared = Rc::default();
        let hider =
            ErrorHider { sink: Some(sink), failure: Rc::clone(&shared), position: 0, length: 0 };
        let mut zip = ZipWriter::new(hider);
        if let Some(archive) = like {
            zip.set_raw_comment(archive.zip.comment().into()).map_err(failure)?;
        }
        let members = like.map(|archive| archive.members.clone()).unwrap_or_default();
        Ok(Self { zip, failure: shared, members })
    }
}

impl<W: Write + Seek> Writer for ArchiveWriter<W> {
    fn begin(&mut self, array: &Array) -> Result<()> {
        let new = || Member { name: format!("{}{SUFFIX}", array.name), options: stored() };
        let Member { name, options } = self.members.get(array.index).cloned().unwrap_or_else(new);
        if !stays_inside(&name) {
            let why = "as a member of a .npz, this name would be a path that leads out of the \
                       folder it is unpacked in, or be cut short: write .safetensors or .npy";
            return Err(Error::unsupported(why).within(&array.name));
        }
        let large = array.bytes.is_none_or(|bytes| bytes >= 1 << 31);
        self.zip.start_file(name, options.large_file(large)).map_err(failure)?;
        match array.dtype {
            Dtype::Unread(_) => Ok(()),
            _ => self.write(&npy::header(array)?),
        }
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.zip.write_all(bytes)?;
        self.failure.take().map_or(Ok(()), |error| Err(error.into()))
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.zip.finish().map_err(failure)?;
        self.failure.take().map_or(Ok(()), |error| Err(error.into()))
    }
}

/// Hides write errors from `ZipWriter`, which tries to finish its archive when it is dropped and
/// prints a message if that fails. The first error is kept in `failure`, and later bytes are
/// discarded.
struct ErrorHider<W> {
    sink: Option<W>,
    failure: Rc<Cell<Option<io::Error>>>,
    position: u64,
    length: u64,
}

impl<W> ErrorHider<W> {
    fn attempt(&mut self, act: impl FnOnce(&mut W) -> io::Result<()>) {
        if let Some(Err(error)) = self.sink.as_mut().map(act) {
            self.sink = None;
            self.failure.set(Some(error));
        }
    }
}

impl<W: Write> Write for ErrorHider<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(|sink| sink.write_all(bytes));
        self.position += bytes.len() as u64;
        self.length = self.length.max(self.position);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(W::flush);
        Ok(())
    }
}

impl<W: Seek> Seek for ErrorHider<W> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => position,
            SeekFrom::Current(step) => self.position.saturating_add_signed(step),
            SeekFrom::End(step) => self.length.saturating_add_signed(step),
        };
        if std::mem::replace(&mut self.position, position) != position {
            self.attempt(|sink| sink.seek(SeekFrom::Start(position)).map(drop));
        }
        Ok(position)
    }
}
