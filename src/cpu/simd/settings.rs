//! The options as the vector loops take them, and which values those loops may convert.

use super::vector::{Direction, Vector};
use crate::spec::Format::{F16, F32, F64};
use crate::spec::{Counting, Format, Nan, Overflow, Pair, Rounding, Subnormals};

/// All of an f32 but its sign.
pub(super) const MAGNITUDE: u32 = F32.sign_bit() as u32 - 1;

/// The kinds of loop.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LoopKind {
    /// To nearest even, keeping subnormals.
    Default,
    /// To f16 in any direction, by the processor's own conversion, keeping subnormals.
    Directed,
    /// Whatever the options say.
    General,
}

/// What one loop converts. Each loop is compiled with the first four fields as constants.
#[derive(Clone, Copy)]
pub(super) struct Settings {
    pub from: Format,
    pub to: Format,
    pub kind: LoopKind,
    pub counting: Counting,
    pub direction: Direction,
    /// 1 if ties round away from zero. It is ORed into a value's last bit, which rounding drops.
    /// That moves a tie outward, and moves no other value across a tie.
    pub away: u32,
    /// The f32 magnitude below which a result becomes zero.
    pub flush_below: u32,
    /// The largest *ordinary* magnitude, as an f32: one that meets no policy but `flush`, and that
    /// counts as nothing worse than inexact or underflowed.
    pub limit: u32,
}

impl Settings {
    pub fn new(pair: &Pair, counting: Counting, narrows_in_any_direction: bool) -> Self {
        let Pair { from, to, options } = *pair;
        let rounding = if narrows(from, to) { options.rounding } else { Rounding::NearestEven };
        let direction = match rounding {
            Rounding::NearestEven | Rounding::NearestAway => Direction::NearestEven,
            Rounding::TowardZero | Rounding::Truncate => Direction::TowardZero,
            Rounding::Up => Direction::Up,
            Rounding::Down => Direction::Down,
        };
        let away = rounding == Rounding::NearestAway;
        let flush = options.subnormals == Subnormals::Flush && reaches_subnormals(from, to);
        let kind = match direction {
            _ if away || flush => LoopKind::General,
            Direction::NearestEven => LoopKind::Default,
            _ if to == F16 && narrows_in_any_direction => LoopKind::Directed,
            _ => LoopKind::General,
        };

        // The default loops overflow as IEEE 754 does, and the processor quiets a NaN.
        let as_ieee = (kind, counting, options.overflow)
            == (LoopKind::Default, Counting::Off, Overflow::Ieee)
            && from.has_infinity()
            && to.size() > 1;
        let by_processor = from != to && [from, to].iter().all(|it| matches!(it, F16 | F32 | F64));
        let limit = match as_ieee {
            true if by_processor && options.nan == Nan::Quiet => MAGNITUDE,
            true => F32.infinity() as u32,
            false => largest(from).min(largest(to)),
        };
        let flush_below = if flush { min_normal(to) } else { 0 };
        Self { from, to, kind, counting, direction, away: away.into(), flush_below, limit }
    }

    /// Whether the processor's own conversion to halves does the rounding.
    #[inline(always)]
    pub fn rounds_by_processor<V: Vector>(&self) -> bool {
        self.to == F16 && (self.kind != LoopKind::General || V::NARROWS_IN_ANY_DIRECTION)
    }

    /// The largest f16 result that is sure to come from an ordinary value, if checking the results
    /// can replace checking the inputs. That takes half as many operations.
    #[inline(always)]
    pub fn limit_of_halves<V: Vector>(&self) -> Option<u64> {
        let shows = self.rounds_by_processor::<V>()
            && self.counting == Counting::Off
            && self.from.has_infinity();
        shows.then_some(match self.limit {
            MAGNITUDE => F16.sign_bit() - 1,
            limit if limit == F32.infinity() as u32 => F16.infinity(),
            _ => F16.max_finite() - 1,
        })
    }

    /// Whether the results alone can show that a step changes no count but that of inexact values.
    /// Steps of bf16 would reach the largest value too often.
    #[inline(always)]
    pub fn has_quick_steps(&self) -> bool {
        (self.from, self.to, self.kind, self.counting)
            == (F32, F16, LoopKind::Default, Counting::On)
    }

    /// Whether a double below f32's normal range must go to the branchless loops. Narrowing it to
    /// f32 rounds it an extra time. That is harmless only if nothing is counted, and either f32 is
    /// the target or the value is far too small for the target.
    #[inline(always)]
    pub fn avoids_tiny_doubles(&self) -> bool {
        let harmless = self.kind == LoopKind::Default && self.counting == Counting::Off;
        self.from == F64 && (!harmless || self.to == Format::Bf16)
    }
}

/// Whether `from` has values that `to` cannot hold.
#[inline(always)]
pub(super) const fn narrows(from: Format, to: Format) -> bool {
    to.exponent_bits() < from.exponent_bits() || to.fraction_bits() < from.fraction_bits()
}

/// Whether some value of `from` can become a subnormal of `to`.
pub(super) const fn reaches_subnormals(from: Format, to: Format) -> bool {
    to.exponent_bits() <= from.exponent_bits()
}

/// The f32 bits of 2^`exponent`.
#[inline(always)]
pub(super) const fn power_of_two(exponent: i32) -> u32 {
    F32.bias().wrapping_add_signed(exponent) << F32.fraction_bits()
}

/// The smallest normal value of a format no wider than f32, as an f32.
#[inline(always)]
pub(super) const fn min_normal(format: Format) -> u32 {
    power_of_two(1 - format.bias() as i32)
}

/// The largest value of `format` that an f32 holds, as one.
fn largest(format: Format) -> u32 {
    let format = if format == F64 { F32 } else { format };
    let aligned = format.max_finite() << (F32.fraction_bits() - format.fraction_bits());
    aligned as u32 + power_of_two(-(format.bias() as i32))
}
