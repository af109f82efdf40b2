//! The integers that hold one value while it is converted.

use std::ops::{BitAnd, BitOr, Not};

use crate::spec::Format;

/// A signed integer as wide as an f32 or an f64. Signed, because every instruction set can compare
/// signed lanes; the methods wrap, because an overflow check would stop vectorisation.
pub(super) trait Bits:
    Copy + Default + Ord + BitAnd<Output = Self> + BitOr<Output = Self> + Not<Output = Self>
{
    /// The float of the same width.
    const FORMAT: Format;

    /// The low bits of `bits`.
    fn of(bits: u64) -> Self;
    fn bits(self) -> u64;
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    fn left(self, count: u32) -> Self;
    fn right(self, count: u32) -> Self;

    /// Converts this integer, which is at most 2^24, to a float, and gives the float's bits. That
    /// is exact, so it neither reads the floating-point mode nor raises a flag.
    fn as_float_bits(self) -> Self;
}

macro_rules! bits {
    ($integer:ty, $unsigned:ty, $float:ty, $format:ident) => {
        impl Bits for $integer {
            const FORMAT: Format = Format::$format;

            #[inline(always)]
            fn of(bits: u64) -> Self {
                bits as Self
            }
            #[inline(always)]
            fn bits(self) -> u64 {
                self as $unsigned as u64
            }
            #[inline(always)]
            fn plus(self, other: Self) -> Self {
                self.wrapping_add(other)
            }
            #[inline(always)]
            fn minus(self, other: Self) -> Self {
                self.wrapping_sub(other)
            }
            #[inline(always)]
            fn left(self, count: u32) -> Self {
                self.wrapping_shl(count)
            }
            #[inline(always)]
            fn right(self, count: u32) -> Self {
                (self as $unsigned).wrapping_shr(count) as Self
            }
            #[inline(always)]
            fn as_float_bits(self) -> Self {
                (self as i32 as $float).to_bits() as Self
            }
        }
    };
}
bits!(i32, u32, f32, F32);
bits!(i64, u64, f64, F64);

/// WGSL's `select`: both sides are computed, so the compiler needs no branch.
#[inline(always)]
pub(super) fn select<T>(if_false: T, if_true: T, condition: bool) -> T {
    std::hint::select_unpredictable(condition, if_true, if_false)
}
