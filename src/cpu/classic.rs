//! The fields of f16 and f32, by the names that the two classic methods use, and the loop that
//! runs either. Twin of `shaders/classic.wgsl`.

use super::policy::{Policy, RoundedMagnitude, in_blocks};
use crate::spec::Format::{F16, F32};
use crate::spec::{Counting, Pair, Report};

pub(super) const F16_FRACTION_BITS: u32 = F16.fraction_bits();
pub(super) const F16_IMPLICIT_BIT: u32 = F16.min_normal() as u32;
pub(super) const F16_TOP_EXPONENT: u32 = F16.top_exponent();
pub(super) const F16_INFINITY: u32 = F16.infinity() as u32;
pub(super) const F16_SIGN_BIT: u32 = F16.sign_bit() as u32;

pub(super) const F32_FRACTION_BITS: u32 = F32.fraction_bits();
pub(super) const F32_IMPLICIT_BIT: u32 = F32.min_normal() as u32;
pub(super) const F32_TOP_EXPONENT: u32 = F32.top_exponent();
pub(super) const F32_INFINITY: u32 = F32.infinity() as u32;
pub(super) const F32_SIGN_BIT: u32 = F32.sign_bit() as u32;

pub(super) const EXTRA_BITS: u32 = F32_FRACTION_BITS - F16_FRACTION_BITS;
pub(super) const REBIAS: u32 = F32.bias() - F16.bias();

/// A shift that leaves nothing of a significand, and less than half a unit to round.
pub(super) const SHIFT_ALL_OUT: u32 = F32_FRACTION_BITS + 2;

/// Runs a classic method over f16 ↔ f32, one at a time.
pub(super) fn convert(
    pair: &Pair,
    source: &[u8],
    target: &mut [u8],
    narrow_one: impl Fn(u32, &Policy<i32>) -> RoundedMagnitude<i32>,
    widen_one: impl Fn(u32) -> u32,
) -> Report {
    let policy = Policy::new(pair.to, &pair.options);
    in_blocks(pair, source, target, |source, target| match pair.from == F32 {
        true => policy.convert_each::<4, 2>(source, target, F32, F16, Counting::On, |bits| {
            ((bits as u32 & !F32_SIGN_BIT) as i32, narrow_one(bits as u32, &policy))
        }),
        false => policy.convert_each::<2, 4>(source, target, F16, F32, Counting::On, |bits| {
            let magnitude = (widen_one(bits as u32) & !F32_SIGN_BIT) as i32;
            (magnitude, RoundedMagnitude::exact(magnitude))
        }),
    })
}
