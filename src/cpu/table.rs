//! Jeroen van der Zijp's look-up method, from "Fast Half Float Conversions" (2008). Twin of
//! `shaders/table.wgsl`, which binds these same tables.
//!
//! As published it truncates. Here the bits that the shift drops go on to the rounding.

use super::classic::*;
use super::policy::{Policy, RoundedMagnitude};

/// The five tables, laid out as the shader's `HalfpipeTables`.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Tables {
    /// By offset plus f16 fraction: renormalised subnormals, then normal fractions.
    fraction: [u32; 2048],
    /// By f16 sign and exponent: the f32 sign and exponent to add.
    exponent: [u32; 64],
    /// By f16 sign and exponent: which half of `fraction` to use.
    offset: [u32; 64],
    /// By f32 sign and exponent: the f16 bits of that power of two.
    base: [u32; 512],
    /// By f32 sign and exponent: how far the fraction moves right.
    shift: [u32; 512],
}

pub(crate) static TABLES: Tables = Tables::compute();

impl Tables {
    const fn compute() -> Self {
        let mut tables = Self {
            fraction: [0; 2048],
            exponent: [0; 64],
            offset: [0; 64],
            base: [0; 512],
            shift: [0; 512],
        };
        let mut index = 0;
        while index < tables.fraction.len() {
            tables.fraction[index] = fraction_entry(index as u32);
            if index < tables.exponent.len() {
                (tables.exponent[index], tables.offset[index]) = widening_entry(index as u32);
            }
            if index < tables.base.len() {
                (tables.base[index], tables.shift[index]) = narrowing_entry(index as u32);
            }
            index += 1;
        }
        tables
    }
}

const fn fraction_entry(index: u32) -> u32 {
    if index == 0 {
        0
    } else if index < F16_IMPLICIT_BIT {
        let steps = F16_FRACTION_BITS - index.ilog2();
        (index << (steps + EXTRA_BITS)) + ((REBIAS - steps) << F32_FRACTION_BITS)
    } else {
        ((index - F16_IMPLICIT_BIT) << EXTRA_BITS) + (REBIAS << F32_FRACTION_BITS)
    }
}

/// The exponent and the offset.
const fn widening_entry(index: u32) -> (u32, u32) {
    let sign = if index > F16_TOP_EXPONENT { F32_SIGN_BIT } else { 0 };
    match index & F16_TOP_EXPONENT {
        0 => (sign, 0),
        F16_TOP_EXPONENT => {
            (sign | (F32_TOP_EXPONENT - REBIAS) << F32_FRACTION_BITS, F16_IMPLICIT_BIT)
        }
        field => (sign | field << F32_FRACTION_BITS, F16_IMPLICIT_BIT),
    }
}

/// The base and the shift.
const fn narrowing_entry(index: u32) -> (u32, u32) {
    let sign = if index > F32_TOP_EXPONENT { F16_SIGN_BIT } else { 0 };
    let field = index & F32_TOP_EXPONENT;
    if field + F16_FRACTION_BITS < REBIAS {
        (sign, SHIFT_ALL_OUT)
    } else if field <= REBIAS {
        let steps = REBIAS + 1 - field;
        (sign | F16_IMPLICIT_BIT >> steps, EXTRA_BITS + steps)
    } else if field < REBIAS + F16_TOP_EXPONENT {
        (sign | (field - REBIAS) << F16_FRACTION_BITS, EXTRA_BITS)
    } else if field < F32_TOP_EXPONENT {
        (sign | F16_INFINITY, SHIFT_ALL_OUT)
    } else {
        (sign | F16_INFINITY, EXTRA_BITS)
    }
}

#[inline]
pub(super) fn widen_one(bits: u32) -> u32 {
    let index = (bits >> F16_FRACTION_BITS) as usize;
    let fraction = bits & (F16_IMPLICIT_BIT - 1);
    TABLES.fraction[(TABLES.offset[index] + fraction) as usize] + TABLES.exponent[index]
}

#[inline]
pub(super) fn narrow_one(bits: u32, policy: &Policy<i32>) -> RoundedMagnitude<i32> {
    let index = bits >> F32_FRACTION_BITS;
    let fraction = bits & (F32_IMPLICIT_BIT - 1);
    let shift = TABLES.shift[index as usize];
    let truncated = TABLES.base[index as usize] + (fraction >> shift);

    // Round by the bits that were shifted out, below the last one that stayed.
    let field = index & F32_TOP_EXPONENT;
    let significand = fraction | field.min(1) << F32_FRACTION_BITS;
    let shifted_out = if field == F32_TOP_EXPONENT { 0 } else { significand & ((1 << shift) - 1) };
    let last = truncated & 1;
    let rounded =
        policy.round((last << shift | shifted_out) as i32, shift, truncated >= F16_SIGN_BIT);
    RoundedMagnitude::new(
        ((truncated & !F16_SIGN_BIT) - last) as i32 + rounded.magnitude,
        rounded.dropped,
    )
}
