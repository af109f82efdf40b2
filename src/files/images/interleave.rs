//! Between a plane for each channel and the interleaved pixels that textures store.

use std::io::Read;
use std::ops::Range;

use super::model::{Image, Pixels, Surface};
use crate::files::input::{Source, swap_byte_order};
use crate::files::memory;
use crate::spec::Result;

/// Calls `$function::<SIZE, COUNT>` with the size of a value and the number of planes as
/// constants, which lets the compiler use shuffles. `COUNT` is 0 for more than four planes.
macro_rules! specialised {
    ($function:ident, $size:expr, $planes:expr, $pixels:expr) => {
        match $size {
            1 => $function::<1, 0>($planes, $pixels),
            2 => specialised!(@ $function, 2, $planes, $pixels),
            4 => specialised!(@ $function, 4, $planes, $pixels),
            _ => specialised!(@ $function, 8, $planes, $pixels),
        }
    };
    (@ $function:ident, $size:literal, $planes:expr, $pixels:expr) => {
        match $planes.len() {
            1 => $function::<$size, 1>($planes, $pixels),
            2 => $function::<$size, 2>($planes, $pixels),
            3 => $function::<$size, 3>($planes, $pixels),
            4 => $function::<$size, 4>($planes, $pixels),
            _ => $function::<$size, 0>($planes, $pixels),
        }
    };
}

/// Fills `pixels` from planes of values of `size` bytes.
pub(super) fn interleave(planes: &[&[u8]], size: usize, pixels: &mut [u8]) {
    specialised!(weave, size, planes, pixels);
}

fn weave<const SIZE: usize, const COUNT: usize>(planes: &[&[u8]], pixels: &mut [u8]) {
    let count = if COUNT == 0 { planes.len() } else { COUNT };
    let length = pixels.len() / SIZE / count;
    let planes: Vec<&[[u8; SIZE]]> =
        planes.iter().map(|plane| &plane.as_chunks().0[..length]).collect();
    let planes = &planes[..count];
    for (index, pixel) in pixels.as_chunks_mut::<SIZE>().0.chunks_exact_mut(count).enumerate() {
        for channel in 0..count {
            pixel[channel] = planes[channel][index];
        }
    }
}

/// Fills `planes` from pixels of values of `size` bytes.
pub(super) fn deinterleave(pixels: &[u8], size: usize, planes: &mut [Vec<u8>]) {
    specialised!(unweave, size, planes, pixels);
}

fn unweave<const SIZE: usize, const COUNT: usize>(planes: &mut [Vec<u8>], pixels: &[u8]) {
    let count = if COUNT == 0 { planes.len() } else { COUNT };
    for (channel, plane) in planes.iter_mut().enumerate() {
        let pixels = pixels.as_chunks::<SIZE>().0.chunks_exact(count);
        for (value, pixel) in plane.as_chunks_mut::<SIZE>().0.iter_mut().zip(pixels) {
            *value = pixel[channel];
        }
    }
}

/// Turns rows of `row` bytes upside down.
pub(super) fn flip(pixels: &mut [u8], row: usize) {
    let mut rows = pixels.chunks_exact_mut(row);
    while let (Some(top), Some(bottom)) = (rows.next(), rows.next_back()) {
        top.swap_with_slice(bottom);
    }
}

/// Where a level's first item starts, and how far it is to the next layer or face.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub offset: u64,
    pub stride: u64,
    /// How far it is to the next row, if rows can be padded.
    pub pitch: Option<u64>,
}

/// Interleaved pixels that lie in a file as they are. The reader has checked that they all do.
pub(super) struct Stored {
    source: Source,
    levels: Vec<Place>,
    pub bottom_up: bool,
    pub big_endian: bool,
    buffer: Vec<u8>,
}

impl Stored {
    pub fn new(source: Source, levels: Vec<Place>) -> Self {
        Self { source, levels, bottom_up: false, big_endian: false, buffer: Vec::new() }
    }

    /// A single picture, from `offset` on.
    pub fn picture(source: Source, offset: u64) -> Self {
        Self::new(source, vec![Place { offset, stride: 0, pitch: None }])
    }
}

impl Pixels for Stored {
    fn read(
        &mut self,
        image: &Image,
        surface: Surface,
        rows: Range<u32>,
        planes: &mut [Vec<u8>],
    ) -> Result<()> {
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
            flip(&mut self.buffer, row as usize);
        }
        if self.big_endian {
            swap_byte_order(&mut self.buffer, size);
        }
        deinterleave(&self.buffer, size, planes);
        Ok(())
    }
}
