//! The encodings that hold a whole colour, and not one value.

use super::named_enum;

named_enum! {
    /// A texture format that packs red, green and blue together. It has no sign and no alpha.
    ///
    /// [`Layout::pack`](crate::Layout::pack) has an example.
    pub enum Packing ("packing") {
        /// One word a texel. From its lowest bit: 11, 11 and 10 bits that are halves with no sign,
        /// and with 6, 6 and 5 fraction bits.
        Rg11b10 = "rg11b10",
        /// One word a texel. From its lowest bit: three integers of 9 bits, and an exponent E of 5
        /// that multiplies them all by 2^(E − 24).
        Rgb9e5 = "rgb9e5",
        /// Unsigned BC6H: 16 bytes for 4 × 4 texels. Values are rounded to f16, and those are
        /// compressed. That takes a whole picture, so it is for files and textures, not layouts.
        ///
        /// Within a release, the blocks are the same on every device. A later release may choose
        /// better ones.
        Bc6h = "bc6h",
    }
}

impl Packing {
    /// The values in a texel.
    pub(crate) const CHANNELS: usize = 3;

    /// The largest finite value of a channel. The blue of `Rg11b10` stops at 64512.
    pub const fn largest(self) -> f64 {
        match self {
            Self::Rg11b10 => 65024.0,
            Self::Rgb9e5 => 65408.0,
            Self::Bc6h => 65504.0,
        }
    }
}

/// The packings that make one word of each texel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PackedColour {
    /// [`Packing::Rg11b10`].
    Rg11b10,
    /// [`Packing::Rgb9e5`].
    Rgb9e5,
}

impl PackedColour {
    /// Both of them.
    pub const ALL: [Self; 2] = [Self::Rg11b10, Self::Rgb9e5];

    /// The fraction bits of each channel of `Rg11b10`.
    pub(crate) const FRACTION_BITS: [u32; 3] = [6, 6, 5];

    /// The bits of each integer of `Rgb9e5`, and the bias and the largest value of its exponent.
    pub(crate) const INTEGER_BITS: u32 = 9;
    pub(crate) const EXPONENT_BIAS: u32 = 24;
    pub(crate) const TOP_EXPONENT: u32 = 31;
}
