//! The definition of one weighted mean, in integers. Twin of `shaders/filter/mean.wgsl`.
//!
//! 1. A weight is split into a power of two and a factor below two.
//! 2. The values, times those powers, are aligned to the largest of them. What is shifted out
//!    leaves a sticky bit.
//! 3. The aligned values, times the factors, are added as integers, so their order does not matter.
//! 4. The sum is cut to the precision, again with a sticky bit, and kept between the least and the
//!    greatest value. That keeps a flat region flat though its weights are inexact.
//!
//! The sticky bit lets a later rounding to a narrower format act as if on the uncut sum.

use crate::spec::Format;
use crate::spec::Format::F64;
use crate::spec::filter::{CANONICAL_NAN, Precision};

/// The significant bits of [`Precision::Narrow`].
pub(super) const NARROW_BITS: u32 = 29;

/// A significand is moved up by this, so that its leading `NARROW_BITS` are its high word.
const HEADROOM: u32 = 32 + NARROW_BITS - 53;

/// The bit of the sum that a product of two leading bits sets.
const UNIT_PLACE: u32 = 2 * (NARROW_BITS - 1);

/// The bits of the f64 that equals a value of `format`, which is f16, f32 or f64.
#[inline(always)]
pub(super) fn widen(bits: u64, format: Format) -> u64 {
    match format {
        Format::F64 => bits,
        Format::F32 => f64::from(f32::from_bits(bits as u32)).to_bits(),
        _ => crate::cpu::reference::convert(bits, format, F64, &Default::default()).bits,
    }
}

fn exponent(bits: u64) -> u32 {
    (((bits & !F64.sign_bit()) >> 52) as u32).max(1)
}

fn significand(bits: u64) -> u64 {
    ((bits & !F64.sign_bit()) - (u64::from(exponent(bits) - 1) << 52)) << HEADROOM
}

/// Shifts right by any count, and sets the lowest bit if a bit that was set falls out.
fn right_sticky(number: u64, count: u32) -> u64 {
    let shifted = number >> count.min(63);
    shifted | u64::from(shifted << count.min(63) != number)
}

/// Turns the bits of an f64 into an integer that has the same order as the values, and back.
fn ordered(bits: u64) -> i64 {
    bits as i64 ^ ((bits as i64 >> 63) & i64::MAX)
}

/// One term of the sum, without its sign. Both numbers have their leading bit at bit 60 or below.
fn product(value: u64, factor: u64, precision: Precision) -> u64 {
    let high = |number: u64| number >> 32;
    let low = |number: u64| number & 0xffff_ffff;
    match precision {
        Precision::Narrow => right_sticky(value, 32) * high(factor),
        Precision::Wide => {
            high(value) * high(factor)
                + high(high(value) * low(factor))
                + high(low(value) * high(factor))
        }
    }
}

/// The mean of `terms`, each a value and its weight. `least_power` is that of the pass.
pub(super) fn mean(terms: &[(f64, f64)], least_power: f64, precision: Precision) -> f64 {
    let terms = terms.iter().map(|(value, weight)| (value.to_bits(), weight.to_bits()));
    let power = |weight: u64| exponent(weight).max(exponent(least_power.to_bits()));
    let (mut top, mut least, mut greatest) = (0, i64::MAX, i64::MIN);
    for (value, weight) in terms.clone() {
        top = top.max(exponent(value) + power(weight));
        (least, greatest) = (least.min(ordered(value)), greatest.max(ordered(value)));
    }

    let mut sum = 0;
    for (value, weight) in terms {
        let aligned = right_sticky(significand(value), top - exponent(value) - power(weight));
        let factor = significand(weight) >> (power(weight) - exponent(weight));
        let term = product(aligned, factor, precision) as i64;
        sum += if value >= F64.sign_bit() { -term } else { term };
    }

    let [bottom, ceiling] = [F64.sign_bit(), 0].map(|sign| ordered(sign | F64.infinity()));
    let mean = match (least <= bottom, greatest >= ceiling) {
        _ if least < bottom || greatest > ceiling => return CANONICAL_NAN,
        (true, true) => return CANONICAL_NAN,
        (true, false) => least,
        (false, true) => greatest,
        (false, false) => ordered(to_double(sum, top, precision)).clamp(least, greatest),
    };
    f64::from_bits(ordered(mean as u64) as u64)
}

/// The bits of the f64 for a `sum` of terms that were aligned to the exponent `top`.
fn to_double(sum: i64, top: u32, precision: Precision) -> u64 {
    let cut = |number: u64, bits: u32| match precision {
        Precision::Narrow => right_sticky(number, bits) << bits,
        Precision::Wide => number,
    };
    // A narrow sum keeps whole units of the aligned values.
    let magnitude = cut(sum.unsigned_abs(), NARROW_BITS - 1);
    if magnitude == 0 {
        return 0;
    }
    let zeros = magnitude.leading_zeros();
    let normalised = cut(magnitude << zeros, 64 - NARROW_BITS);
    let exponent = (top + 63 - UNIT_PLACE) as i32 - (F64.bias() + zeros) as i32;
    // Only a wide mean has bits to round here, and only a wide one can be subnormal.
    let rounded = (right_sticky(normalised, 9 + (1 - exponent).max(0) as u32) + 2) >> 2;
    (sum as u64 & F64.sign_bit()) | ((((exponent.max(1) - 1) as u64) << 52) + rounded)
}
