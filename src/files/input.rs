//! Where a job reads from.

use std::any::Any;
use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::memory;
use super::progress::Cancellable;
use super::scratch::Scratch;
use crate::spec::{Error, ErrorKind, Result};

/// The bytes from which a file is recognised.
pub(super) const HEAD: u64 = 1024;

/// The bytes of a file in memory, such as `Arc::new(vec)`.
pub type SharedBytes = Arc<dyn AsRef<[u8]> + Send + Sync>;

/// What a [`Job`](super::Job) reads. A reference to a path converts into one.
#[non_exhaustive]
pub enum Input<'a> {
    /// A file, a device, a named pipe, or a model's folder.
    Path(&'a Path),
    /// A stream. Raw values flow through; any other format is first copied to a temporary file.
    Stream(&'a mut dyn Read),
    /// Six square pictures, which become a cube's faces +X, −X, +Y, −Y, +Z and −Z. If their names
    /// state their faces, as `px` and `negy` do, and they are in sorted order, the names decide.
    Faces([&'a Path; 6]),
    /// Pictures or cubes that are alike, which become the layers of one texture in this order. Numbered
    /// names in sorted order (1, 10, 2) are put in the order of their numbers.
    Layers(&'a [&'a Path]),
    /// Files in memory, which are not copied. If the job has a format and a shape for them, they are
    /// raw values, whatever they start with.
    Memory {
        /// One file, or the six faces of a cube, unless these are `layers`.
        files: &'a [SharedBytes],
        /// Whether they become the layers of one texture.
        layers: bool,
    },
}

impl<'a> Input<'a> {
    /// The input's name in messages.
    pub(super) fn name(&self) -> &'a Path {
        match self {
            Self::Path(path) | Self::Faces([path, ..]) | Self::Layers([path, ..]) => path,
            Self::Layers([]) => Path::new("-"),
            Self::Stream(_) => Path::new("-"),
            Self::Memory { .. } => Path::new("<memory>"),
        }
    }

    /// The paths of the input's files. A stream and memory have none.
    pub(super) fn paths(&self) -> Vec<&'a Path> {
        match self {
            Self::Path(path) => vec![path],
            Self::Stream(_) | Self::Memory { .. } => Vec::new(),
            Self::Faces(paths) => paths.to_vec(),
            Self::Layers(paths) => paths.to_vec(),
        }
    }

    /// Each of the input's files except the first.
    pub(super) fn others(&self) -> Vec<Self> {
        let in_memory = |files| Self::Memory { files, layers: false };
        match self {
            Self::Memory { files, .. } => files.chunks(1).skip(1).map(in_memory).collect(),
            _ => self.paths().into_iter().skip(1).map(Self::Path).collect(),
        }
    }

    /// Opens the input, or the first of its files if it has several.
    pub(super) fn open(self) -> Result<Opened<'a>> {
        let (mut rest, file): (Box<dyn Read>, _) = match self {
            Self::Stream(stream) => (Box::new(stream), None),
            Self::Layers([]) | Self::Memory { files: [], .. } => {
                return Err(Error::usage("an array needs at least one layer"));
            }
            Self::Memory { files: [bytes, ..], .. } => {
                let source = || InputFile::of_memory(Arc::clone(bytes));
                (source().into_reader(), Some(source()))
            }
            Self::Path(path) | Self::Faces([path, ..]) | Self::Layers(&[path, ..]) => {
                let file = File::open(path)?;
                let metadata = file.metadata()?;
                let source = InputFile::of_file(file.try_clone()?, metadata.len());
                (Box::new(file), metadata.is_file().then_some(source))
            }
        };
        let mut head = Vec::new();
        rest.by_ref().take(HEAD).read_to_end(&mut head)?;
        Ok(Opened { head, rest, file })
    }
}

impl<'a, P: AsRef<Path> + ?Sized> From<&'a P> for Input<'a> {
    fn from(path: &'a P) -> Self {
        Self::Path(path.as_ref())
    }
}

impl std::fmt::Debug for Input<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Input").field(&self.name()).finish()
    }
}

/// An input whose first bytes have been read.
pub(super) struct Opened<'a> {
    pub head: Vec<u8>,
    rest: Box<dyn Read + 'a>,
    file: Option<InputFile>,
}

impl<'a> Opened<'a> {
    /// The length in bytes, which is known only for a plain file.
    pub fn length(&self) -> Option<u64> {
        self.file.as_ref().map(|file| file.length)
    }

    pub fn is_in_memory(&self) -> bool {
        matches!(self.file, Some(InputFile { storage: Storage::Memory(_), .. }))
    }

    /// Makes reading fail once `flag` is set. Copying a stream to a file can take any time.
    pub fn cancel_on(self, flag: Option<Arc<AtomicBool>>) -> Self {
        Self { rest: Box::new(Cancellable { stream: self.rest, flag }), ..self }
    }

    pub fn into_stream(self) -> impl Read + 'a {
        Cursor::new(self.head).chain(self.rest)
    }

    /// The input for one attempt of a job that may need several. A stream is first copied to a
    /// temporary file, unless it `flows` straight through, in which case it can be read only once.
    pub fn for_attempt(&mut self, flows: bool) -> Result<Self> {
        let rest = std::mem::replace(&mut self.rest, Box::new(io::empty()));
        let mut opened = Self { head: self.head.clone(), rest, file: self.file.take() };
        if !flows {
            let source = opened.into_source()?;
            self.file = Some(source.try_clone()?);
            opened =
                Self { head: self.head.clone(), rest: Box::new(io::empty()), file: Some(source) };
        }
        Ok(opened)
    }

    /// Returns the input with random access. A stream is first copied to a temporary file.
    pub fn into_source(mut self) -> Result<InputFile> {
        self.file.take().map_or_else(|| InputFile::spooled(self.into_stream()), Ok)
    }
}

/// An input with random access. Every size that a header claims is checked against its length
/// before anything is allocated.
pub(super) struct InputFile {
    storage: Storage,
    pub length: u64,
}

enum Storage {
    File(File),
    Memory(InMemory),
}

/// `Cursor` needs `AsRef<[u8]>`, which `Arc` does not pass on.
struct InMemory(SharedBytes);

impl AsRef<[u8]> for InMemory {
    fn as_ref(&self) -> &[u8] {
        (*self.0).as_ref()
    }
}

pub(super) trait ReadSeek: Read + Seek + Send {}

impl<T: Read + Seek + Send> ReadSeek for T {}

impl InputFile {
    pub fn of_file(file: File, length: u64) -> Self {
        Self { storage: Storage::File(file), length }
    }

    fn of_memory(bytes: SharedBytes) -> Self {
        let bytes = InMemory(bytes);
        Self { length: bytes.as_ref().len() as u64, storage: Storage::Memory(bytes) }
    }

    pub fn try_clone(&self) -> Result<Self> {
        Ok(match &self.storage {
            Storage::File(file) => Self::of_file(file.try_clone()?, self.length),
            Storage::Memory(bytes) => Self::of_memory(Arc::clone(&bytes.0)),
        })
    }

    /// Copies `stream` to a temporary file.
    pub fn spooled(stream: impl Read) -> Result<Self> {
        let mut scratch = Scratch::new()?;
        let length = io::copy(&mut BufReader::with_capacity(1 << 18, stream), &mut scratch)?;
        Ok(Self::of_file(scratch.0, length))
    }

    /// Checks that the file has these bytes.
    pub fn check_range(&self, offset: u64, size: u64, what: &str) -> Result<()> {
        let end = offset.saturating_add(size);
        if end <= self.length {
            return Ok(());
        }
        let length = self.length;
        Err(Error::damaged(format!(
            "is cut short or damaged: {what} would end at byte {end}, but the file has {length}"
        )))
    }

    pub fn read_into(
        &self,
        buffer: &mut Vec<u8>,
        offset: u64,
        size: u64,
        what: &str,
    ) -> Result<()> {
        self.check_range(offset, size, what)?;
        memory::resize(buffer, size)?;
        Ok(self.at(offset)?.read_exact(buffer)?)
    }

    pub fn read(&self, offset: u64, size: u64, what: &str) -> Result<Vec<u8>> {
        let mut buffer = Vec::new();
        self.read_into(&mut buffer, offset, size, what)?;
        Ok(buffer)
    }

    pub fn array<const N: usize>(&self, offset: u64, what: &str) -> Result<[u8; N]> {
        self.check_range(offset, N as u64, what)?;
        let mut bytes = [0; N];
        self.at(offset)?.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    /// The file, from `offset` on.
    pub fn at(&self, offset: u64) -> Result<Box<dyn ReadSeek + '_>> {
        let mut reader: Box<dyn ReadSeek> = match &self.storage {
            Storage::File(file) => Box::new(file),
            Storage::Memory(bytes) => Box::new(Cursor::new(bytes)),
        };
        reader.seek(SeekFrom::Start(offset))?;
        Ok(reader)
    }

    pub fn buffered(&self) -> Result<BufReader<Box<dyn ReadSeek + '_>>> {
        self.at(0).map(BufReader::new)
    }

    pub fn into_reader(self) -> Box<dyn ReadSeek> {
        match self.storage {
            Storage::File(file) => Box::new(file),
            Storage::Memory(bytes) => Box::new(Cursor::new(bytes)),
        }
    }
}

/// The system's errors become [`ErrorKind::Io`]; a decoder's, [`ErrorKind::Damaged`].
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
        let error = match error.downcast::<Self>() {
            Ok(ours) => return ours,
            Err(error) => error,
        };
        match (error.raw_os_error(), error.kind()) {
            (None, UnexpectedEof) => Self::damaged("is cut short"),
            (None, InvalidData | InvalidInput) => Self::damaged(format!("is damaged: {error}")),
            _ => Self::new(ErrorKind::Io, error.to_string()).caused_by(error),
        }
    }
}

/// Runs another crate's decoder. Some panic on a malformed file, which is then no bug of ours.
pub(super) fn guard_decoder<T>(decode: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(decode)).map_err(|panic| {
        let cause = panic_text(&*panic);
        Error::damaged(format!("is damaged in a way that stopped its decoder: {cause}"))
    })
}

pub(super) fn panic_text(panic: &(dyn Any + Send)) -> &str {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    text.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap_or("no reason given")
}

/// Fills `buffer` unless the stream ends first, and gives the number of bytes read.
pub(super) fn fill(stream: &mut dyn Read, buffer: &mut [u8]) -> Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match stream.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(filled)
}

/// The number that up to eight little-endian bytes hold.
pub(super) fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}

/// Makes big-endian values of `size` bytes little-endian.
pub(super) fn swap_byte_order(values: &mut [u8], size: usize) {
    values.chunks_exact_mut(size).for_each(<[u8]>::reverse);
}

/// Reads a header from `stream`, and says so if it fails for being longer than `limit` bytes.
pub(super) fn read_header<R: Read, T>(
    stream: R,
    limit: u64,
    read: impl FnOnce(&mut io::Take<R>) -> Result<T>,
) -> Result<T> {
    let mut stream = stream.take(limit);
    read(&mut stream).map_err(|error| match stream.limit() {
        0 => Error::unsupported(format!("its header is past the limit of {} MiB", limit >> 20)),
        _ => error,
    })
}

/// The error for a file whose header has Windows line ends, and whose binary part shows this `sign`
/// of damage.
pub(super) fn changed_line_ends(sign: &str) -> Error {
    Error::damaged(format!(
        "its header has CR LF and {sign}, so a line-end conversion, such as Git's, has damaged it: \
         fetch it again as a binary file"
    ))
}
