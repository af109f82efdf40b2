//! Files in the system's temporary folder. Their errors name that folder, not the job's files.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};

use crate::spec::{Error, ErrorKind};

/// A temporary file. It has no name, so it cannot be left behind.
pub(super) struct Scratch(pub File);

impl Scratch {
    pub fn new() -> io::Result<Self> {
        tempfile::tempfile().map(Self).map_err(failure)
    }
}

impl Write for Scratch {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).map_err(failure)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Scratch {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.0.seek(position)
    }
}

/// Rewrites `error` so that it names the temporary folder.
pub(super) fn failure(error: io::Error) -> io::Error {
    let variable = if cfg!(windows) { "TMP" } else { "TMPDIR" };
    let message =
        format!("the temporary folder cannot be written: {error}; set {variable} to another");
    let kind = error.kind();
    let error = Error::new(ErrorKind::Io, message).caused_by(error);
    io::Error::new(kind, error.in_file(&std::env::temp_dir()))
}
