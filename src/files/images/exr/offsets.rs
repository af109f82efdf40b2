//! Where each chunk lies in the file.

use std::collections::HashMap;
use std::io::{Read, Seek};

use super::attributes::{Attribute, find};
use crate::files::input::{InputFile, little_endian};
use crate::spec::Result;

/// What decides the size of the label before each chunk of a part.
#[derive(Clone, Copy)]
pub(super) struct ChunkKind {
    pub tiled: bool,
    pub deep: bool,
}

impl ChunkKind {
    /// The kind that a part of a multi-part file declares.
    pub fn of(attributes: &[Attribute]) -> Self {
        let kind = find(attributes, "type").unwrap_or_default();
        Self { tiled: matches!(kind, b"tiledimage" | b"deeptile"), deep: kind.starts_with(b"deep") }
    }
}

pub(super) enum OffsetTable {
    /// The offsets of each part, as the file has them.
    Stored(Vec<Vec<u8>>),
    /// The offset of each whole chunk, by its label.
    Rebuilt(HashMap<Vec<u8>, u64>),
}

impl OffsetTable {
    /// Reads the tables at `offset`. `parts` has each part's number of chunks. A writer fills the
    /// tables in last, so an interrupted one leaves zeros. The chunks are then found by walking
    /// through the file.
    pub fn read(
        source: &InputFile,
        mut offset: u64,
        parts: &[(usize, ChunkKind)],
        multipart: bool,
    ) -> Result<Self> {
        let mut tables = Vec::new();
        for &(count, _) in parts {
            let size = (count as u64).saturating_mul(8);
            tables.push(source.read(offset, size, "the table of blocks")?);
            offset += size;
        }
        let mut entries = tables.iter().flat_map(|table| table.as_chunks().0);
        if entries.all(|entry| u64::from_le_bytes(*entry) >= offset) {
            return Ok(Self::Stored(tables));
        }

        let mut file = source.buffered()?;
        file.seek_relative(offset as i64)?;
        let mut found = HashMap::new();
        for _ in 0..parts.iter().map(|part| part.0).sum() {
            let Some((label, size)) = next_chunk(&mut file, parts, multipart) else { break };
            let start = file.stream_position()?;
            if size == 0 || size > source.length - start {
                break;
            }
            found.entry(label).or_insert(offset);
            file.seek_relative(size as i64)?;
            offset = start + size;
        }
        Ok(Self::Rebuilt(found))
    }

    /// The offset of a part's chunk of this index and label.
    pub fn offset(&self, part: usize, index: usize, label: &[u8]) -> Option<u64> {
        match self {
            Self::Stored(tables) => {
                tables[part].as_chunks().0.get(index).copied().map(u64::from_le_bytes)
            }
            Self::Rebuilt(found) => found.get(label).copied(),
        }
    }
}

/// Reads up to a chunk's data, and returns the chunk's label and the size of that data.
fn next_chunk(
    file: &mut impl Read,
    parts: &[(usize, ChunkKind)],
    multipart: bool,
) -> Option<(Vec<u8>, u64)> {
    let mut read = |count: usize| {
        let mut bytes = vec![0; count];
        file.read_exact(&mut bytes).ok().map(|()| bytes)
    };
    let mut label = read(if multipart { 4 } else { 0 })?;
    let (_, ChunkKind { tiled, deep }) = *parts.get(little_endian(&label) as usize)?;
    label.extend(read(if tiled { 16 } else { 4 })?);
    // A deep chunk gives the sizes of its two pieces, and then that of its samples decompressed.
    let sizes = read(if deep { 24 } else { 4 })?;
    Some((label, sizes.chunks(8).take(2).map(little_endian).fold(0, u64::saturating_add)))
}
