//! Quantises a strip of ordinary values to e4m3 with the processor's floats. The results are those
//! of the integer twins in `quotient` and `codes`, for half the instructions.
//!
//! Adding a power of two and taking it away again rounds a number to that power's last place. The
//! processor must round to nearest even and keep subnormals, as under `run_floats`.

use std::hint::select_unpredictable as choose;

use super::codes::Coded;
use super::quotient::{POINT, QUOTIENT_PLACE};
use crate::spec::Format::{F8E4M3, F32};

const PLACE: u32 = F32.fraction_bits();
const EXPONENT: u32 = F32.infinity() as u32;

/// The bits of the smallest ordinary scale. Under a smaller one a remainder could underflow.
pub(super) const LEAST_SCALE: u32 = power(-100);

/// The bits of 2^exponent.
const fn power(exponent: i32) -> u32 {
    ((exponent + F32.bias() as i32) as u32) << PLACE
}

/// Rounds `magnitude / scale`. If the result is `saturated`, its other fields mean nothing, and the
/// twins must do the work. That includes a NaN or an infinity.
#[inline(always)]
pub(super) fn e4m3_by_floats(magnitude: f32, scale: f32) -> Coded {
    let quotient = magnitude / scale;
    // Dividing never rounds up to a power of two, so this is the exact quotient's binade.
    let binade = quotient.to_bits() & EXPONENT;
    let in_binade = |least: i32, above: i32| {
        f32::from_bits(binade.max(power(least)).wrapping_add_signed(above << PLACE))
    };

    // To round to odd, take the nearest even number of steps, and one more step towards the exact
    // quotient unless that is it. A fused multiply-add gives the remainder's sign exactly.
    let least = QUOTIENT_PLACE - POINT;
    let step = in_binade(least, -QUOTIENT_PLACE);
    let shifter = in_binade(least, PLACE as i32 + 1 - QUOTIENT_PLACE);
    let even = (quotient + shifter) - shifter;
    let remainder = (-even).mul_add(scale, magnitude);
    let wanted = choose(remainder == 0.0, even, even + step.copysign(remainder));

    const FRACTION_BITS: u32 = F8E4M3.fraction_bits();
    const LEAST_BINADE: i32 = 1 - F8E4M3.bias() as i32;
    let shifter = in_binade(LEAST_BINADE, (PLACE - FRACTION_BITS) as i32);
    let shifted = wanted + shifter;
    let binades = binade.saturating_sub(power(LEAST_BINADE)) >> (PLACE - FRACTION_BITS);
    Coded {
        code: shifted.to_bits().wrapping_sub(shifter.to_bits()).wrapping_add(binades),
        wanted: fixed_point(wanted),
        stored: fixed_point(shifted - shifter),
        // 464 is half-way from the largest code to the next that there would be.
        saturated: quotient.to_bits() >= 464f32.to_bits(),
    }
}

/// A multiple of 2^-POINT below 512, as a count of those.
#[inline(always)]
fn fixed_point(number: f32) -> u32 {
    const SHIFTER: u32 = power(PLACE as i32 - POINT);
    (number + f32::from_bits(SHIFTER)).to_bits() & F32.fraction_mask() as u32
}
