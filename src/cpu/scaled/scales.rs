//! The rules that choose a scale. Twin of `shaders/scaled/scales.wgsl`.
//!
//! `largest` is always the bits of a block's or a tensor's largest magnitude, as a finite f32.

use super::codes::e4m3;
use super::quotient::{Split, divide, divisor_of, fixed_point, split};
use crate::spec::Format::{self, F8E4M3, F32};
use crate::spec::{CodeFormat, ScaleRule};

/// The E8M0 scale of an MX block.
#[inline(always)]
pub(super) fn mx_scale(largest: u32, codes: CodeFormat, rule: ScaleRule) -> u32 {
    // The exponent of the largest code, its fraction bits, and its fraction as an f32 has it.
    let (top, fraction_bits, fraction) = match codes {
        CodeFormat::E2M1 => (2, 1, 0x40_0000),
        CodeFormat::Float(_) => (8, 3, 0x60_0000),
    };
    // Adding this carries into the exponent exactly when the rule takes the next power of two.
    let increment = match rule {
        ScaleRule::Even => F32.quiet_bit() as u32 >> fraction_bits,
        ScaleRule::Up => F32.fraction_mask() as u32 - fraction,
        _ => 0,
    };
    ((largest + increment) >> F32.fraction_bits()).saturating_sub(top)
}

/// The scale of an fp8 block, in `format`.
#[inline(always)]
pub(super) fn fp8_scale(largest: u32, format: Format) -> u32 {
    ratio(largest, 448f32.to_bits(), format)
}

/// NVFP4's f32 scale for a whole tensor. 2688 is the largest code times the largest block scale.
pub(crate) fn tensor_scale(largest: u32, divides: bool) -> u32 {
    match (largest, divides) {
        (0, _) => F32.one() as u32,
        (_, false) => ratio(largest, 2688f32.to_bits(), F32),
        (_, true) => ratio(2688f32.to_bits(), largest, F32),
    }
}

/// The quotient of two f32 as a scale: the nearest value of `format`, or the next one up if that is
/// subnormal, and never zero or infinite.
#[inline(always)]
fn ratio(dividend: u32, divisor: u32, format: Format) -> u32 {
    const PLACE: i32 = 25;
    let (dividend, divisor) = (split(dividend), split(divisor));
    let smaller = dividend.significand < divisor.significand;
    let binade = dividend.exponent - divisor.exponent - i32::from(smaller);
    // The shader has no 64-bit integers, and gets the same bits by long division.
    let shifted = u64::from(dividend.significand << u32::from(smaller)) << (PLACE - 1);
    let whole = (shifted / u64::from(divisor.significand)) as u32;
    let quotient =
        whole << 1 | u32::from(whole.wrapping_mul(divisor.significand) != shifted as u32);

    let (least, fraction_bits) = (1 - format.bias() as i32, format.fraction_bits());
    let shift = (PLACE - fraction_bits as i32 + (least - binade).max(0)).min(30);
    let mask = (1 << shift) - 1;
    let increment = if binade < least { mask } else { (mask >> 1) + (quotient >> shift & 1) };
    let binades = (binade - least).clamp(0, 2 * format.bias() as i32) as u32;
    ((binades << fraction_bits) + ((quotient + increment) >> shift))
        .clamp(1, format.max_finite() as u32)
}

/// A positive e4m3 scale as `significand × 2^exponent`, with a significand from 1 to 15.
#[inline(always)]
pub(super) fn split_e4m3(scale: u32) -> Split {
    let binades = (scale >> 3).saturating_sub(1);
    Split { significand: scale - (binades << 3), exponent: binades as i32 - 9 }
}

/// The e4m3 nearest to a sixth of `largest`, which is here a quotient by the tensor's scale.
#[inline(always)]
pub(super) fn nearest_scale(largest: Split) -> u32 {
    let value = Split { significand: largest.significand << 10, exponent: largest.exponent - 10 };
    e4m3(divide(value, divisor_of(6f32.to_bits()))).code.max(1)
}

/// Lengths count in 128ths of the last place of the nearest scale, so that they fit 14 bits.
const SEARCH_POINT: i32 = 7;

/// A value's magnitude in the search's units. `quotient` is the value divided by the tensor's
/// scale.
#[inline(always)]
pub(super) fn search_length(quotient: Split, nearest: u32) -> i16 {
    let steps = fixed_point(quotient.over_power_of_two(split_e4m3(nearest).exponent), SEARCH_POINT);
    steps.min((1 << 14) - 1) as i16
}

/// The steps from the nearest scale that the search tries. On a tie the earlier wins.
pub(super) const SEARCH_STEPS: [i32; 8] = [0, -1, 1, 2, 3, 4, 5, 6];

/// The scale that lies `step` from `nearest`, and the length that the code 0.5 has under it.
#[inline(always)]
pub(super) fn search_candidate(nearest: u32, step: i32) -> (u32, i16) {
    let scale = ((nearest as i32 + step).max(1) as u32).min(F8E4M3.max_finite() as u32);
    let (parts, unit) = (split_e4m3(scale), split_e4m3(nearest).exponent);
    (scale, (parts.significand << (SEARCH_POINT - 1 + parts.exponent - unit)) as i16)
}

/// The distance from `length` to the nearest e2m1 value, where the value 0.5 has the length `half`.
/// `|x − midpoint|` maps two values onto one, so a few such folds replace a search.
#[inline(always)]
pub(super) fn distance(length: i16, half: i16) -> i16 {
    let fold = |length: i16, halves: i16| (length - halves * half).abs();
    let to_0_2_4_6 = fold(fold(fold(length, 6), 4), 2);
    let to_1_3 = fold(fold(length, 4), 2);
    let to_halves = fold(fold(length, 2), 1);
    to_0_2_4_6.min(to_1_3).min(to_halves)
}
