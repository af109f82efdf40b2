//! Reads the directories of tags. The `tiff` crate's decoder cannot open a file whose first picture
//! it does not understand, such as a thumbnail or one with no byte counts.

use std::cell::Cell;
use std::collections::{BTreeMap, HashSet};

use crate::files::input::{InputFile, little_endian, swap_byte_order};
use crate::spec::{Error, Result};

const MAX_DIRECTORIES: usize = 1 << 17;

/// The codes of the types that values have.
pub(super) const ASCII: u16 = 2;
const RATIONAL: u16 = 5;
const SIGNED_RATIONAL: u16 = 10;
/// Bytes, shorts and longs with and without a sign, and the offsets of directories.
const INTEGERS: [u16; 10] = [1, 3, 4, 6, 8, 9, 13, 16, 17, 18];

/// The bytes of one value of each type, by its code. An unknown type has none.
fn size_of_type(kind: u16) -> u64 {
    const SIZES: [u64; 19] = [0, 1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4, 0, 0, 8, 8, 8];
    SIZES.get(usize::from(kind)).copied().unwrap_or(0)
}

pub(super) fn damaged(why: impl std::fmt::Display) -> Error {
    Error::damaged(format!("is a cut or damaged TIFF file: {why}"))
}

pub(super) struct TiffFile<'a> {
    pub source: &'a InputFile,
    pub big_endian: bool,
    /// The bytes of an offset or a count: 8 in a BigTIFF, and otherwise 4.
    word: usize,
    /// The bytes of tags that may still be read. Directories can share their values, so without a
    /// limit a small file could claim any amount of work.
    allowance: Cell<u64>,
}

/// The values of a tag, little-endian.
#[derive(Clone, PartialEq)]
pub(super) struct TagValues {
    pub kind: u16,
    pub bytes: Vec<u8>,
}

struct TagEntry {
    kind: u16,
    count: u64,
    /// The values if they fit a word, and otherwise their offset.
    field: Vec<u8>,
}

pub(super) struct Directory<'a> {
    pub file: &'a TiffFile<'a>,
    entries: BTreeMap<u16, TagEntry>,
    /// The offset of the next directory, or 0.
    next: u64,
}

impl<'a> TiffFile<'a> {
    pub fn open(source: &'a InputFile) -> Result<Self> {
        let head: [u8; 4] = source.array(0, "the header")?;
        let word = if head.contains(&43) { 8 } else { 4 };
        let allowance = Cell::new(source.length.saturating_mul(8));
        Ok(Self { source, big_endian: head[0] == b'M', word, allowance })
    }

    /// The file's directories in their order, without those that only another one points to.
    pub fn directories(&'a self) -> impl Iterator<Item = Result<Directory<'a>>> {
        let first = self.read(self.word as u64, self.word as u64).map(|word| self.number(&word));
        let (mut next, mut seen) = (Some(first), HashSet::new());
        std::iter::from_fn(move || {
            let directory = next.take()?.and_then(|offset| match seen.insert(offset) {
                false => Err(damaged("its directories form a loop")),
                true if seen.len() > MAX_DIRECTORIES => {
                    Err(Error::unsupported(format!("has more than {MAX_DIRECTORIES} directories")))
                }
                true => self.directory_at(offset),
            });
            next = directory.as_ref().ok().map(|it| it.next).filter(|&next| next > 0).map(Ok);
            Some(directory)
        })
    }

    pub fn directory_at(&'a self, offset: u64) -> Result<Directory<'a>> {
        let (word, count_size) = (self.word, if self.word == 8 { 8 } else { 2 });
        let (count, entry_size) = (self.number(&self.read(offset, count_size)?), 4 + 2 * word);
        let size = count.saturating_mul(entry_size as u64).saturating_add(word as u64);
        let bytes = self.read(offset + count_size, size)?;
        let (list, next) = bytes.split_at(bytes.len() - word);
        let entry = |bytes: &[u8]| {
            let (count, field) = (self.number(&bytes[4..4 + word]), bytes[4 + word..].into());
            let [tag, kind] = [0, 2].map(|at| self.number(&bytes[at..at + 2]) as u16);
            (tag, TagEntry { kind, count, field })
        };
        let entries = list.chunks_exact(entry_size).map(entry);
        let entries = entries.filter(|(_, entry)| size_of_type(entry.kind) > 0).collect();
        Ok(Directory { file: self, entries, next: self.number(next) })
    }

    fn read(&self, offset: u64, size: u64) -> Result<Vec<u8>> {
        self.source.check_range(offset, size, "a directory of tags")?;
        let left = self.allowance.get().checked_sub(size);
        self.allowance.set(left.ok_or_else(|| damaged("its tags claim more than it can hold"))?);
        self.source.read(offset, size, "a directory of tags")
    }

    fn number(&self, bytes: &[u8]) -> u64 {
        match self.big_endian {
            true => bytes.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)),
            false => little_endian(bytes),
        }
    }
}

impl Directory<'_> {
    /// How many values a tag has, if it is there.
    pub fn count(&self, tag: u16) -> Option<u64> {
        self.entries.get(&tag).map(|entry| entry.count)
    }

    pub fn values(&self, tag: u16) -> Result<Option<TagValues>> {
        let Some(&TagEntry { kind, count, ref field }) = self.entries.get(&tag) else {
            return Ok(None);
        };
        let size = count.saturating_mul(size_of_type(kind));
        let mut bytes = match size <= field.len() as u64 {
            true => field[..size as usize].into(),
            false => self.file.read(self.file.number(field), size)?,
        };
        if self.file.big_endian {
            let is_fraction = matches!(kind, RATIONAL | SIGNED_RATIONAL);
            swap_byte_order(&mut bytes, if is_fraction { 4 } else { size_of_type(kind) as usize });
        }
        Ok(Some(TagValues { kind, bytes }))
    }

    /// The values of a tag of whole numbers; none if it is missing.
    pub fn numbers(&self, tag: u16) -> Result<Vec<u64>> {
        match self.values(tag)? {
            None => Ok(Vec::new()),
            Some(TagValues { kind, bytes }) if INTEGERS.contains(&kind) => {
                Ok(bytes.chunks(size_of_type(kind) as usize).map(little_endian).collect())
            }
            Some(_) => Err(damaged(format!("its tag {tag} holds no whole numbers"))),
        }
    }

    pub fn number(&self, tag: u16) -> Result<Option<u64>> {
        Ok(self.numbers(tag)?.first().copied())
    }

    /// The values of a tag of fractions; none if it is missing or malformed.
    pub fn fractions(&self, tag: u16) -> Vec<f32> {
        let values = self.values(tag).ok().flatten().filter(|values| values.kind == RATIONAL);
        let fraction =
            |pair: &[u8]| little_endian(&pair[..4]) as f32 / little_endian(&pair[4..]) as f32;
        values.iter().flat_map(|values| values.bytes.chunks(8)).map(fraction).collect()
    }

    /// The text of a tag; empty if it is missing or malformed.
    pub fn text(&self, tag: u16) -> String {
        let values = self.values(tag).ok().flatten().filter(|values| values.kind == ASCII);
        let bytes = values.map(|values| values.bytes).unwrap_or_default();
        String::from_utf8_lossy(&bytes).trim_end_matches('\0').into()
    }
}
