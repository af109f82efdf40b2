//! One value taken apart, for people to read.

use super::reference;
use crate::spec::{Format, Options};

/// A value and its format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Anatomy {
    /// The format.
    pub format: Format,
    /// The bits.
    pub bits: u64,
}

impl Anatomy {
    /// This value converted by the reference.
    pub fn convert(self, to: Format, options: &Options) -> Self {
        Self { format: to, bits: reference::convert(self.bits, self.format, to, options).bits }
    }

    /// This value as an f64, which is exact.
    pub fn value(self) -> f64 {
        f64::from_bits(self.convert(Format::F64, &Options::default()).bits)
    }

    /// The largest finite value of `format`.
    pub fn max_finite(format: Format) -> Self {
        Self { format, bits: format.max_finite() }
    }

    /// The bits in hex, with leading zeros.
    pub fn hex(self) -> String {
        self.format.hex(self.bits)
    }

    fn is_negative(self) -> bool {
        self.bits & self.format.sign_bit() != 0
    }

    fn magnitude(self) -> u64 {
        self.bits & !self.format.sign_bit()
    }

    /// The three fields in binary, and what they mean.
    pub fn fields(self) -> String {
        let (format, sign) = (self.format, u8::from(self.is_negative()));
        let exponent = (self.magnitude() >> format.fraction_bits()) as u32;
        let power = match exponent {
            _ if self.magnitude() >= format.infinity() => String::new(),
            field => format!(" (2^{})", field.max(1) as i32 - format.bias() as i32),
        };
        format!(
            "sign {sign}, exponent {exponent:0wide$b}{power}, fraction {:0long$b}",
            self.bits & format.fraction_mask(),
            wide = format.exponent_bits() as usize,
            long = format.fraction_bits() as usize,
        )
    }

    /// The value's class in IEEE 754's terms, without its sign.
    pub fn class(self) -> &'static str {
        let format = self.format;
        match self.magnitude() {
            0 => "zero",
            magnitude if magnitude < format.min_normal() => "subnormal",
            magnitude if magnitude < format.infinity() => "normal",
            magnitude if magnitude < format.first_nan() => "infinity",
            magnitude if magnitude & format.quiet_bit() != 0 => "quiet NaN",
            _ => "signalling NaN",
        }
    }

    /// The next value toward +∞ or −∞, if there is one.
    pub fn neighbour(self, above: bool) -> Option<Self> {
        let Self { format, bits } = self;
        let outward = above != self.is_negative();
        let bits = match self.magnitude() {
            magnitude if magnitude + u64::from(outward) >= format.first_nan() => return None,
            _ if outward => bits + 1,
            0 => (bits ^ format.sign_bit()) + 1,
            _ => bits - 1,
        };
        Some(Self { format, bits })
    }
}
