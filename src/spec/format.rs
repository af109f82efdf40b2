//! The binary floating-point formats, each described once by its two field widths.

use super::named_enum;

named_enum! {
    /// A binary floating-point format: a sign bit, then the exponent, then the fraction.
    ///
    /// `FromStr` also reads the names that NumPy and PyTorch use, such as `float16`, `half`,
    /// `bfloat16` and `float8_e4m3fn`, and `fp16`, `fp32` and `fp64`.
    ///
    /// ```
    /// use halfpipe::Format;
    ///
    /// let format: Format = "bf16".parse()?;
    /// assert_eq!((format.size(), format.exponent_bits(), format.fraction_bits()), (2, 8, 7));
    /// # Ok::<(), halfpipe::Error>(())
    /// ```
    pub enum Format ("format") {
        /// IEEE 754 binary16: 5 exponent bits and 10 fraction bits.
        F16 = "f16" | "float16" | "fp16" | "half",
        /// bfloat16: 8 exponent bits and 7 fraction bits.
        Bf16 = "bf16" | "bfloat16",
        /// IEEE 754 binary32: 8 exponent bits and 23 fraction bits.
        F32 = "f32" | "float32" | "fp32",
        /// IEEE 754 binary64: 11 exponent bits and 52 fraction bits.
        F64 = "f64" | "float64" | "fp64" | "double",
        /// The Open Compute Project's E4M3: 4 exponent bits and 3 fraction bits. It has no
        /// infinity, and one NaN of each sign, which is the result wherever an infinity would be.
        F8E4M3 = "f8e4m3" | "float8_e4m3fn",
        /// The Open Compute Project's E5M2: 5 exponent bits and 2 fraction bits.
        F8E5M2 = "f8e5m2" | "float8_e5m2",
    }
}

// Loops ask for these at every value, and they fold to constants only if they are inlined.
impl Format {
    #[inline]
    const fn field_widths(self) -> (u32, u32) {
        match self {
            Self::F16 => (5, 10),
            Self::Bf16 => (8, 7),
            Self::F32 => (8, 23),
            Self::F64 => (11, 52),
            Self::F8E4M3 => (4, 3),
            Self::F8E5M2 => (5, 2),
        }
    }

    /// In a format without an infinity, the top exponent holds numbers too, and only the last
    /// magnitude is a NaN.
    #[inline]
    pub(crate) const fn has_infinity(self) -> bool {
        !matches!(self, Self::F8E4M3)
    }

    /// The width of the exponent field.
    #[inline]
    pub const fn exponent_bits(self) -> u32 {
        self.field_widths().0
    }

    /// The width of the fraction field, without the implicit leading bit.
    #[inline]
    pub const fn fraction_bits(self) -> u32 {
        self.field_widths().1
    }

    /// The bytes that one value takes.
    #[inline]
    pub const fn size(self) -> usize {
        self.bits() as usize / 8
    }

    #[inline]
    pub(crate) const fn bits(self) -> u32 {
        1 + self.exponent_bits() + self.fraction_bits()
    }

    #[inline]
    pub(crate) const fn bias(self) -> u32 {
        (1 << (self.exponent_bits() - 1)) - 1
    }

    /// The exponent field of infinities and NaNs.
    #[inline]
    pub(crate) const fn top_exponent(self) -> u32 {
        (1 << self.exponent_bits()) - 1
    }

    #[inline]
    pub(crate) const fn sign_bit(self) -> u64 {
        1 << (self.bits() - 1)
    }

    /// The bits of the smallest normal value, which is also the place of the implicit bit.
    #[inline]
    pub(crate) const fn min_normal(self) -> u64 {
        1 << self.fraction_bits()
    }

    #[inline]
    pub(crate) const fn fraction_mask(self) -> u64 {
        self.min_normal() - 1
    }

    #[inline]
    pub(crate) const fn quiet_bit(self) -> u64 {
        self.min_normal() >> 1
    }

    #[inline]
    pub(crate) const fn one(self) -> u64 {
        (self.bias() as u64) << self.fraction_bits()
    }

    #[inline]
    pub(crate) const fn exponent_mask(self) -> u64 {
        (self.top_exponent() as u64) << self.fraction_bits()
    }

    /// The first magnitude that is not finite: infinity, or the NaN that stands in for it.
    #[inline]
    pub(crate) const fn infinity(self) -> u64 {
        if self.has_infinity() { self.exponent_mask() } else { self.sign_bit() - 1 }
    }

    /// Every magnitude from this one up is a NaN.
    #[inline]
    pub(crate) const fn first_nan(self) -> u64 {
        self.infinity() + self.has_infinity() as u64
    }

    #[inline]
    pub(crate) const fn max_finite(self) -> u64 {
        self.infinity() - 1
    }

    /// A finite magnitude of this format as an f64. Only integer operations are used, so the
    /// floating-point mode cannot flush a subnormal.
    pub(crate) const fn magnitude_as_f64(self, magnitude: u64) -> f64 {
        if magnitude == 0 || matches!(self, Self::F64) {
            return f64::from_bits(magnitude);
        }
        let leading = magnitude.ilog2();
        let below_normal = self.fraction_bits().saturating_sub(leading);
        let aligned =
            magnitude << (below_normal + Self::F64.fraction_bits() - self.fraction_bits());
        let rebias = (Self::F64.bias() - self.bias() - below_normal) as u64;
        f64::from_bits(aligned + (rebias << Self::F64.fraction_bits()))
    }

    /// Reads the first value of `bytes`.
    #[inline(always)]
    pub(crate) fn load(self, bytes: &[u8]) -> u64 {
        let mut word = [0; 8];
        word[..self.size()].copy_from_slice(&bytes[..self.size()]);
        u64::from_le_bytes(word)
    }

    /// Writes `bits` as the first value of `bytes`.
    #[inline(always)]
    pub(crate) fn store(self, bits: u64, bytes: &mut [u8]) {
        bytes[..self.size()].copy_from_slice(&bits.to_le_bytes()[..self.size()]);
    }

    /// `bits` in hex, with leading zeros to the format's width.
    pub(crate) fn hex(self, bits: u64) -> String {
        format!("{bits:0digits$x}", digits = 2 * self.size())
    }

    /// The little-endian bytes of `values`.
    pub(crate) fn pack(self, values: impl IntoIterator<Item = u64>) -> Vec<u8> {
        let bytes = |bits: u64| bits.to_le_bytes().into_iter().take(self.size());
        values.into_iter().flat_map(bytes).collect()
    }
}
