//! Where a job writes to, so that an output appears whole or not at all.

mod access;
mod array;
mod folder;
pub(super) mod overwriting;
mod pending;

use std::fs::{self, File};
use std::io::{self, BufWriter, Cursor, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::scratch::{self, Scratch};
use crate::spec::{Error, ErrorKind, Result, Setting, message};
pub(crate) use access::Readers;
pub use array::ArrayWriter;
pub(super) use folder::Folder;
use pending::Pending;
#[cfg(feature = "cli")]
pub use pending::abandon_outputs;

/// What a [`Job`](super::Job) writes. A reference to a path converts into one.
#[non_exhaustive]
pub enum Output<'a> {
    /// A file, which is written beside its place and then moved there; or a device or a named
    /// pipe, which is written to as a stream.
    Path(&'a Path),
    /// A stream. If the job may still be refused after converting, or the format is not written in
    /// order, the output waits in a temporary file until it is complete.
    Stream(&'a mut dyn Write),
    /// A file in memory. It takes the place of what the vector holds, once it is complete.
    Memory(&'a mut Vec<u8>),
    /// The values alone, with their type and shape.
    Array(&'a mut dyn ArrayWriter),
}

impl<'a> Output<'a> {
    /// The output's name in messages.
    pub(super) fn name(&self) -> &'a Path {
        match self {
            Self::Path(path) => path,
            Self::Stream(_) | Self::Memory(_) | Self::Array(_) => Path::new("-"),
        }
    }
}

impl<'a, P: AsRef<Path> + ?Sized> From<&'a P> for Output<'a> {
    fn from(path: &'a P) -> Self {
        Self::Path(path.as_ref())
    }
}

impl std::fmt::Debug for Output<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Output").field(&self.name()).finish()
    }
}

/// Where the bytes of a [`Sink`] go.
enum Backing<'a> {
    /// A temporary file, which is renamed at the end.
    File(BufWriter<File>, Pending),
    /// A temporary file, which is copied to the stream at the end.
    Held(BufWriter<Scratch>, Box<dyn Write + 'a>),
    Direct(BufWriter<Box<dyn Write + 'a>>),
    /// Bytes that are moved to the caller's vector at the end.
    Memory(Cursor<Vec<u8>>, &'a mut Vec<u8>),
    Array(Box<dyn ArrayWriter + 'a>),
}

/// An output that is being written. Its errors carry its name. Dropping a sink leaves no file
/// behind.
pub(super) struct Sink<'a> {
    name: &'a Path,
    backing: Backing<'a>,
}

impl<'a> Sink<'a> {
    /// With `hold`, nothing reaches a stream before `finish`.
    pub fn create(output: Output<'a>, readers: &Readers, hold: bool) -> Result<Self> {
        let name = output.name();
        if matches!(output, Output::Path(path) if path.is_dir()) {
            let message = message!(
                "cannot be written: it is a folder: name a file, or pass it as ",
                Setting::OutDir
            );
            let cause = io::Error::from(io::ErrorKind::IsADirectory);
            return Err(Error::new(ErrorKind::Io, message).caused_by(cause).in_file(name));
        }
        let backing = Self::backing(output, readers).map_err(|error| failure(name, error))?;
        let mut sink = Self { name, backing };
        if hold {
            sink.hold()?;
        }
        Ok(sink)
    }

    fn backing(output: Output<'a>, readers: &Readers) -> io::Result<Backing<'a>> {
        let stream: Box<dyn Write> = match output {
            Output::Stream(stream) => Box::new(stream),
            Output::Memory(place) => return Ok(Backing::Memory(Cursor::default(), place)),
            Output::Array(array) => return Ok(Backing::Array(Box::new(array))),
            Output::Path(path) if is_descriptor(&follow_links(path)?) => {
                Box::new(File::options().append(true).open(path)?)
            }
            Output::Path(path) if is_special(path) => {
                Box::new(File::options().write(true).open(path)?)
            }
            Output::Path(path) => return Backing::file(follow_links(path)?, readers),
        };
        Ok(Backing::Direct(BufWriter::new(stream)))
    }

    /// Makes a stream's bytes wait in a temporary file until `finish`, so that the sink can seek.
    /// Call this before writing.
    pub fn hold(&mut self) -> Result<()> {
        if let Backing::Direct(stream) = &mut self.backing {
            let file = Scratch::new()?;
            let stream = std::mem::replace(stream.get_mut(), Box::new(io::sink()));
            self.backing = Backing::Held(BufWriter::new(file), stream);
        }
        Ok(())
    }

    /// Throws away what has been written. A stream must have been held.
    pub fn start_again(&mut self) -> Result<()> {
        if let Backing::Direct(_) | Backing::Array(_) = self.backing {
            return Ok(());
        }
        self.rewind()?;
        Ok(self.attempt(|backing| match backing {
            Backing::File(file, _) => empty(file.get_ref()),
            Backing::Held(file, _) => empty(&file.get_ref().0),
            Backing::Memory(bytes, _) => {
                bytes.get_mut().clear();
                Ok(())
            }
            Backing::Direct(_) | Backing::Array(_) => Ok(()),
        })?)
    }

    /// Refuses the job if the disk has no room for this many bytes. Call it before the work begins.
    pub fn expect_size(&self, bytes: u64) -> Result<()> {
        let checked = match &self.backing {
            Backing::File(_, pending) => check_free_space(pending.path(), bytes),
            Backing::Held(..) => {
                check_free_space(&std::env::temp_dir(), bytes).map_err(scratch::failure)
            }
            Backing::Direct(_) | Backing::Memory(..) | Backing::Array(_) => Ok(()),
        };
        checked.map_err(|error| failure(self.name, error))
    }

    /// Describes the values that follow, if the output is an array in memory.
    pub fn begin_array(&mut self, dtype: &str, shape: &[u64]) -> Result<()> {
        let Backing::Array(array) = &mut self.backing else { return Ok(()) };
        array.begin(dtype, shape).map_err(|error| failure(self.name, error))
    }

    /// Puts the output in place.
    pub fn finish(mut self) -> Result<()> {
        self.flush()?;
        let finished = match self.backing {
            Backing::File(file, pending) => {
                // Otherwise a power cut could lose both the older file and the new one.
                let synced = if pending.replaces() { sync(file.get_ref()) } else { Ok(()) };
                drop(file);
                synced.and_then(|()| pending.put_in_place())
            }
            Backing::Held(mut file, mut stream) => (file.rewind())
                .and_then(|()| io::copy(&mut file.get_mut().0, &mut stream))
                .and_then(|_| stream.flush()),
            Backing::Memory(bytes, place) => {
                *place = bytes.into_inner();
                Ok(())
            }
            Backing::Direct(_) | Backing::Array(_) => Ok(()),
        };
        finished.map_err(|error| failure(self.name, error))
    }

    fn attempt<T>(&mut self, act: impl FnOnce(&mut Backing<'a>) -> io::Result<T>) -> io::Result<T> {
        act(&mut self.backing)
            .map_err(|error| io::Error::new(error.kind(), failure(self.name, error)))
    }
}

impl Backing<'_> {
    fn file(place: PathBuf, readers: &Readers) -> io::Result<Self> {
        Pending::file(place, readers)
            .map(|(file, pending)| Self::File(BufWriter::new(file), pending))
    }

    fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::File(file, _) => file,
            Self::Held(file, _) => file,
            Self::Direct(stream) => stream,
            Self::Memory(bytes, _) => bytes,
            Self::Array(array) => array,
        }
    }
}

impl Write for Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Backing::Memory(held, _) = &mut self.backing {
            // Running out of memory is an error, and `write` would abort.
            let more =
                (held.position() as usize + bytes.len()).saturating_sub(held.get_ref().len());
            held.get_mut().try_reserve(more)?;
        }
        self.attempt(|backing| match backing.writer().write(bytes) {
            Ok(0) if !bytes.is_empty() => {
                Err(io::Error::new(io::ErrorKind::WriteZero, "it is full"))
            }
            written => written,
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(|backing| backing.writer().flush())
    }
}

impl Seek for Sink<'_> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.attempt(|backing| match backing {
            Backing::File(file, _) => file.seek(position),
            Backing::Held(file, _) => file.seek(position),
            Backing::Memory(bytes, _) => bytes.seek(position),
            Backing::Direct(_) | Backing::Array(_) => Err(io::ErrorKind::NotSeekable.into()),
        })
    }
}

/// Makes `error` name the output, unless the error already names the temporary folder.
fn failure(name: &Path, error: io::Error) -> Error {
    error.downcast().unwrap_or_else(|error| {
        let message = format!("cannot be written: {error}");
        Error::new(ErrorKind::Io, message).caused_by(error).in_file(name)
    })
}

/// Waits until the file's bytes are on the disk, unless its file system has no way to.
fn sync(file: &File) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, Unsupported};
    match file.sync_data() {
        Err(error) if matches!(error.kind(), InvalidInput | Unsupported) => Ok(()),
        synced => synced,
    }
}

/// Fails if the disk that holds `path` has less than `bytes` free. Some network file systems do not
/// know their size, and give zeros.
fn check_free_space(path: &Path, bytes: u64) -> io::Result<()> {
    match fs4::statvfs(path) {
        Ok(disk) if disk.total_space() > 0 && disk.available_space() < bytes => {
            let (needed, free) = (bytes.div_ceil(1 << 20), disk.available_space() >> 20);
            let message =
                format!("the output takes {needed} MiB, and the disk has {free} MiB free");
            Err(io::Error::new(io::ErrorKind::StorageFull, message))
        }
        _ => Ok(()),
    }
}

/// Whether `path` is a device or a named pipe.
pub(super) fn is_special(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

/// Whether `path` names a file that the shell has opened, such as `/dev/fd/3`. Such a file must not
/// be replaced either.
fn is_descriptor(path: &Path) -> bool {
    let Some(Ok(folder)) = path.parent().map(Path::canonicalize) else { return false };
    folder.ends_with("fd") && (folder.starts_with("/proc") || folder.starts_with("/dev"))
}

/// The file or descriptor that `path` leads to, which need not exist. Writing there leaves the
/// links as they are.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..40 {
        let target = fs::read_link(&path).ok().filter(|_| !is_descriptor(&path));
        let Some(target) = target else { return Ok(path) };
        path.pop();
        path.push(target);
    }
    Err(io::Error::other("its links form a loop"))
}

/// Empties `file`, unless it is empty: once a file has been truncated, closing it on ext4 starts to
/// write it to the disk, which makes a whole conversion a third slower.
fn empty(file: &File) -> io::Result<()> {
    if file.metadata()?.len() == 0 { Ok(()) } else { file.set_len(0) }
}
