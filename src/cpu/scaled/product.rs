//! A code times its scales, as the bits of an f64. Twin of `shaders/scaled/product.wgsl`.
//!
//! An f64 holds every such product exactly, as a normal number or zero. The product is then
//! converted like any other f64, so that conversion's rounding is the only one.

use super::codes::E2M1_HALVES;
use crate::cpu::branchless::widen;
use crate::cpu::policy::Policy;
use crate::spec::Format::{self, F32, F64};
use crate::spec::{Options, ScaleFormat};

const SIGN: u64 = F64.sign_bit();
const INFINITY: u64 = F64.infinity();
const NAN: u64 = INFINITY | F64.quiet_bit();
const PLACE: u32 = F64.fraction_bits();

#[inline(always)]
pub(super) fn widen_float(bits: u32, format: Format) -> u64 {
    let sign = u64::from(bits) & format.sign_bit();
    widen((u64::from(bits) - sign) as i64, format) as u64 | sign << (F64.bits() - format.bits())
}

pub(super) fn widen_e2m1(code: u32) -> u64 {
    let value = f64::from(E2M1_HALVES >> (4 * (code & 7)) & 15) / 2.0;
    value.to_bits() | u64::from(code >> 3) << 63
}

#[inline(always)]
pub(super) fn widen_scale(bits: u32, format: ScaleFormat) -> u64 {
    match format {
        ScaleFormat::E8M0 if bits == format.nan() => NAN,
        ScaleFormat::E8M0 => u64::from(bits + F64.bias() - F32.bias()) << PLACE,
        ScaleFormat::Float(format) => widen_float(bits, format),
    }
}

/// `code × scale`, where `code` has at most 4 significant bits and `scale` 28.
pub(super) fn product(code: u64, scale: u64) -> u64 {
    special_product(code, scale).unwrap_or_else(|| {
        let bits = (significand(code) >> (PLACE - 3)) * (significand(scale) >> (PLACE - 27));
        let carry = bits >> 31;
        let fraction = bits << (u64::from(PLACE) - 30 - carry) & F64.fraction_mask();
        let field = field(code) + field(scale) + carry - u64::from(F64.bias());
        (code ^ scale) & SIGN | field << PLACE | fraction
    })
}

/// `value / divisor`, where both have at most 24 significant bits, and whether that is inexact.
///
/// If the result is to be an f64, it is rounded here as the options say. Otherwise it is rounded to
/// odd, so that the rounding to `to` is the only one that shows.
pub(super) fn quotient(value: u64, divisor: u64, to: Format, options: &Options) -> (u64, bool) {
    let reciprocal = match divisor & !SIGN {
        0 | INFINITY => divisor ^ INFINITY,
        _ => divisor,
    };
    if let Some(special) = special_product(value, reciprocal) {
        return (special, false);
    }
    let smaller = significand(value) < significand(divisor);
    let divisor_bits = significand(divisor) >> (PLACE - 23);
    let (mut bits, mut rest) = (0, significand(value) >> (PLACE - 23) << u32::from(smaller));
    // One bit above the point and 56 below, eight at a time, as a shader must.
    for shift in [0, 8, 8, 8, 8, 8, 8, 8] {
        (bits, rest) =
            ((bits << shift) + (rest << shift) / divisor_bits, (rest << shift) % divisor_bits);
    }
    let (bits, sign) = (bits | rest.min(1), (value ^ divisor) & SIGN);
    let rounded = match to {
        F64 => Policy::new(to, options).round(bits as i64, 4, sign != 0).magnitude as u64,
        _ => bits >> 4 | rest.min(1),
    };
    let field = field(value) + u64::from(F64.bias()) - field(divisor) - u64::from(smaller);
    (sign | field << PLACE | rounded & F64.fraction_mask(), rest != 0)
}

/// The product if either side is zero or not finite. Processors differ in the NaN that they give,
/// so we say which: a code that is a NaN stays, and any other NaN is the positive quiet one.
fn special_product(code: u64, scale: u64) -> Option<u64> {
    let (a, b, sign) = (code & !SIGN, scale & !SIGN, (code ^ scale) & SIGN);
    match (a.min(b), a.max(b)) {
        _ if a > INFINITY => Some(code),
        _ if b > INFINITY => Some(NAN),
        (0, INFINITY) => Some(NAN),
        (_, INFINITY) => Some(sign | INFINITY),
        (0, _) => Some(sign),
        _ => None,
    }
}

fn significand(bits: u64) -> u64 {
    bits & F64.fraction_mask() | F64.min_normal()
}

fn field(bits: u64) -> u64 {
    (bits & !SIGN) >> PLACE
}
