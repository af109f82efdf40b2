//! Reads and writes the uncompressed, interleaved pixels that textures and arrays store.

use std::io::{Read, Write};

use crate::files::input::{InputFile, swap_byte_order};
use crate::files::memory;
use crate::spec::Result;
use crate::texture::{Bands, Pixels, RowRequest, Surface, deinterleave, flip_rows};

/// Where a level's first item starts, and how far it is to the next layer or face.
#[derive(Clone, Copy)]
pub(super) struct LevelOffsets {
    pub offset: u64,
    pub stride: u64,
    /// How far it is to the next row, if rows can be padded.
    pub pitch: Option<u64>,
}

/// Uncompressed, interleaved pixels in a file. The reader has checked that the file holds them all.
pub(super) struct StoredPixels {
    source: InputFile,
    levels: Vec<LevelOffsets>,
    pub bottom_up: bool,
    pub big_endian: bool,
    buffer: Vec<u8>,
}

impl StoredPixels {
    pub fn new(source: InputFile, levels: Vec<LevelOffsets>) -> Self {
        Self { source, levels, bottom_up: false, big_endian: false, buffer: Vec::new() }
    }

    /// A single picture, from `offset` on.
    pub fn picture(source: InputFile, offset: u64) -> Self {
        Self::new(source, vec![LevelOffsets { offset, stride: 0, pitch: None }])
    }
}

impl Pixels for StoredPixels {
    fn read(&mut self, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { image, surface, rows, planes } = wanted;
        let (extent, place) = (image.stored(surface.level), self.levels[surface.level]);
        let rows = image.stored_rows(rows);
        let (item, z) =
            (surface.slice / u64::from(extent.depth), surface.slice % u64::from(extent.depth));
        let row = image.row_bytes(surface.level);
        let first = if self.bottom_up { extent.height - rows.end } else { rows.start };
        let pitch = place.pitch.unwrap_or(row);
        let first = z * u64::from(extent.height) + u64::from(first);
        let offset = place.offset + item * place.stride + first * pitch;
        if pitch == row {
            self.source.read_into(
                &mut self.buffer,
                offset,
                rows.len() as u64 * row,
                "the pixels",
            )?;
        } else {
            memory::resize(&mut self.buffer, rows.len() as u64 * row)?;
            for (index, line) in (0..).zip(self.buffer.chunks_exact_mut(row as usize)) {
                self.source.at(offset + index * pitch)?.read_exact(line)?;
            }
        }

        let size = image.channels[0].sample.size();
        if self.bottom_up {
            flip_rows(&mut self.buffer, row as usize);
        }
        if self.big_endian {
            swap_byte_order(&mut self.buffer, size);
        }
        deinterleave(&self.buffer, size, planes);
        Ok(())
    }
}

/// Writes a surface with its channels interleaved, the top row first.
pub(super) async fn write(
    bands: &mut Bands<'_>,
    surface: Surface,
    sink: &mut dyn Write,
) -> Result<()> {
    for rows in bands.split(surface, bands.outputs[0].image.block_side()) {
        sink.write_all(bands.read_pixels(surface, rows).await?)?;
    }
    Ok(())
}

/// Writes each layer or face with all its levels.
pub(super) async fn write_all(bands: &mut Bands<'_>, sink: &mut dyn Write) -> Result<()> {
    for surface in bands.outputs[0].image.surfaces_by_item() {
        write(bands, surface, sink).await?;
    }
    Ok(())
}
