//! The stages of the vector loop. An ordinary value is read as an f32, rounded to the target's
//! precision while still an f32, and then written, which is exact.
//!
//! # Safety
//!
//! Every function needs `V`'s instruction set and a `StandardMode`, and a pointer that is valid
//! for the values that it moves. Nothing here holds a closure, which would be compiled without the
//! instruction set.

use super::settings::{LoopKind, MAGNITUDE, Settings, min_normal, narrows, power_of_two};
use super::stores::Stores;
use super::vector::{Direction, Vector};
use crate::spec::Format::{self, Bf16, F8E4M3, F8E5M2, F16, F32, F64};

/// The fraction bits of an f64 that an f32 has no place for.
pub(super) const BELOW_F32: u64 = F64.fraction_mask() >> F32.fraction_bits();

/// The bits that an f32 has and a bf16 has not.
const BELOW_BF16: u32 = F32.fraction_bits() - Bf16.fraction_bits();

/// A lane that has `bits` in both of its 16-bit halves.
pub(super) const fn shorts(bits: u64) -> u32 {
    (bits << 16 | bits) as u32
}

/// How an 8-bit format maps onto f16: the shift of its fraction, and the difference of the biases.
#[inline(always)]
const fn as_half(format: Format) -> (u32, i32) {
    (F16.fraction_bits() - format.fraction_bits(), (F16.bias() - format.bias()) as i32)
}

/// Two vectors of floats, from any format but f64.
#[inline(always)]
pub(super) unsafe fn read<V: Vector>(from: Format, input: *const u8) -> [V; 2] {
    // SAFETY: passed on from the caller.
    unsafe {
        let second = input.add(V::LANES * from.size());
        match from {
            F16 => [V::load_halves(input), V::load_halves(second)],
            Bf16 => {
                [V::load_shorts(input).left(BELOW_BF16), V::load_shorts(second).left(BELOW_BF16)]
            }
            F8E5M2 => V::load_bytes(input).left(as_half(from).0).widen_halves(),
            F8E4M3 => {
                // A half has one more exponent bit, so move the sign up one place by adding it to
                // itself.
                let (bytes, (shift, exponent)) = (V::load_bytes(input), as_half(from));
                let spread = bytes.add(bytes.and(V::splat(shorts(from.sign_bit()))));
                let [low, high] = spread.left(shift).widen_halves();
                let scale = V::splat(power_of_two(exponent));
                [low.times(scale), high.times(scale)]
            }
            F32 => [V::load(input), V::load(second)],
            F64 => unreachable!("doubles are read by `Seen::read_doubles`"),
        }
    }
}

/// Makes doubles ready to become floats, which rounds them to nearest even.
#[inline(always)]
pub(super) unsafe fn prepare_doubles<V: Vector>(settings: &Settings, doubles: V) -> V {
    // SAFETY: passed on from the caller.
    unsafe {
        let below = V::splat_doubles(BELOW_F32);
        let increment = match settings.direction {
            // Round to odd: set the last bit that stays if any below it is set. Then the rounding
            // to a shorter format is the only one that shows.
            _ if settings.to != F32 => {
                return doubles.or(doubles.and(below).add(below)).and_not(below);
            }
            Direction::NearestEven => return doubles.or(V::splat_doubles(settings.away.into())),
            Direction::TowardZero => V::splat(0),
            Direction::Up => below.and_not(doubles.negative_doubles()),
            Direction::Down => below.and(doubles.negative_doubles()),
        };
        doubles.add_doubles(increment).and_not(below)
    }
}

/// The target's values for `floats`, still as floats.
#[inline(always)]
pub(super) unsafe fn round<V: Vector>(settings: &Settings, floats: V) -> V {
    // SAFETY: passed on from the caller.
    unsafe {
        let rounded = match settings.to {
            _ if !narrows(settings.from, settings.to) => floats,
            F32 | F64 => floats,
            Bf16 => round_to_bf16(settings, floats),
            F16 | F8E4M3 | F8E5M2 => round_to_units(settings, floats),
        };
        if settings.kind != LoopKind::General {
            return rounded;
        }
        let magnitude = V::splat(MAGNITUDE);
        rounded.and_not(V::splat(settings.flush_below).above(rounded.and(magnitude)).and(magnitude))
    }
}

/// Two vectors of floats as one of halves, rounded by the processor.
#[inline(always)]
pub(super) unsafe fn round_to_halves<V: Vector>(settings: &Settings, low: V, high: V) -> V {
    // SAFETY: passed on from the caller.
    unsafe {
        if settings.kind != LoopKind::General {
            return V::narrow_floats(low, high, settings.direction);
        }
        let away = V::splat(settings.away);
        let halves = V::narrow_floats(low.or(away), high.or(away), settings.direction);
        // Flush each half that is below `kept` to a zero of the same sign.
        let magnitudes = halves.and(V::splat(shorts(F16.sign_bit() - 1)));
        let kept = V::splat(shorts(if settings.flush_below == 0 { 0 } else { F16.min_normal() }));
        halves.sub(magnitudes.and(kept.above_shorts(magnitudes)))
    }
}

/// bf16 has f32's exponents, so the same bits are dropped from every value.
#[inline(always)]
unsafe fn round_to_bf16<V: Vector>(settings: &Settings, floats: V) -> V {
    // SAFETY: passed on from the caller.
    unsafe {
        let (zero, below) = (V::splat(0), V::splat((1 << BELOW_BF16) - 1));
        let increment = match settings.direction {
            Direction::NearestEven => {
                let tie = floats.right(BELOW_BF16).and(V::splat(1)).or(V::splat(settings.away));
                below.right(1).add(tie)
            }
            Direction::TowardZero => zero,
            Direction::Up => below.and_not(zero.above(floats)),
            Direction::Down => below.and(zero.above(floats)),
        };
        floats.add(increment).and_not(below)
    }
}

/// Counts each value in units of the target's last place, and rounds that to a whole number. The
/// unit is a power of two, so both products are exact.
#[inline(always)]
unsafe fn round_to_units<V: Vector>(settings: &Settings, floats: V) -> V {
    // SAFETY: passed on from the caller.
    unsafe {
        let binade = floats.and(V::splat(F32.exponent_mask() as u32));
        let binade = binade.max(V::splat(min_normal(settings.to)));
        let unit = binade.sub(V::splat(settings.to.fraction_bits() << F32.fraction_bits()));
        let reciprocal = V::splat(2 * power_of_two(0)).sub(unit);
        floats.times(reciprocal).or(V::splat(settings.away)).round(settings.direction).times(unit)
    }
}

/// Writes four vectors of floats that the target holds exactly.
#[inline(always)]
pub(super) unsafe fn write<V: Vector>(to: Format, floats: [V; 4], output: *mut u8, stores: Stores) {
    let [a, b, c, d] = floats;
    // SAFETY: passed on from the caller. The vectors that are stored hold the values and no more.
    unsafe {
        match to {
            F8E4M3 | F8E5M2 => {
                store([V::pack_bytes(bytes(to, a, b), bytes(to, c, d))], output, stores)
            }
            F16 => store([halves(a, b), halves(c, d)], output, stores),
            Bf16 => store([upper_halves(a, b), upper_halves(c, d)], output, stores),
            F32 => store(floats, output, stores),
            F64 => {
                let ([a, b], [c, d], [e, f], [g, h]) =
                    (a.widen_floats(), b.widen_floats(), c.widen_floats(), d.widen_floats());
                store([a, b, c, d, e, f, g, h], output, stores);
            }
        }
    }
}

#[inline(always)]
unsafe fn halves<V: Vector>(low: V, high: V) -> V {
    // SAFETY: passed on from the caller.
    unsafe { V::narrow_floats(low, high, Direction::NearestEven) }
}

#[inline(always)]
unsafe fn upper_halves<V: Vector>(low: V, high: V) -> V {
    // SAFETY: passed on from the caller.
    unsafe { V::pack_shorts(low.right(BELOW_BF16), high.right(BELOW_BF16)) }
}

/// Narrows two vectors of floats to 8-bit floats, each in a 16-bit lane.
#[inline(always)]
unsafe fn bytes<V: Vector>(to: Format, low: V, high: V) -> V {
    let (shift, exponent) = as_half(to);
    // SAFETY: passed on from the caller.
    unsafe {
        if exponent == 0 {
            return halves(low, high).right(shift);
        }
        let scale = V::splat(power_of_two(-exponent));
        let spread = halves(low.times(scale), high.times(scale)).right(shift);
        spread.sub(spread.right(1).and(V::splat(shorts(to.sign_bit()))))
    }
}

#[inline(always)]
pub(super) unsafe fn store<V: Vector, const N: usize>(
    vectors: [V; N],
    output: *mut u8,
    stores: Stores,
) {
    // SAFETY: passed on from the caller.
    unsafe {
        for (index, vector) in vectors.iter().enumerate() {
            vector.store(output.add(index * size_of::<V>()), stores);
        }
    }
}
