//! A value over a scale, with enough bits to round it once. Twin of `shaders/scaled/quotient.wgsl`.
//!
//! A quotient has 14 significant bits, and is rounded to odd: its last bit is set if anything was
//! lost. So it lies on the same side as the exact quotient of every number of fewer bits, and the
//! rounding to a code is the only one that shows.

use std::hint::select_unpredictable as choose;

use crate::spec::Format::F32;

/// The place of the leading bit of a value's significand, and of a quotient's.
const VALUE_PLACE: i32 = F32.fraction_bits() as i32;
pub(super) const QUOTIENT_PLACE: i32 = 13;

/// The bits below the point of a quotient in fixed point.
pub(super) const POINT: i32 = 14;

/// The largest quotient in fixed point, which is far beyond every code.
const MOST_FIXED: u32 = 1 << 26;

/// The magnitude `significand × 2^exponent`. The significand has its leading bit at `VALUE_PLACE`
/// or `QUOTIENT_PLACE`, or it is zero and the exponent is very low.
#[derive(Clone, Copy, Default)]
pub(super) struct Split {
    pub significand: u32,
    pub exponent: i32,
}

impl Split {
    /// The same magnitude over `2^exponent`.
    #[inline(always)]
    pub fn over_power_of_two(self, exponent: i32) -> Self {
        Self { exponent: self.exponent - exponent, ..self }
    }
}

/// Takes apart the bits of a finite f32, without its sign.
#[inline(always)]
pub(super) fn split(bits: u32) -> Split {
    const LEAST_EXPONENT: i32 = 1 - F32.bias() as i32 - VALUE_PLACE;
    let magnitude = (bits & !F32.sign_bit() as u32) as i32;
    let (fraction, implicit) = (F32.fraction_mask() as i32, F32.min_normal() as i32);
    // A subnormal is an integer times the smallest one. That integer becomes a float exactly.
    let normalised =
        ((magnitude & fraction) as f32).to_bits() as i32 + (LEAST_EXPONENT << VALUE_PLACE);
    let wide = choose(magnitude < implicit, normalised, magnitude);
    Split {
        significand: (wide & fraction | choose(magnitude == 0, 0, implicit)) as u32,
        exponent: (wide >> VALUE_PLACE) + LEAST_EXPONENT - 1,
    }
}

/// A scale, made ready to divide many values.
#[derive(Clone, Copy)]
pub(super) struct Divisor {
    pub scale: Split,
    /// 2^39 over the significand, rounded down.
    pub reciprocal: u32,
}

/// `bits` are those of an f32 that is positive and finite.
#[inline(always)]
pub(super) fn divisor_of(bits: u32) -> Divisor {
    let scale = split(bits);
    Divisor { scale, reciprocal: ((1 << 39) / u64::from(scale.significand)) as u32 }
}

/// Cuts a value to a quotient's 14 bits, as dividing it by 1 would.
#[inline(always)]
pub(super) fn shorten(value: Split) -> Split {
    const DROPPED: i32 = VALUE_PLACE - QUOTIENT_PLACE;
    Split {
        significand: to_odd(value.significand, DROPPED as u32),
        exponent: value.exponent + DROPPED,
    }
}

#[inline(always)]
pub(super) fn divide(value: Split, divisor: Divisor) -> Split {
    let Divisor { scale, reciprocal } = divisor;
    let smaller = (value.significand as i32) < scale.significand as i32;
    let dividend = value.significand << u32::from(smaller);
    // The estimate is right or one too low, so the remainder is small, and its low word is all of it.
    let estimate = ((dividend >> 8) * reciprocal) >> 18;
    let rest = (dividend << QUOTIENT_PLACE).wrapping_sub(estimate.wrapping_mul(scale.significand));
    let too_low = rest as i32 >= scale.significand as i32;
    let inexact = (rest != 0) & (rest != scale.significand);
    Split {
        significand: (estimate + u32::from(too_low)) | u32::from(inexact),
        exponent: value.exponent - (scale.exponent + QUOTIENT_PLACE) - i32::from(smaller),
    }
}

/// `value × factor`, rounded like a quotient. The 48 bits of the product come from 12-bit halves.
#[inline(always)]
pub(super) fn multiply(value: Split, factor: Split) -> Split {
    const HALF: u32 = 0xfff;
    let (a, b) = (value.significand, factor.significand);
    let low = (a & HALF) * (b & HALF);
    let middle = (a >> 12) * (b & HALF) + (a & HALF) * (b >> 12) + (low >> 12);
    let high = (a >> 12) * (b >> 12) + (middle >> 12);
    let dropped = (VALUE_PLACE - 1 - QUOTIENT_PLACE) as u32 + (high >> VALUE_PLACE);
    Split {
        significand: to_odd(high | ((low | middle) & HALF).min(1), dropped),
        exponent: value.exponent + factor.exponent + 24 + dropped as i32,
    }
}

/// A quotient in fixed point with `point` bits below the point, rounded to odd.
#[inline(always)]
pub(super) fn fixed_point(quotient: Split, point: i32) -> u32 {
    let shift = ((QUOTIENT_PLACE - point - quotient.exponent).max(0) as u32).min(30);
    to_odd(quotient.significand << QUOTIENT_PLACE, shift).min(MOST_FIXED)
}

/// Shifts right, and sets the last bit if that loses anything.
#[inline(always)]
fn to_odd(number: u32, shift: u32) -> u32 {
    let kept = number >> shift;
    kept | u32::from(kept << shift != number)
}
