//! The classic OGRE-style routine: split the fields, then take one branch for each class of value.
//! Twin of `shaders/branching.wgsl`.
//!
//! Where the classic one shifts bits out, this one rounds them; with `truncate` the two agree.

use super::classic::*;
use super::policy::{Policy, RoundedMagnitude};

/// The f32 magnitude of a half.
#[inline]
pub(super) fn widen_one(bits: u32) -> u32 {
    let field = (bits >> F16_FRACTION_BITS) & F16_TOP_EXPONENT;
    let mut fraction = bits & (F16_IMPLICIT_BIT - 1);

    if field == 0 && fraction == 0 {
        0
    } else if field == 0 {
        // Subnormal: shift until the implicit bit appears.
        let mut exponent = REBIAS + 1;
        while fraction & F16_IMPLICIT_BIT == 0 {
            fraction <<= 1;
            exponent -= 1;
        }
        exponent << F32_FRACTION_BITS | (fraction - F16_IMPLICIT_BIT) << EXTRA_BITS
    } else if field < F16_TOP_EXPONENT {
        (field + REBIAS) << F32_FRACTION_BITS | fraction << EXTRA_BITS
    } else if fraction == 0 {
        F32_INFINITY
    } else {
        F32_INFINITY | fraction << EXTRA_BITS
    }
}

#[inline]
pub(super) fn narrow_one(bits: u32, policy: &Policy<i32>) -> RoundedMagnitude<i32> {
    let negative = bits >= F32_SIGN_BIT;
    let field = (bits >> F32_FRACTION_BITS) & F32_TOP_EXPONENT;
    let fraction = bits & (F32_IMPLICIT_BIT - 1);
    let round = |significand: u32, shift| policy.round(significand as i32, shift, negative);

    if field + F16_FRACTION_BITS < REBIAS {
        // Zero, or too small to be anything else unless rounding is directed.
        round(field | fraction, SHIFT_ALL_OUT)
    } else if field <= REBIAS {
        // Subnormal.
        round(F32_IMPLICIT_BIT | fraction, EXTRA_BITS + REBIAS + 1 - field)
    } else if field < REBIAS + F16_TOP_EXPONENT {
        // Normal.
        round((field - REBIAS) << F32_FRACTION_BITS | fraction, EXTRA_BITS)
    } else if field < F32_TOP_EXPONENT {
        // Overflow.
        RoundedMagnitude::new(F16_INFINITY as i32, 1)
    } else if fraction == 0 {
        RoundedMagnitude::exact(F16_INFINITY as i32)
    } else {
        RoundedMagnitude::exact((F16_INFINITY | fraction >> EXTRA_BITS) as i32)
    }
}
