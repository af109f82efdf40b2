//! The twin of `shaders/lighting/numbers.wgsl`.

use crate::cpu::numbers::{Int, SimdI32, int};

/// The fixed-point logarithm grows by this much for each doubling.
pub(super) const STOP: i32 = 1 << 15;

/// The logarithm of each positive value, linear between powers of two.
///
/// The processor finds the leading bit by converting to a float. A zero 16 bits below that bit stops
/// any carry of the conversion's rounding from reaching the bits that are kept.
#[inline(always)]
pub(super) fn log_of<S: SimdI32>(value: Int<S>) -> Int<S> {
    let guarded = value & (int(-1) - (value >> 16));
    (Int(guarded.0.float_bits()) >> 8) - 127 * STOP
}

/// The first group whose parents have this `depth`, which is the number of groups above it.
#[inline(always)]
pub(super) fn first_group(depth: u32) -> usize {
    0x5555_5555 & ((1 << (2 * depth)) - 1)
}
