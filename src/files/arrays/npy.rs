//! NumPy's .npy, versions 1 to 3: a header that is a Python literal, then the values.

use std::io::Read;

use super::array::{UNNAMED, check_axes, size_of_shape};
use super::{Array, Dtype};
use crate::files::input::{InputFile, little_endian};
use crate::spec::{Error, Result};

const MAGIC: &[u8; 6] = b"\x93NUMPY";

/// The longest header that is read: a hundred times NumPy's own default limit.
const MAX_HEADER: usize = 1 << 20;

/// What a .npy holds.
pub(super) enum Content {
    Array(Array),
    /// Content that halfpipe does not read. The text says what it is.
    Unread(&'static str),
}

/// Reads the header of a file that is one .npy.
pub(in crate::files) fn read_file(source: &InputFile) -> Result<Array> {
    match read(&mut source.buffered()?, source.length, UNNAMED)? {
        Content::Array(array) => Ok(array),
        Content::Unread(what) => {
            Err(Error::unsupported(format!("is {what}, which halfpipe does not read")))
        }
    }
}

/// Reads the header of a .npy of `length` bytes.
pub(super) fn read(stream: &mut dyn Read, length: u64, name: &str) -> Result<Content> {
    let mut raw = Vec::new();
    let mut take = |count: usize| -> Result<Vec<u8>> {
        let mut bytes = vec![0; count];
        stream.read_exact(&mut bytes)?;
        raw.extend_from_slice(&bytes);
        Ok(bytes)
    };
    let width = match take(MAGIC.len() + 2)?.strip_prefix(MAGIC) {
        Some([1, _]) => 2,
        Some([2 | 3, _]) => 4,
        Some([major, minor]) => {
            return Err(Error::unsupported(format!(
                "is a .npy of the unknown version {major}.{minor}"
            )));
        }
        _ => return Ok(Content::Unread("not a NumPy array")),
    };
    let size = little_endian(&take(width)?) as usize;
    if size > MAX_HEADER {
        return Err(Error::unsupported(format!(
            "its header of {size} bytes is past the limit of {MAX_HEADER}"
        )));
    }
    let text = take(size)?;
    let malformed = || Error::damaged("its .npy header is malformed");
    let (descr, fortran_order, shape) = match HeaderParser(&String::from_utf8_lossy(&text)).header()
    {
        Some(HeaderFields::Plain { descr, .. }) if descr.contains('O') => {
            return Ok(Content::Unread("an array of pickled Python objects"));
        }
        Some(HeaderFields::Plain { descr, fortran_order, shape }) => (descr, fortran_order, shape),
        Some(HeaderFields::Structured) => return Ok(Content::Unread("a structured array")),
        None => return Err(malformed()),
    };

    check_axes(&shape)?;
    let dtype = Dtype::from_numpy(&descr);
    let bytes = dtype.bits().and_then(|bits| size_of_shape(&shape, bits)).ok_or_else(malformed)?;
    let present = length.saturating_sub(raw.len() as u64);
    if present != bytes {
        let fault = if present < bytes { "is cut short" } else { "has more after its array" };
        return Err(Error::damaged(format!(
            "{fault}: the shape {shape:?} of {dtype} takes {bytes} bytes, and {present} follow the header"
        )));
    }
    let array = Array::new(name, dtype, shape, raw.len() as u64, Some(bytes));
    Ok(Content::Array(Array { fortran_order, npy_header: Some(raw), ..array }))
}

/// The .npy header for `array`.
pub(in crate::files) fn header(array: &Array) -> Result<Vec<u8>> {
    if let Some(header) = &array.npy_header {
        return Ok(header.clone());
    }
    let Some(descr) = array.dtype.numpy() else {
        return Err(array.unfit(format!("NumPy has no type for {}", array.dtype)));
    };
    let order = if array.fortran_order { "True" } else { "False" };
    let lengths: Vec<String> = array.shape.iter().map(u64::to_string).collect();
    let shape = lengths.join(", ") + if lengths.len() == 1 { "," } else { "" };
    let text = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({shape}), }}");

    // The values start at a multiple of 64 bytes. With at most 64 axes, version 1 is enough.
    let before = MAGIC.len() + 4;
    let size = (before + text.len() + 1).next_multiple_of(64) - before;
    let text = format!("{text:<0$}\n", size - 1);
    Ok([MAGIC, &[1, 0][..], &(size as u16).to_le_bytes(), text.as_bytes()].concat())
}

enum HeaderFields {
    Plain { descr: String, fortran_order: bool, shape: Vec<u64> },
    Structured,
}

/// A parser that holds the unread rest of a header's text.
struct HeaderParser<'a>(&'a str);

impl<'a> HeaderParser<'a> {
    fn header(mut self) -> Option<HeaderFields> {
        let (mut descr, mut fortran_order, mut shape) = (None, None, None);
        self.expect("{")?;
        while self.expect("}").is_none() {
            let key = self.string()?;
            self.expect(":")?;
            match key {
                "descr" if self.expect("[").is_some() => return Some(HeaderFields::Structured),
                "descr" => descr = Some(self.string()?.to_owned()),
                "fortran_order" => fortran_order = Some(self.boolean()?),
                "shape" => shape = Some(self.tuple()?),
                _ => return None,
            }
            self.expect(",");
        }
        Some(HeaderFields::Plain { descr: descr?, fortran_order: fortran_order?, shape: shape? })
    }

    fn expect(&mut self, token: &str) -> Option<()> {
        self.0 = self.0.trim_start().strip_prefix(token)?;
        Some(())
    }

    fn string(&mut self) -> Option<&'a str> {
        // Python 2 wrote u'...'.
        self.expect("u");
        let quote = ["'", "\""].into_iter().find(|quote| self.expect(quote).is_some())?;
        let string;
        (string, self.0) = self.0.split_once(quote)?;
        Some(string)
    }

    fn boolean(&mut self) -> Option<bool> {
        self.expect("True").map(|()| true).or_else(|| self.expect("False").map(|()| false))
    }

    fn tuple(&mut self) -> Option<Vec<u64>> {
        self.expect("(")?;
        let inside;
        (inside, self.0) = self.0.split_once(')')?;
        // Python 2 wrote 3L.
        let length = |text: &str| text.trim().trim_end_matches('L').parse().ok();
        inside.trim().split_terminator(',').map(length).collect()
    }
}
