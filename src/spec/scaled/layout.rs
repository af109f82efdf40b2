//! The description of one matrix of scaled floats.

use super::{ScaleRule, Scheme};
use crate::spec::{Error, Format, Result};

/// How a code is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum CodeFormat {
    /// Two to a byte, the even index in the low nibble.
    E2M1,
    Float(Format),
}

/// How a block's scale is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum ScaleFormat {
    /// 2^(byte − 127), and NaN for 255.
    E8M0,
    Float(Format),
}

impl ScaleFormat {
    #[inline]
    pub const fn size(self) -> usize {
        match self {
            Self::E8M0 => 1,
            Self::Float(format) => format.size(),
        }
    }

    /// The scale of a block that holds a NaN or an infinity.
    pub const fn nan(self) -> u32 {
        match self {
            Self::E8M0 => 0xff,
            Self::Float(format) => (format.infinity() | format.quiet_bit()) as u32,
        }
    }

    /// The bits of scale number `index`.
    #[inline]
    pub fn load(self, scales: &[u8], index: usize) -> u32 {
        match self.size() {
            1 => scales[index].into(),
            2 => u16::from_le_bytes(scales.as_chunks().0[index]).into(),
            _ => u32::from_le_bytes(scales.as_chunks().0[index]),
        }
    }

    /// Writes `bits` as scale number `index`.
    #[inline]
    pub fn store(self, bits: u32, scales: &mut [u8], index: usize) {
        let size = self.size();
        scales[index * size..][..size].copy_from_slice(&bits.to_le_bytes()[..size]);
    }
}

/// A matrix of scaled floats: its scheme, its shape, and how its scales are stored and chosen.
///
/// Codes and scales are two slices of bytes, each row after row with no padding. 4-bit codes lie
/// two to a byte, the even index in the low nibble. A tensor of more axes is a matrix whose columns
/// are its last axis.
///
/// ```
/// use halfpipe::{Format, ScaledLayout, Scheme};
///
/// let layout = ScaledLayout::new(Scheme::Fp8Block, 576, 1536).scale_format(Format::Bf16);
/// assert_eq!(layout.scale_shape(), [5, 12]);
/// assert_eq!((layout.code_bytes(), layout.scale_bytes()), (576 * 1536, 120));
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[must_use]
pub struct ScaledLayout {
    /// The scheme.
    pub scheme: Scheme,
    /// The rows of the matrix.
    pub rows: usize,
    /// The values in a row. For the MX schemes and NVFP4, a whole number of blocks.
    pub columns: usize,
    /// NVFP4's scale for the whole tensor. Quantising finds it, if there is none.
    pub tensor_scale: Option<f32>,
    pub(crate) divides: bool,
    pub(crate) max_magnitude: Option<f32>,
    pub(crate) rule: Option<ScaleRule>,
    pub(crate) codes: CodeFormat,
    pub(crate) scales: ScaleFormat,
    /// The rows and columns that share a scale.
    pub(crate) block: [usize; 2],
}

impl ScaledLayout {
    /// A matrix in `scheme`, with that scheme's default rule, and f32 scales if it is fp8.
    pub const fn new(scheme: Scheme, rows: usize, columns: usize) -> Self {
        let e4m3 = CodeFormat::Float(Format::F8E4M3);
        let (codes, scales) = match scheme {
            Scheme::Fp8 | Scheme::Fp8Block | Scheme::Fp8Tensor => {
                (e4m3, ScaleFormat::Float(Format::F32))
            }
            Scheme::Mxfp8 => (e4m3, ScaleFormat::E8M0),
            Scheme::Mxfp4 => (CodeFormat::E2M1, ScaleFormat::E8M0),
            Scheme::Nvfp4 => (CodeFormat::E2M1, ScaleFormat::Float(Format::F8E4M3)),
        };
        let [wide, high] = scheme.block_extent();
        Self {
            scheme,
            rows,
            columns,
            tensor_scale: None,
            divides: false,
            max_magnitude: None,
            rule: scheme.rules().first().copied(),
            codes,
            scales,
            block: [high, wide],
        }
    }

    /// Sets the rule that chooses each block's scale, for the MX schemes and NVFP4.
    pub const fn rule(self, rule: ScaleRule) -> Self {
        Self { rule: Some(rule), ..self }
    }

    /// Sets the format of the scales, for the fp8 schemes: f32, bf16 or f16.
    pub const fn scale_format(self, format: Format) -> Self {
        Self { scales: ScaleFormat::Float(format), ..self }
    }

    /// Sets NVFP4's scale for the whole tensor.
    pub const fn tensor_scale(self, scale: f32) -> Self {
        Self { tensor_scale: Some(scale), ..self }
    }

    /// Whether NVFP4's tensor scale divides the values, as compressed-tensors stores it. By default
    /// it multiplies them.
    pub const fn tensor_scale_divides(self, divides: bool) -> Self {
        Self { divides, ..self }
    }

    /// Gives the largest magnitude from which the tensor's scale follows, for `fp8-tensor` and
    /// NVFP4. Use it to quantise a tensor in bands of rows, or to share a scale between tensors.
    /// See [`Converter::max_magnitude`](crate::Converter::max_magnitude).
    pub const fn max_magnitude(self, magnitude: f32) -> Self {
        Self { max_magnitude: Some(magnitude), ..self }
    }

    /// Sets the format of 8-bit codes, for dequantising: e4m3 or e5m2.
    pub const fn code_format(self, format: Format) -> Self {
        Self { codes: CodeFormat::Float(format), ..self }
    }

    /// Sets the rows and columns that share a scale, for dequantising 8-bit codes. The blocks at
    /// the edges may be partial, so `usize::MAX` means all.
    pub const fn block(self, rows: usize, columns: usize) -> Self {
        Self { block: [rows, columns], ..self }
    }

    /// The size of the codes, in bytes.
    pub fn code_bytes(&self) -> usize {
        self.code_offset(self.values())
    }

    /// The size of the scales, in bytes. NVFP4's tensor scale is not among them.
    pub fn scale_bytes(&self) -> usize {
        let [down, across] = self.scale_shape();
        down.saturating_mul(across).saturating_mul(self.scales.size())
    }

    /// The rows and columns of the matrix of scales.
    pub fn scale_shape(&self) -> [usize; 2] {
        let [high, wide] = self.block.map(|extent| extent.max(1));
        [self.rows.div_ceil(high), self.columns.div_ceil(wide)]
    }

    pub(crate) fn values(&self) -> usize {
        self.rows.saturating_mul(self.columns)
    }

    /// Whether quantising needs the largest magnitude of the whole tensor.
    pub(crate) fn needs_max_magnitude(&self) -> bool {
        self.scheme == Scheme::Fp8Tensor
            || self.scheme == Scheme::Nvfp4 && self.tensor_scale.is_none()
    }

    /// The number of the block that holds the value at `position`.
    pub(crate) fn block_of(&self, position: usize) -> usize {
        let (row, column) = (position / self.columns, position % self.columns);
        row / self.block[0] * self.scale_shape()[1] + column / self.block[1]
    }

    /// The byte at which the code of the value at `position` starts.
    pub(crate) fn code_offset(&self, position: usize) -> usize {
        if self.codes == CodeFormat::E2M1 { position / 2 } else { position }
    }

    /// Fails unless the slices have the sizes of this matrix.
    pub(crate) fn check_sizes(&self, values: usize, codes: usize, scales: usize) -> Result<()> {
        let sizes = [
            ("values", self.values(), values),
            ("bytes of codes", self.code_bytes(), codes),
            ("bytes of scales", self.scale_bytes(), scales),
        ];
        match sizes.into_iter().find(|(_, needed, given)| needed != given) {
            Some((what, needed, given)) => Err(Error::usage(format!(
                "{} × {} in {} has {needed} {what}, but the slice has {given}",
                self.rows, self.columns, self.scheme
            ))),
            None => Ok(()),
        }
    }

    /// Fails unless this describes codes and scales that can be read.
    pub(crate) fn check_readable(&self) -> Result<()> {
        use Format::{Bf16, F8E4M3, F8E5M2, F16, F32};
        let usual = Self::new(self.scheme, self.rows, self.columns);
        let float_scales = self.scheme.rules().is_empty();
        if self.scales != usual.scales
            && !(float_scales && matches!(self.scales, ScaleFormat::Float(F32 | Bf16 | F16)))
        {
            return self.refuse(match float_scales {
                true => "has scales of f32, bf16 or f16",
                false => "has one format of scales, which cannot be set",
            });
        }
        if self.scheme != Scheme::Nvfp4 && (self.tensor_scale.is_some() || self.divides) {
            return self.refuse("has no tensor scale: only nvfp4 has");
        }
        if usual.codes == CodeFormat::E2M1 {
            if (self.codes, self.block) != (usual.codes, usual.block) {
                return self.refuse("has one format of codes and one block, which cannot be set");
            }
            return self.check_whole_blocks();
        }
        if !matches!(self.codes, CodeFormat::Float(F8E4M3 | F8E5M2)) {
            return self.refuse("has codes of f8e4m3 or f8e5m2");
        }
        match self.block.contains(&0) {
            true => self.refuse("needs a block of at least 1 × 1"),
            false => Ok(()),
        }
    }

    /// Fails unless slices of these sizes can be dequantised.
    pub(crate) fn check_dequantizable(
        &self,
        values: usize,
        codes: usize,
        scales: usize,
    ) -> Result<()> {
        self.check_readable()?;
        self.check_sizes(values, codes, scales)?;
        match self.scheme == Scheme::Nvfp4 && self.tensor_scale.is_none() {
            true => self
                .refuse("needs its tensor scale: set it, or take the layout that quantising gave"),
            false => Ok(()),
        }
    }

    /// Fails unless values can be quantised to this layout.
    pub(crate) fn check_quantizable(&self) -> Result<()> {
        self.check_readable()?;
        let usual = Self::new(self.scheme, self.rows, self.columns);
        if (self.codes, self.block) != (usual.codes, usual.block) {
            return self.refuse("is written with its own block and with f8e4m3 codes alone");
        }
        let rules = self.scheme.rules();
        if let Some(rule) = self.rule.filter(|rule| !rules.contains(rule)) {
            let names: Vec<_> = rules.iter().map(|rule| rule.name()).collect();
            return self.refuse(&match names.is_empty() {
                true => format!("has no scale rule to choose, so it cannot follow `{rule}`"),
                false => format!("has no scale rule `{rule}`: choose one of {}", names.join(", ")),
            });
        }
        // Bits are compared, so that no floating-point mode can take a subnormal for zero.
        let finite =
            |value: f32, least: u32| (least..f32::INFINITY.to_bits()).contains(&value.to_bits());
        if self.tensor_scale.is_some_and(|scale| !finite(scale, 1)) {
            return self.refuse("needs a tensor scale that is positive and finite");
        }
        if let Some(magnitude) = self.max_magnitude {
            if !matches!(self.scheme, Scheme::Fp8Tensor | Scheme::Nvfp4) {
                return self.refuse("has no scale for the whole tensor, so it takes no magnitude");
            }
            if !finite(magnitude, 0) {
                return self.refuse("needs a largest magnitude that is finite and not negative");
            }
        }
        if rules.is_empty() { Ok(()) } else { self.check_whole_blocks() }
    }

    /// Fails unless values of this format can be quantised. The kernels have too few bits to round
    /// the quotient of an f64 once.
    pub(crate) fn check_source(from: Format) -> Result<()> {
        match from {
            Format::F32 | Format::Bf16 | Format::F16 => Ok(()),
            _ => Err(Error::usage(format!("{from} cannot be quantised: convert it to f32 first"))),
        }
    }

    fn check_whole_blocks(&self) -> Result<()> {
        let (columns, block) = (self.columns, self.block[1]);
        match columns.is_multiple_of(block) {
            true => Ok(()),
            false => self.refuse(&format!("needs a multiple of {block} columns, not {columns}")),
        }
    }

    fn refuse(&self, why: &str) -> Result<()> {
        Err(Error::usage(format!("{} {why}", self.scheme)))
    }
}
