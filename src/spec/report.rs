//! What a conversion lost.

use std::iter::Sum;
use std::ops::AddAssign;

/// Exact counts of what a conversion met and lost, the same on every device.
///
/// Reports add up with `+=` and `sum`.
///
/// ```
/// use halfpipe::{Converter, Device, Options, f16};
///
/// let converter = Converter::new(Device::Cpu)?;
/// let mut halves = [f16::ZERO; 3];
/// let floats = [1.0f32, 1e-9, 83456.0];
/// let report = converter.convert_with_report(&floats, &mut halves, &Options::default())?;
/// assert_eq!((report.inexact, report.underflowed, report.overflowed), (2, 1, 1));
/// assert_eq!(report.max_magnitude, 83456.0);
/// # Ok::<(), halfpipe::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// Values converted. Values that were kept, copied or added as padding are not counted.
    pub values: u64,
    /// Finite inputs whose result has another value.
    pub inexact: u64,
    /// Finite inputs that, rounded with an unlimited exponent, pass the largest finite value,
    /// whatever the overflow policy.
    pub overflowed: u64,
    /// Finite non-zero inputs that became zero.
    pub underflowed: u64,
    /// NaNs in the input.
    pub nans: u64,
    /// Infinities in the input.
    pub infinities: u64,
    /// The largest magnitude among the finite inputs, or zero if there were none.
    pub max_magnitude: f64,
}

impl Report {
    /// This report, with the NaNs, infinities and largest magnitude of `input`. It is for filtered
    /// values, where users want those three of the source and not of the means.
    pub(crate) fn with_input(self, input: Self) -> Self {
        let Self { nans, infinities, max_magnitude, .. } = input;
        Self { nans, infinities, max_magnitude, ..self }
    }
}

impl AddAssign for Report {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.values += other.values;
        self.inexact += other.inexact;
        self.overflowed += other.overflowed;
        self.underflowed += other.underflowed;
        self.nans += other.nans;
        self.infinities += other.infinities;
        // Magnitudes order as their bits do, and no floating-point mode can disturb that.
        self.max_magnitude =
            f64::from_bits(self.max_magnitude.to_bits().max(other.max_magnitude.to_bits()));
    }
}

impl Sum for Report {
    fn sum<I: Iterator<Item = Self>>(reports: I) -> Self {
        let mut total = Self::default();
        reports.for_each(|report| total += report);
        total
    }
}
