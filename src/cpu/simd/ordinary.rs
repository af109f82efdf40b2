//! The vector loop. It converts a step as if every value were ordinary, and checks afterwards
//! whether that was so.
//!
//! # Safety
//!
//! As for `stages`.

use std::ops::Range;

use super::settings::{LoopKind, MAGNITUDE, Settings, narrows};
use super::stages::{
    BELOW_F32, prepare_doubles, read, round, round_to_halves, shorts, store, write,
};
use super::stores::{CACHE_LINE, Stores};
use super::vector::Vector;
use crate::spec::Format::{F16, F32, F64};
use crate::spec::{Counting, Report};

/// The loop takes multiples of this many values: four of the longest vectors, and whole cache lines
/// of any format.
pub(super) const GROUP: usize = 64;

/// The most values between two checks for one that is not ordinary.
pub(super) const STEP: usize = 512;

/// The most values between two tries of `Seen::quick_steps`.
const LONGEST_PAUSE: usize = 64 * STEP;

/// How far ahead to ask for the input.
const PREFETCH_BYTES: usize = 4096;

/// The extremes and the counts of the values so far, for each lane.
#[derive(Clone, Copy)]
struct Seen<V> {
    /// The largest magnitudes: of floats, and of the doubles that they came from.
    largest: V,
    largest_double: V,
    /// The extreme magnitudes among the results, if the processor's own conversion makes them.
    largest_half: V,
    smallest_half: V,
    /// The smallest magnitude of a double that is not zero, as `ordered` gives it.
    smallest_double: V,
    exact: V,
    underflowed: V,
}

/// Where the loop's values and results start.
#[derive(Clone, Copy)]
struct Buffers {
    source: *const u8,
    target: *mut u8,
    stores: Stores,
}

/// Converts values up to the first step that holds one that is not ordinary, and reports on those.
/// The target's next `STEP` values may then hold anything.
///
/// # Safety
///
/// `V`'s instruction set must be present, and a `StandardMode` alive. The pair must not be f64 to
/// f64. With streaming stores, `target` must start at a cache line.
#[inline(always)]
pub(super) unsafe fn convert<V: Vector>(
    settings: &Settings,
    source: &[u8],
    target: &mut [u8],
    stores: Stores,
) -> Report {
    let (from, to) = (settings.from.size(), settings.to.size());
    let values = (source.len() / from).min(target.len() / to) / GROUP * GROUP;
    const { assert!(GROUP.is_multiple_of(4 * V::LANES)) };

    // SAFETY: each turn takes four vectors of values, all below `values`. Its output is whole
    // vectors, so an aligned target stays aligned.
    unsafe {
        let zero = V::splat(0);
        let mut seen = Seen {
            largest: zero,
            largest_double: zero,
            largest_half: zero,
            smallest_half: zero,
            smallest_double: ordered(zero),
            exact: zero,
            underflowed: zero,
        };
        // Only the upper word of a double decides this comparison, because the lower word of
        // `floor` is the smallest possible.
        let floor = ordered(V::splat_doubles(
            const { F32.magnitude_as_f64(F32.min_normal()).to_bits() + 1 },
        ));
        let buffers = Buffers { source: source.as_ptr(), target: target.as_mut_ptr(), stores };
        let (mut done, mut pause, mut next_try) = (0, STEP, 0);
        while done < values {
            let end = values.min(done.wrapping_add(STEP));
            let next = seen.after_step(settings, buffers, done..end);
            let tiny = settings.avoids_tiny_doubles() && floor.any_above(next.smallest_double);
            let large = match settings.limit_of_halves::<V>() {
                Some(limit) => {
                    let limit = V::splat(shorts(limit));
                    next.largest_half.max_shorts(limit).any_above(limit)
                }
                None => next.largest.any_above(V::splat(settings.limit)),
            };
            if tiny || large {
                break;
            }
            (seen, done) = (next, end);
            if settings.has_quick_steps() && next_try <= done && done < values {
                done = seen.quick_steps(settings, buffers, done..values);
                // Where every step has a zero, each try is wasted, so the tries grow rare.
                pause = if done == end { LONGEST_PAUSE.min(2 * pause) } else { STEP };
                next_try = done + pause;
            }
        }
        seen.report(settings, done as u64)
    }
}

/// Subtracts one from the magnitudes of doubles, so that zero wraps around to be the largest, and
/// flips each word's top bit, so that signed comparisons order them.
#[inline(always)]
unsafe fn ordered<V: Vector>(magnitudes: V) -> V {
    const SIGNS: u64 = F64.sign_bit() | F32.sign_bit();
    // SAFETY: passed on from the caller.
    unsafe { magnitudes.add_doubles(V::splat_doubles(u64::MAX)).add(V::splat_doubles(SIGNS)) }
}

impl<V: Vector> Seen<V> {
    /// Converts the whole groups of values in `range`.
    #[inline(always)]
    unsafe fn after_step(
        mut self,
        settings: &Settings,
        Buffers { source, target, stores }: Buffers,
        Range { start: mut at, end }: Range<usize>,
    ) -> Self {
        let (from, to) = (settings.from.size(), settings.to.size());
        // SAFETY: passed on from the caller, whose buffers hold `range`.
        unsafe {
            while at < end {
                let input = source.add(at.wrapping_mul(from));
                for line in 0..(4 * V::LANES * from).div_ceil(CACHE_LINE) {
                    V::prefetch(input.wrapping_add(PREFETCH_BYTES + line * CACHE_LINE));
                }
                self.convert(settings, input, target.add(at.wrapping_mul(to)), stores);
                at = at.wrapping_add(4 * V::LANES);
            }
        }
        self
    }

    /// Converts the steps of `range` for as long as every result lies between zero and the largest so
    /// far, and returns where it stopped. Such a step is ordinary, has no underflow and no new
    /// largest value. So only its exact values are counted, which takes half the work.
    #[inline(always)]
    unsafe fn quick_steps(
        &mut self,
        settings: &Settings,
        buffers: Buffers,
        Range { start: mut done, end: last }: Range<usize>,
    ) -> usize {
        // SAFETY: passed on from the caller. `lanes` holds a vector, as `report` asserts.
        unsafe {
            let mut lanes = [0u32; MOST_LANES];
            self.largest.store(lanes.as_mut_ptr().cast(), Stores::Cached);
            let (largest, one) =
                (V::splat(lanes.into_iter().fold(0, u32::max)), V::splat(shorts(1)));
            let highest = round_to_halves(settings, largest, largest).max_shorts(one).sub(one);
            while done < last {
                let end = last.min(done.wrapping_add(STEP));
                let within = Self { largest_half: highest, smallest_half: one, ..*self };
                let next = within.after_step(settings, buffers, done..end);
                if next.largest_half.any_above(highest) || one.any_above(next.smallest_half) {
                    break;
                }
                (self.exact, done) = (next.exact, end);
            }
        }
        done
    }

    /// Converts four vectors of values.
    #[inline(always)]
    unsafe fn convert(
        &mut self,
        settings: &Settings,
        input: *const u8,
        output: *mut u8,
        stores: Stores,
    ) {
        // SAFETY: passed on from the caller.
        unsafe {
            let [a, b] = self.read(settings, input);
            let [c, d] = self.read(settings, input.add(2 * V::LANES * settings.from.size()));
            let results = if settings.rounds_by_processor::<V>() {
                let (low, high) =
                    (round_to_halves(settings, a, b), round_to_halves(settings, c, d));
                store([low, high], output, stores);
                let magnitude = V::splat(shorts(F16.sign_bit() - 1));
                let (first, second) = (low.and(magnitude), high.and(magnitude));
                self.largest_half = self.largest_half.max_shorts(first.max_shorts(second));
                self.smallest_half = self.smallest_half.min_shorts(first.min_shorts(second));
                let ([a, b], [c, d]) = (low.widen_halves(), high.widen_halves());
                [a, b, c, d]
            } else {
                let results = [
                    round(settings, a),
                    round(settings, b),
                    round(settings, c),
                    round(settings, d),
                ];
                write(settings.to, results, output, stores);
                results
            };
            self.count(settings, a, results[0]);
            self.count(settings, b, results[1]);
            self.count(settings, c, results[2]);
            self.count(settings, d, results[3]);
        }
    }

    /// Reads two vectors of values as f32, and tracks the largest magnitude.
    #[inline(always)]
    unsafe fn read(&mut self, settings: &Settings, input: *const u8) -> [V; 2] {
        // SAFETY: passed on from the caller.
        unsafe {
            let [low, high] = match settings.from {
                F64 => [
                    self.read_doubles(settings, input),
                    self.read_doubles(settings, input.add(2 * size_of::<V>())),
                ],
                from => read::<V>(from, input),
            };
            let magnitude = V::splat(MAGNITUDE);
            self.largest = self.largest.max(low.and(magnitude).max(high.and(magnitude)));
            [low, high]
        }
    }

    /// Reads two vectors of doubles as one of f32, and tracks their extremes.
    #[inline(always)]
    unsafe fn read_doubles(&mut self, settings: &Settings, input: *const u8) -> V {
        // SAFETY: passed on from the caller.
        unsafe {
            let (low, high) = (V::load(input), V::load(input.add(size_of::<V>())));
            let sign = V::splat_doubles(F64.sign_bit());
            let (first, second) = (low.and_not(sign), high.and_not(sign));
            self.largest_double = self.largest_double.max_doubles(first.max_doubles(second));
            self.smallest_double = self.smallest_double.min(ordered(first).min(ordered(second)));
            if settings.to == F32 {
                // These are rounded here, and `count` will take them all for exact, so subtract the
                // inexact ones now.
                let (below, zero) = (V::splat_doubles(BELOW_F32), V::splat(0));
                self.exact =
                    self.exact.add(low.and(below).above(zero).add(high.and(below).above(zero)));
            }
            V::narrow_doubles(prepare_doubles(settings, low), prepare_doubles(settings, high))
        }
    }

    #[inline(always)]
    unsafe fn count(&mut self, settings: &Settings, floats: V, results: V) {
        // SAFETY: passed on from the caller.
        unsafe {
            if (settings.to == F32 || !narrows(settings.from, settings.to))
                && settings.kind != LoopKind::General
            {
                self.exact = self.exact.add(V::splat(1));
                return;
            }
            let exact = floats.equals(results);
            self.exact = self.exact.sub(exact);
            // As a float, that mask is zero where the result is inexact, and a NaN elsewhere.
            self.underflowed = self.underflowed.sub(results.equals_floats(exact));
        }
    }

    /// Without counting this reads no count, and the compiler drops all the work on them.
    #[inline(always)]
    unsafe fn report(&self, settings: &Settings, values: u64) -> Report {
        if settings.counting == Counting::Off {
            return Report { values, ..Report::default() };
        }
        let mut lanes = [[0; MOST_LANES / 2]; 3];
        let largest = if settings.from == F64 { self.largest_double } else { self.largest };
        const { assert!(V::LANES <= MOST_LANES) };
        // SAFETY: passed on from the caller. Each array is long enough, as just asserted.
        unsafe {
            self.exact.store(lanes[0].as_mut_ptr().cast(), Stores::Cached);
            self.underflowed.store(lanes[1].as_mut_ptr().cast(), Stores::Cached);
            largest.store(lanes[2].as_mut_ptr().cast(), Stores::Cached);
        }
        add_up(&lanes, settings.from == F64, values)
    }
}

const MOST_LANES: usize = 16;

#[inline(never)]
fn add_up(
    [exact, underflowed, largest]: &[[u64; MOST_LANES / 2]; 3],
    doubles: bool,
    values: u64,
) -> Report {
    let words = bytemuck::cast_slice::<u64, u32>;
    let sum = |lanes| u64::from(words(lanes).iter().copied().fold(0, u32::wrapping_add));
    let max_magnitude = match doubles {
        true => f64::from_bits(largest.iter().copied().fold(0, u64::max)),
        false => F32.magnitude_as_f64(words(largest).iter().copied().fold(0, u32::max).into()),
    };
    let (inexact, underflowed) = (values - sum(exact), sum(underflowed));
    Report { values, inexact, underflowed, max_magnitude, ..Report::default() }
}
