//! Rounding, the policies and the counting that every method shares. Twin of `shaders/policy.wgsl`.
//!
//! A shader has its options as constants. Here they are masks and bounds, so that one loop without
//! branches serves them all.

use super::lane::{Lane, select};
use crate::spec::{Counting, Format, Nan, Options, Overflow, Recipe, Report, Rounding, Subnormals};

/// What a method makes of a magnitude, before the policies.
#[derive(Clone, Copy)]
pub(super) struct Rounded<L> {
    /// The rounded bits: at or above infinity's if the value overflowed or was not finite.
    pub magnitude: L,
    /// Not zero if rounding lost anything.
    pub dropped: L,
    /// Of a NaN: the top exponent and the leading payload bits.
    pub payload: L,
}

impl<L: Lane> Rounded<L> {
    #[inline(always)]
    pub fn new(magnitude: L, dropped: L) -> Self {
        Self { magnitude, dropped, payload: magnitude }
    }

    #[inline(always)]
    pub fn exact(magnitude: L) -> Self {
        Self::new(magnitude, L::of(0))
    }
}

/// The options, for one target format.
#[derive(Clone, Copy)]
pub(super) struct Policy<L> {
    /// All ones where dropped bits can round a magnitude up: for a positive and a negative value.
    rounds_up: [L; 2],
    /// One where that takes half a unit, zero where any dropped bit does it.
    nearest: u32,
    ties_even: L,
    ties_away: L,
    /// The largest result of a finite input: for a positive and a negative value.
    ceiling: [L; 2],
    flush_below: L,
    infinity: L,
    /// A NaN's result is `(sign | max(magnitude, nan_floor)) & nan_keep | nan_set`.
    nan_floor: L,
    nan_keep: L,
    nan_set: L,
}

impl<L: Lane> Policy<L> {
    #[inline(always)]
    pub fn new(to: Format, options: &Options) -> Self {
        let only = |condition: bool, bits: u64| L::of(select(0, bits, condition));
        let top = |infinite: bool| L::of(select(to.max_finite(), to.infinity(), infinite));
        let rounding = options.rounding;
        let nearest = matches!(rounding, Rounding::NearestEven | Rounding::NearestAway);
        Self {
            rounds_up: [
                only(nearest || rounding == Rounding::Up, u64::MAX),
                only(nearest || rounding == Rounding::Down, u64::MAX),
            ],
            nearest: u32::from(nearest),
            ties_even: only(rounding == Rounding::NearestEven, 1),
            ties_away: only(rounding == Rounding::NearestAway, 1),
            ceiling: [
                top(options.overflows_to_infinity(false)),
                top(options.overflows_to_infinity(true)),
            ],
            flush_below: only(options.subnormals == Subnormals::Flush, to.min_normal()),
            infinity: top(options.overflow != Overflow::Clamp),
            nan_floor: only(options.nan == Nan::Preserve, to.first_nan()),
            nan_keep: only(matches!(options.nan, Nan::Preserve | Nan::Quiet), u64::MAX),
            nan_set: only(
                matches!(options.nan, Nan::Quiet | Nan::Canonical),
                to.infinity() | to.quiet_bit(),
            ),
        }
    }

    /// Shifts `significand` right by `shift`, at least 1 and at most the lane's width less 2, and
    /// rounds. A carry runs on into the exponent, where it belongs.
    #[inline(always)]
    pub fn round(&self, significand: L, shift: u32, negative: bool) -> Rounded<L> {
        let mask = !L::of(u64::MAX).left(shift);
        let tie = significand.right(shift) & self.ties_even | self.ties_away;
        let rounds_up = select(self.rounds_up[0], self.rounds_up[1], negative);
        let increment = (mask.right(self.nearest) & rounds_up).plus(tie);
        Rounded::new(significand.plus(increment).right(shift), significand & mask)
    }

    /// Applies the policies and the sign to what rounding made of the magnitude `input`. Gives the
    /// result, and its magnitude if the input is finite.
    #[inline(always)]
    pub fn finish(&self, input: L, negative: bool, rounded: Rounded<L>, to: Format) -> (L, L) {
        let (zero, infinity) = (L::of(0), L::of(L::FORMAT.infinity()));
        let sign = select(zero, L::of(to.sign_bit()), negative);
        let capped = rounded.magnitude.min(select(self.ceiling[0], self.ceiling[1], negative));
        let finite = select(capped, zero, capped < self.flush_below);
        let number = sign | select(finite, self.infinity, input == infinity);
        let nan = (sign | rounded.payload.max(self.nan_floor)) & self.nan_keep | self.nan_set;
        (select(number, nan, input > infinity), finite)
    }

    /// Converts one of the blocks of [`in_blocks`]. `method` gives an input's magnitude in
    /// the lane's format, and what rounding makes of it. `IN` and `OUT` are the formats' sizes: the
    /// loop vectorises only if its strides are constants.
    #[inline(always)]
    pub fn convert_each<const IN: usize, const OUT: usize>(
        &self,
        source: &[u8],
        target: &mut [u8],
        from: Format,
        to: Format,
        counting: Counting,
        method: impl Fn(u64) -> (L, Rounded<L>),
    ) -> Report {
        let mut tally = Tally::default();
        let (values, slots) = (source.as_chunks::<IN>().0, target.as_chunks_mut::<OUT>().0);
        let count = values.len().min(slots.len());
        for index in 0..count {
            let (bits, slot) = (from.load(&values[index]), &mut slots[index]);
            let negative = L::of(bits & from.sign_bit()) != L::of(0);
            let (input, rounded) = method(bits);
            let (result, finite) = self.finish(input, negative, rounded, to);
            to.store(result.bits(), slot);
            if counting == Counting::On {
                tally.add(input, rounded, finite, to);
            }
        }
        tally.report(count)
    }
}

/// Cuts a job into blocks that the narrowest lane can count, and adds up their reports.
#[inline]
pub(super) fn in_blocks(
    recipe: &Recipe,
    source: &[u8],
    target: &mut [u8],
    convert: impl Fn(&[u8], &mut [u8]) -> Report,
) -> Report {
    const BLOCK: usize = 1 << 24;
    if source.len() <= BLOCK {
        return convert(source, target);
    }
    let blocks = source.chunks(BLOCK * recipe.from.size());
    let results = target.chunks_mut(BLOCK * recipe.to.size());
    blocks.zip(results).map(|(source, target)| convert(source, target)).sum()
}

/// A report in lanes, which the compiler can keep in vectors.
#[derive(Default)]
pub(super) struct Tally<L> {
    inexact: L,
    overflowed: L,
    underflowed: L,
    nans: L,
    infinities: L,
    largest: L,
}

impl<L: Lane> Tally<L> {
    /// Counts one value. `result` is its magnitude after the policies, if it is finite.
    #[inline(always)]
    pub fn add(&mut self, input: L, rounded: Rounded<L>, result: L, to: Format) {
        let count = |counter: &mut L, event: bool| *counter = counter.plus(L::of(event.into()));
        let (zero, infinity) = (L::of(0), L::of(L::FORMAT.infinity()));
        let finite = input < infinity;
        let overflowed = rounded.magnitude >= L::of(to.infinity());
        let underflowed = (result == zero) & (input != zero);
        count(&mut self.inexact, finite & ((rounded.dropped != zero) | overflowed | underflowed));
        count(&mut self.overflowed, finite & overflowed);
        count(&mut self.underflowed, underflowed);
        count(&mut self.nans, input > infinity);
        count(&mut self.infinities, input == infinity);
        self.largest = self.largest.max(select(zero, input, finite));
    }

    #[inline(always)]
    pub fn report(&self, values: usize) -> Report {
        Report {
            values: values as u64,
            inexact: self.inexact.bits(),
            overflowed: self.overflowed.bits(),
            underflowed: self.underflowed.bits(),
            nans: self.nans.bits(),
            infinities: self.infinities.bits(),
            max_magnitude: L::FORMAT.magnitude_as_f64(self.largest.bits()),
        }
    }
}
