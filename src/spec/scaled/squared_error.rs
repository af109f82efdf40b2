//! The sums from which the relative error of quantising follows.

use std::fmt;
use std::iter::Sum;
use std::ops::AddAssign;

/// The smallest exponent that `add` can be given. It is that of the last of 16 significant bits of
/// 2^-149 × 2^-9: the smallest f32 scale times the smallest e4m3 scale.
const LEAST_EXPONENT: i32 = -173;

/// The words of a sum: enough for 2^64 squares in the largest unit, which is 2^149 × 2^5.
const WORDS: usize = 13;

/// The sum of the squared errors of quantised values, and the sum of the squares of the values.
///
/// Both are wide integers, so they are the same on every device, and they add up with `+=` and
/// `sum` to the same total however a matrix was cut. Blocks with a NaN or an infinity are left out.
///
/// ```
/// use halfpipe::{Converter, Device, ScaledLayout, Scheme};
///
/// // 5 lies between the codes 4 and 6.
/// let layout = ScaledLayout::new(Scheme::Mxfp4, 1, 32);
/// let converter = Converter::new(Device::Cpu)?;
/// let quantized = converter.quantize(&[5.0f32; 32], &mut [0; 16], &mut [0], &layout)?;
/// assert!((quantized.error.relative() - 0.2).abs() < 1e-9);
/// # Ok::<(), halfpipe::Error>(())
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct SquaredError {
    errors: Wide,
    values: Wide,
}

impl SquaredError {
    /// The root mean square of the errors over that of the values, or zero if all values are zero.
    /// Each value enters with 14 significant bits, so this is right to about 0.0001, unless the
    /// scales are too large or too small for the values by far.
    pub fn relative(&self) -> f64 {
        match self.values == Wide::default() {
            true => 0.0,
            false => (self.errors.to_f64() / self.values.to_f64()).sqrt(),
        }
    }

    /// Adds sums of squares of numbers that are measured in the unit `significand × 2^exponent`,
    /// whose significand has 16 bits.
    pub(crate) fn add(&mut self, significand: u32, exponent: i32, errors: u128, values: u128) {
        let (weight, shift) = (u128::from(significand).pow(2), 2 * (exponent - LEAST_EXPONENT));
        self.errors.add_shifted(errors * weight, shift as usize);
        self.values.add_shifted(values * weight, shift as usize);
    }
}

impl AddAssign for SquaredError {
    fn add_assign(&mut self, other: Self) {
        self.errors.add_words(0, &other.errors.0);
        self.values.add_words(0, &other.values.0);
    }
}

impl Sum for SquaredError {
    fn sum<I: Iterator<Item = Self>>(errors: I) -> Self {
        let mut total = Self::default();
        errors.for_each(|error| total += error);
        total
    }
}

impl fmt::Debug for SquaredError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SquaredError").field("relative", &self.relative()).finish_non_exhaustive()
    }
}

/// An unsigned integer, its lowest word first.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Wide([u64; WORDS]);

impl Wide {
    fn add_shifted(&mut self, number: u128, shift: usize) {
        let bits = shift as u32 % u64::BITS;
        let (low, high) = (number << bits, number.unbounded_shr(u128::BITS - bits));
        self.add_words(shift / 64, &[low as u64, (low >> 64) as u64, high as u64]);
    }

    fn add_words(&mut self, first: usize, words: &[u64]) {
        let mut carry = false;
        for (index, word) in self.0[first..].iter_mut().enumerate() {
            if index >= words.len() && !carry {
                break;
            }
            (*word, carry) = word.carrying_add(words.get(index).copied().unwrap_or(0), carry);
        }
    }

    fn to_f64(self) -> f64 {
        const BASE: f64 = (1u128 << 64) as f64;
        self.0.iter().rev().fold(0.0, |sum, &word| sum * BASE + word as f64)
    }
}
