//! How the texels of a picture fall into BC6H's blocks.

use super::{Encoding, Format, Packing, Report};

/// The size of a picture, in texels. The encoder takes it as whole rows of four halves a texel, and
/// ignores the fourth. It gives whole rows of blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bc6hGrid {
    /// The texels in a row.
    pub width: usize,
    /// The rows.
    pub height: usize,
}

impl Bc6hGrid {
    /// The format of the values that the encoder takes.
    pub const FORMAT: Format = Format::F16;
    /// The size of a texel that the encoder takes.
    pub const TEXEL_BYTES: usize = 4 * Self::FORMAT.size();
    /// The texels along a block's side.
    pub const BLOCK_SIDE: usize = Encoding::Bc6h.block().extent[0];
    /// The size of a block.
    pub const BLOCK_BYTES: usize = Encoding::Bc6h.block().bytes;

    /// The picture of this `width` that has these texels.
    pub fn of(width: usize, halves: &[u8]) -> Self {
        Self { width, height: halves.len() / Self::TEXEL_BYTES / width }
    }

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

    /// The index in the picture of each texel of a block. An edge block repeats the last texel.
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

    /// What encoding it reports: it rounds nothing.
    pub(crate) fn report(self) -> Report {
        Report {
            values: (Packing::CHANNELS * self.width * self.height) as u64,
            ..Report::default()
        }
    }
}
