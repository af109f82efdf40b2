//! How the texels of a picture fall into BC6H's blocks.

use std::ops::Range;

/// The size of a picture, in texels. The encoder takes it as whole rows of four halves a texel, and
/// ignores the fourth. It gives whole rows of blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Picture {
    /// The texels in a row.
    pub width: usize,
    /// The rows.
    pub height: usize,
}

impl Picture {
    /// The size of a texel that the encoder takes.
    pub const TEXEL_BYTES: usize = 8;
    /// The texels along a block's side.
    pub const BLOCK_SIDE: usize = 4;
    /// The size of a block.
    pub const BLOCK_BYTES: usize = 16;

    /// The blocks in a row of them.
    pub fn columns(self) -> usize {
        self.width.div_ceil(Self::BLOCK_SIDE)
    }

    /// The blocks that cover the picture.
    pub fn blocks(self) -> usize {
        self.columns() * self.height.div_ceil(Self::BLOCK_SIDE)
    }

    /// The size of all the texels.
    pub fn texel_bytes(self) -> usize {
        self.width * self.height * Self::TEXEL_BYTES
    }

    /// The size of all the blocks.
    pub fn block_bytes(self) -> usize {
        self.blocks() * Self::BLOCK_BYTES
    }

    /// The number of each texel of a block. An edge block repeats the last texel.
    #[inline(always)]
    pub fn texels_of(self, block: usize) -> [usize; 16] {
        let (left, top) = (block % self.columns() * 4, block / self.columns() * 4);
        let mut texels = [0; 16];
        for (i, texel) in texels.iter_mut().enumerate() {
            let (x, y) = ((left + i % 4).min(self.width - 1), (top + i / 4).min(self.height - 1));
            *texel = y * self.width + x;
        }
        texels
    }

    /// Cuts it into whole rows of blocks: as many as have at most `most` bytes of texels, and at
    /// least one.
    pub fn strips(self, most: usize) -> impl Iterator<Item = Strip> {
        let rows = Self { height: Self::BLOCK_SIDE, ..self }.texel_bytes().max(1);
        let rows = (most / rows).max(1) * Self::BLOCK_SIDE;
        (0..self.height).step_by(rows).map(move |top| {
            let above = Self { height: top, ..self };
            let picture = Self { height: rows.min(self.height - top), ..self };
            let texels = above.texel_bytes()..above.texel_bytes() + picture.texel_bytes();
            let blocks = above.block_bytes()..above.block_bytes() + picture.block_bytes();
            Strip { top, picture, texels, blocks }
        })
    }
}

/// Some rows of a picture, which can be encoded by themselves.
#[derive(Clone, Debug)]
pub struct Strip {
    /// The first row.
    pub top: usize,
    /// Its own size.
    pub picture: Picture,
    /// Its bytes among the whole picture's texels.
    pub texels: Range<usize>,
    /// Its bytes among the whole picture's blocks.
    pub blocks: Range<usize>,
}
