//! Scaled floats: matrices of small codes, with one scale for each block of them.

mod layout;
mod parts;
mod squared_error;

pub use layout::ScaledLayout;
pub(crate) use layout::{CodeFormat, ScaleFormat};
pub use parts::ScaledPart;
pub use squared_error::SquaredError;

use super::{Report, named_enum};

named_enum! {
    /// A way to store a matrix as codes and scales. A value is its code times its block's scale.
    pub enum Scheme ("scheme") {
        /// e4m3 codes, and a float scale for each row.
        Fp8 = "fp8",
        /// e4m3 codes, and a float scale for each block of 128 × 128.
        Fp8Block = "fp8-block",
        /// e4m3 codes, and one float scale.
        Fp8Tensor = "fp8-tensor",
        /// e4m3 codes, and an E8M0 scale (a power of two) for every 32 along a row.
        Mxfp8 = "mxfp8",
        /// e2m1 codes, and an E8M0 scale for every 32 along a row.
        Mxfp4 = "mxfp4",
        /// e2m1 codes, an e4m3 scale for every 16 along a row, and an f32 scale for the tensor.
        Nvfp4 = "nvfp4",
    }
}

named_enum! {
    /// How a block's scale follows from its values. The first three are for the MX schemes, and the
    /// others for NVFP4.
    pub enum ScaleRule ("scale rule") {
        /// The Open Compute Project's rule: the largest magnitude lands in the codes' top binade,
        /// where it may saturate.
        Floor = "floor",
        /// Twice that scale, if the largest magnitude would round up out of the top binade. The
        /// default of MXFP4.
        Even = "even",
        /// The smallest power of two at which nothing saturates. The default of MXFP8.
        Up = "up",
        /// The e4m3 nearest to the scale that would make the largest magnitude 6.
        Nearest = "nearest",
        /// Of that e4m3, the one below it and the six above, the one with the least squared error.
        /// The default of NVFP4.
        Search = "search",
    }
}

impl Scheme {
    /// The columns and the rows that share a scale. `usize::MAX` stands for all.
    pub(crate) const fn block_extent(self) -> [usize; 2] {
        match self {
            Self::Fp8 => [usize::MAX, 1],
            Self::Fp8Block => [128, 128],
            Self::Fp8Tensor => [usize::MAX; 2],
            Self::Mxfp8 | Self::Mxfp4 => [32, 1],
            Self::Nvfp4 => [16, 1],
        }
    }

    /// The rules that this scheme can follow, its default first. The fp8 schemes have no choice.
    pub(crate) const fn rules(self) -> &'static [ScaleRule] {
        match self {
            Self::Fp8 | Self::Fp8Block | Self::Fp8Tensor => &[],
            Self::Mxfp8 => &[ScaleRule::Up, ScaleRule::Floor, ScaleRule::Even],
            Self::Mxfp4 => &[ScaleRule::Even, ScaleRule::Floor, ScaleRule::Up],
            Self::Nvfp4 => &[ScaleRule::Search, ScaleRule::Nearest],
        }
    }
}

/// What [`Converter::quantize`](crate::Converter::quantize) gives beside the codes and the scales.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Quantized {
    /// The layout to dequantise with. For NVFP4 it holds the tensor scale, which must be stored.
    pub layout: ScaledLayout,
    /// What was lost. `overflowed` counts the values that saturated, and `underflowed` those that
    /// became zero. The finite values of a block with a NaN or an infinity count as inexact.
    pub report: Report,
    /// How far the codes lie from the values.
    pub error: SquaredError,
}

/// What quantising a part of a matrix lost. It adds up over the parts.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Losses {
    pub report: Report,
    pub error: SquaredError,
}

impl std::ops::AddAssign for Losses {
    fn add_assign(&mut self, other: Self) {
        self.report += other.report;
        self.error += other.error;
    }
}
