//! What the values of a picture's channel are like.

use std::ops::AddAssign;

/// Facts about the finite values of level 0, before they are rounded. Missing data takes no part.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Survey {
    pub least: f64,
    pub greatest: f64,
    pub has_fractions: bool,
    /// The sum of the magnitudes, the part of it that negative values make up, and the part that
    /// lies above the target's largest value.
    pub magnitude: f64,
    pub negative: f64,
    pub excess: f64,
    /// Whether rounding then changed any value.
    pub is_inexact: bool,
}

impl Default for Survey {
    fn default() -> Self {
        Self {
            least: f64::INFINITY,
            greatest: f64::NEG_INFINITY,
            has_fractions: false,
            magnitude: 0.0,
            negative: 0.0,
            excess: 0.0,
            is_inexact: false,
        }
    }
}

impl AddAssign for Survey {
    fn add_assign(&mut self, other: Self) {
        self.least = self.least.min(other.least);
        self.greatest = self.greatest.max(other.greatest);
        self.has_fractions |= other.has_fractions;
        self.magnitude += other.magnitude;
        self.negative += other.negative;
        self.excess += other.excess;
        self.is_inexact |= other.is_inexact;
    }
}
