//! The interface to the file formats that arrays are written in.

use std::io::Write;

use super::Array;
use crate::spec::Result;

/// An output that takes the arrays one after the other.
pub(super) trait Writer {
    fn begin(&mut self, _array: &Array) -> Result<()> {
        Ok(())
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()>;

    fn finish(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

/// The writer for a format that has only a header before the values.
pub(super) struct Plain<W>(pub W);

impl<W: Write> Writer for Plain<W> {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(self.0.write_all(bytes)?)
    }
}
