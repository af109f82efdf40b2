//! Reads the values of an input's arrays.

use std::io::{self, Read};
use std::ops::Range;
use std::rc::Rc;

use super::{Array, npz};
use crate::files::input::InputFile;
use crate::spec::Result;

/// The open input that the arrays' values are read from.
pub(super) enum Reader<'a> {
    Stream(Box<dyn Read + 'a>),
    File(Rc<InputFile>),
    Archive(npz::Archive),
}

impl Reader<'_> {
    /// Returns a reader that gives the values of `array` and then ends.
    pub fn values(&mut self, array: &Array) -> Result<Box<dyn Read + '_>> {
        Ok(match self {
            Self::Stream(stream) => Box::new(stream),
            Self::File(source) => {
                let bytes = array.offset..array.offset + array.bytes.unwrap_or(0);
                Box::new(Section { source, bytes })
            }
            Self::Archive(archive) => archive.values(array)?,
        })
    }
}

/// Some bytes of a file. It seeks for each read, since a weight's scales are read in between.
struct Section<'a> {
    source: &'a InputFile,
    bytes: Range<u64>,
}

impl Read for Section<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Range { start, end } = self.bytes;
        if start == end {
            return Ok(0);
        }
        let count =
            self.source.at(start).map_err(io::Error::other)?.take(end - start).read(buffer)?;
        self.bytes.start += count as u64;
        Ok(count)
    }
}
