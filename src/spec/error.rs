//! The crate's one error type.

use std::fmt;
use std::path::{Path, PathBuf};

use super::{Message, Printable, Setting};

/// A result whose error is halfpipe's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, for programs to match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The call itself is wrong: unequal lengths, a range out of bounds, a missing usage flag,
    /// options that contradict each other.
    Usage,
    /// The system could not read or write a file. The error's source is the `std::io::Error`.
    Io,
    /// A file is cut short, contradicts itself, or is not what it should be.
    Damaged,
    /// The input is sound, but halfpipe or the target format cannot hold it.
    Unsupported,
    /// The host or the GPU has too little memory, or the job passes a limit.
    OutOfMemory,
    /// No GPU adapter is there, or none that fits the filter.
    NoAdapter,
    /// The adapter gave wrong bits in a known-answer check.
    AdapterRefused,
    /// The GPU device was lost or destroyed.
    DeviceLost,
    /// A GPU buffer could not be mapped, though its device seems alive.
    MapFailed,
    /// The GPU did not finish in the time allowed.
    Timeout,
    /// wgpu or the driver objected in some other way.
    Driver,
    /// A result differs from the CPU reference.
    Mismatch,
    /// The conversion lost something that the caller forbade it to lose.
    Loss,
    /// The caller cancelled the job.
    Cancelled,
    /// halfpipe panicked, which is a bug in it and no fault of the input.
    Bug,
}

/// An error: its [kind](Self::kind), the file that it concerns if any, and a message that says
/// what happened and what to do. The message holds no control character, whatever a file holds.
///
/// ```
/// use halfpipe::{Converter, Device, ErrorKind, Options};
///
/// let converter = Converter::new(Device::Cpu)?;
/// let error = converter.convert(&[1.0f32; 3], &mut [0u16; 2], &Options::default()).unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Usage);
/// # Ok::<(), halfpipe::Error>(())
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub struct Error {
    kind: ErrorKind,
    message: Message,
    path: Option<PathBuf>,
    source: Option<Box<dyn std::error::Error + Send + Sync>>,
}

impl Error {
    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The file that the error concerns.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// The text that `Display` gives, with each setting that it names, and the value that it
    /// gives that setting if any, in the caller's own words. `Display` uses [`Setting::flag`].
    ///
    /// ```
    /// # #[cfg(feature = "files")] {
    /// use halfpipe::files::{Input, Job};
    /// use halfpipe::{Converter, Device, Setting};
    ///
    /// let keyword = |setting: Setting, value: Option<&str>| match value {
    ///     Some(value) => format!("{setting}={value:?}"),
    ///     None => format!("{setting}="),
    /// };
    /// let converter = Converter::new(Device::Cpu)?;
    /// let error = Job::default().inspect(&converter, Input::Stream(&mut &[0; 4][..])).unwrap_err();
    /// assert!(error.to_string().contains("pass --from with"));
    /// assert!(error.spelled(keyword).contains("pass from= with"));
    /// # }
    /// # Ok::<(), halfpipe::Error>(())
    /// ```
    pub fn spelled(&self, spelling: impl Fn(Setting, Option<&str>) -> String) -> String {
        let file = self.path().map(|path| format!("{}: ", path.display())).unwrap_or_default();
        Printable(&(file + &self.message.spelled(spelling))).to_string()
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<Message>) -> Self {
        Self { kind, message: message.into(), path: None, source: None }
    }

    pub(crate) fn usage(message: impl Into<Message>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn damaged(message: impl Into<Message>) -> Self {
        Self::new(ErrorKind::Damaged, message)
    }

    pub(crate) fn unsupported(message: impl Into<Message>) -> Self {
        Self::new(ErrorKind::Unsupported, message)
    }

    pub(crate) fn caused_by(self, source: impl std::error::Error + Send + Sync + 'static) -> Self {
        Self { source: Some(Box::new(source)), ..self }
    }

    /// Names the file, unless the error names one already.
    pub(crate) fn in_file(mut self, path: &Path) -> Self {
        self.path.get_or_insert_with(|| path.to_owned());
        self
    }

    pub(crate) fn into_message(self) -> Message {
        self.message
    }

    /// Puts the name of a tensor, channel or other part of a file before the message.
    pub(crate) fn within(mut self, part: &str) -> Self {
        self.message = Message::from(format!("{part}: ")).then(self.message);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelled(Setting::flag))
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.source.as_deref().map(|source| source as _)
    }
}
