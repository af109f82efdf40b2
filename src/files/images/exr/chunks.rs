//! How a part is cut into chunks, and how a chunk's bytes lie.

use std::ops::Range;

use exr::block::chunk::TileCoordinates;
use exr::math::Vec2;
use exr::meta::attribute::IntegerBounds;
use exr::meta::header::Header;

use crate::texture::{Extent, Image};

/// A run of scanlines, or a tile.
#[derive(Clone, Copy)]
pub(super) struct Chunk {
    /// The chunk's index in the part's table of offsets.
    pub index: usize,
    pub coordinates: TileCoordinates,
    /// The chunk's pixels within its level.
    pub bounds: IntegerBounds,
}

/// The chunks of `level` that hold any of `rows`, row by row.
pub(super) fn chunks(
    header: &Header,
    image: &Image,
    level: usize,
    rows: &Range<u32>,
) -> Vec<Chunk> {
    let size = header.max_block_pixel_size();
    let pixels = |extent: &Extent| Vec2(extent.width as usize, extent.height as usize);
    let grid =
        |Vec2(width, height): Vec2<usize>| Vec2(width.div_ceil(size.0), height.div_ceil(size.1));
    let before: usize =
        image.levels[..level].iter().map(|extent| grid(pixels(extent)).area()).sum();
    let whole = pixels(&image.levels[level]);
    let columns = grid(whole).width();
    let level_index =
        image.rip_columns.map_or(Vec2(level, level), |count| Vec2(level % count, level / count));

    let chunk = |row: usize, column: usize| {
        let (x, y) = (column * size.0, row * size.1);
        Chunk {
            index: before + row * columns + column,
            coordinates: TileCoordinates { tile_index: Vec2(column, row), level_index },
            bounds: IntegerBounds::new(
                (x as i32, y as i32),
                (size.0.min(whole.0 - x), size.1.min(whole.1 - y)),
            ),
        }
    };
    let rows = rows.start as usize / size.1..(rows.end as usize).div_ceil(size.1);
    rows.flat_map(|row| (0..columns).map(move |column| chunk(row, column))).collect()
}

impl Chunk {
    /// The bytes that precede the chunk in the file: its part if there are several, then its tile
    /// or its first scanline.
    pub fn label(&self, header: &Header, part: Option<usize>) -> Vec<u8> {
        let TileCoordinates { tile_index: tile, level_index: level } = self.coordinates;
        let mut words: Vec<i32> = part.map(|part| part as i32).into_iter().collect();
        match header.blocks.has_tiles() {
            true => words.extend([tile.0, tile.1, level.0, level.1].map(|index| index as i32)),
            false => {
                words.push(self.bounds.position.y() + header.own_attributes.layer_position.y())
            }
        }
        words.into_iter().flat_map(i32::to_le_bytes).collect()
    }

    /// A chunk holds each of its rows channel by channel. Calls `visit` for each such line within
    /// `rows`, with the channel, the line's bytes in the chunk, and its bytes in a plane of `rows`.
    pub fn lines(
        &self,
        header: &Header,
        width: u32,
        rows: &Range<u32>,
        mut visit: impl FnMut(usize, Range<usize>, Range<usize>),
    ) {
        let IntegerBounds { position, size } = self.bounds;
        let mut at = 0;
        for y in (position.y() as u32..).take(size.height()) {
            for (channel, description) in header.channels.list.iter().enumerate() {
                let sample = description.sample_type.bytes_per_sample();
                let bytes = size.width() * sample;
                if rows.contains(&y) {
                    let start = ((y - rows.start) as usize * width as usize
                        + position.x() as usize)
                        * sample;
                    visit(channel, at..at + bytes, start..start + bytes);
                }
                at += bytes;
            }
        }
    }
}
