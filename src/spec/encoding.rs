//! The encodings in which the source and the target of a conversion can be stored.

use super::{Error, Format, PackedColour, Packing, Result, Scheme};

/// How values are stored. A [`Format`] and a [`Packing`] each convert into one, and `FromStr` reads
/// the names of both.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Encoding {
    /// Each value is a float of its own.
    Float(Format),
    /// Red, green and blue share a word.
    Colour(PackedColour),
    /// Unsigned BC6H.
    Bc6h,
    /// Small codes, with a scale for each block. A `ScaledLayout` starts from this block.
    Scaled(Scheme),
}

/// The smallest piece of an encoding that decodes by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    /// The columns and the rows that a block covers. `usize::MAX` stands for all of them, here and
    /// in `bytes`.
    pub extent: [usize; 2],
    /// The values in each texel of the block.
    pub channels: usize,
    /// The size of a block, without its scale.
    pub bytes: usize,
}

impl Encoding {
    /// The extent and the size of one block, which is all that code needs to move or measure data.
    #[doc(hidden)]
    #[inline]
    pub const fn block(self) -> Block {
        let (extent, channels, bytes) = match self {
            Self::Float(format) => ([1, 1], 1, format.size()),
            Self::Colour(_) => ([1, 1], Packing::CHANNELS, 4),
            Self::Bc6h => ([4, 4], Packing::CHANNELS, 16),
            Self::Scaled(scheme) => {
                let extent @ [wide, high] = scheme.block_extent();
                let codes_a_byte = if let Scheme::Mxfp4 | Scheme::Nvfp4 = scheme { 2 } else { 1 };
                (extent, 1, wide.saturating_mul(high) / codes_a_byte)
            }
        };
        Block { extent, channels, bytes }
    }

    /// The name on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Float(format) => format.name(),
            Self::Colour(PackedColour::Rg11b10) => Packing::Rg11b10.name(),
            Self::Colour(PackedColour::Rgb9e5) => Packing::Rgb9e5.name(),
            Self::Bc6h => Packing::Bc6h.name(),
            Self::Scaled(scheme) => scheme.name(),
        }
    }

    /// The format of the values, if each is a float of its own.
    pub const fn format(self) -> Option<Format> {
        match self {
            Self::Float(format) => Some(format),
            Self::Colour(_) | Self::Bc6h | Self::Scaled(_) => None,
        }
    }

    /// The packing, if red, green and blue are stored together.
    pub const fn packing(self) -> Option<Packing> {
        match self {
            Self::Colour(PackedColour::Rg11b10) => Some(Packing::Rg11b10),
            Self::Colour(PackedColour::Rgb9e5) => Some(Packing::Rgb9e5),
            Self::Bc6h => Some(Packing::Bc6h),
            Self::Float(_) | Self::Scaled(_) => None,
        }
    }

    /// The largest finite value. The blue of `Rg11b10` stops a little lower. Of scaled floats,
    /// the largest code.
    pub const fn largest(self) -> f64 {
        match self {
            Self::Float(format) => format.magnitude_as_f64(format.max_finite()),
            Self::Colour(PackedColour::Rg11b10) => Packing::Rg11b10.largest(),
            Self::Colour(PackedColour::Rgb9e5) => Packing::Rgb9e5.largest(),
            Self::Bc6h => Packing::Bc6h.largest(),
            Self::Scaled(Scheme::Mxfp4 | Scheme::Nvfp4) => 6.0,
            Self::Scaled(_) => Self::Float(Format::F8E4M3).largest(),
        }
    }

    /// Whether an overflow can be stored as an infinity.
    pub const fn has_infinity(self) -> bool {
        match self {
            Self::Float(format) => format.has_infinity(),
            Self::Colour(PackedColour::Rg11b10) => true,
            Self::Colour(PackedColour::Rgb9e5) | Self::Bc6h | Self::Scaled(_) => false,
        }
    }

    /// Each block of `bytes` as a number in hex.
    pub(crate) fn hex(self, bytes: &[u8]) -> String {
        let digits = |block: &[u8]| block.iter().rev().map(|byte| format!("{byte:02x}")).collect();
        bytes.chunks(self.block().bytes).map(digits).collect::<Vec<String>>().join(" ")
    }
}

impl Packing {
    pub(crate) const fn encoding(self) -> Encoding {
        match self {
            Self::Rg11b10 => Encoding::Colour(PackedColour::Rg11b10),
            Self::Rgb9e5 => Encoding::Colour(PackedColour::Rgb9e5),
            Self::Bc6h => Encoding::Bc6h,
        }
    }
}

impl From<Format> for Encoding {
    fn from(format: Format) -> Self {
        Self::Float(format)
    }
}

impl From<Packing> for Encoding {
    fn from(packing: Packing) -> Self {
        packing.encoding()
    }
}

impl std::str::FromStr for Encoding {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        name.parse().map(Packing::encoding).or_else(|_| name.parse().map(Self::Float))
    }
}

impl std::fmt::Display for Encoding {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.name())
    }
}
