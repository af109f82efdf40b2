//! Rounds a quotient to a code: to nearest even, saturating. Twin of `shaders/scaled/codes.wgsl`.

use super::quotient::{POINT, QUOTIENT_PLACE, Split, fixed_point};
use crate::spec::Format::F8E4M3;

/// The eight magnitudes of e2m1 in halves, a nibble each from the low end.
pub(super) const E2M1_HALVES: u32 = 0xc864_3210;

/// One rounded magnitude.
#[derive(Clone, Copy)]
pub(super) struct Coded {
    pub code: u32,
    /// The quotient, and what the code stands for, both in fixed point.
    pub wanted: u32,
    pub stored: u32,
    /// Whether the quotient, rounded with an unlimited exponent, passes the largest code.
    pub saturated: bool,
}

#[inline(always)]
pub(super) fn e4m3(quotient: Split) -> Coded {
    const FRACTION_BITS: i32 = F8E4M3.fraction_bits() as i32;
    const LEAST_BINADE: i32 = 1 - F8E4M3.bias() as i32;
    const LARGEST: u32 = F8E4M3.max_finite() as u32;
    let wanted = fixed_point(quotient, POINT);
    // Subnormals are spaced as the least binade is, and everything from 2^9 up saturates.
    let binade = (quotient.exponent + QUOTIENT_PLACE).clamp(LEAST_BINADE, 9);
    let step = (binade + POINT - FRACTION_BITS) as u32;
    let steps = (wanted + (1 << (step - 1)) - 1 + (wanted >> step & 1)) >> step;
    let code = steps + ((binade - LEAST_BINADE) << FRACTION_BITS) as u32;
    Coded {
        code: code.min(LARGEST),
        wanted,
        stored: (steps << step).min(448 << POINT),
        saturated: code as i32 > LARGEST as i32,
    }
}

/// The code for `quotient / multiple`, where `multiple` is a whole number from 1 to 15.
#[inline(always)]
pub(super) fn e2m1(quotient: Split, multiple: u32) -> Coded {
    let wanted = fixed_point(quotient, POINT);
    let quarter = (multiple << (POINT - 2)) as i32;
    let above = |quarters: i32| u32::from(wanted as i32 > quarters * quarter);
    let from = |quarters: i32| u32::from(wanted as i32 > quarters * quarter - 1);
    // The midpoints between the codes. A tie passes one only if that leads to an even code.
    let code = above(1) + from(3) + above(5) + from(7) + above(10) + from(14) + above(20);
    let halves = E2M1_HALVES >> (4 * code) & 15;
    Coded { code, wanted, stored: halves * 2 * quarter as u32, saturated: from(28) == 1 }
}
