//! Rounding, the policies and the counting that every method shares. Twin of `shaders/policy.wgsl`.
//!
//! A shader has its options as constants. Here they are masks and bounds, so that one loop without
//! branches serves them all.

use super::bits::{Bits, select};
use crate::spec::{Counting, Format, Nan, Options, Overflow, Pair, Report, Rounding, Subnormals};

/// A magnitude after a method has rounded it, and before the policies apply.
#[derive(Clone, Copy)]
pub(super) struct RoundedMagnitude<B> {
    /// The rounded bits: at or above infinity's if the value overflowed or was not finite.
    pub magnitude: B,
    /// Not zero if rounding lost anything.
    pub dropped: B,
    /// If the input is a NaN, the top exponent and the leading payload bits.
    pub payload: B,
}

impl<B: Bits> RoundedMagnitude<B> {
    #[inline(always)]
    pub fn new(magnitude: B, dropped: B) -> Self {
        Self { magnitude, dropped, payload: magnitude }
    }

    #[inline(always)]
    pub fn exact(magnitude: B) -> Self {
        Self::new(magnitude, B::of(0))
    }
}

/// The options, for one target format.
#[derive(Clone, Copy)]
pub(super) struct Policy<B> {
    /// All ones if dropped bits can round a magnitude up. Index 0 is for positive values, and 1 for
    /// negative ones.
    rounds_up: [B; 2],
    /// 1 if rounding up takes half a unit of dropped bits, and 0 if any dropped bit is enough.
    nearest: u32,
    ties_even: B,
    ties_away: B,
    /// The largest result of a finite input: for a positive and a negative value.
    ceiling: [B; 2],
    flush_below: B,
    infinity: B,
    /// A NaN's result is `(sign | max(magnitude, nan_floor)) & nan_keep | nan_set`.
    nan_floor: B,
    nan_keep: B,
    nan_set: B,
}

impl<B: Bits> Policy<B> {
    #[inline(always)]
    pub fn new(to: Format, options: &Options) -> Self {
        let only = |condition: bool, bits: u64| B::of(select(0, bits, condition));
        let top = |infinite: bool| B::of(select(to.max_finite(), to.infinity(), infinite));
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

    /// Shifts `significand` right by `shift`, at least 1 and at most `B`'s width less 2, and
    /// rounds. A carry runs on into the exponent, where it belongs.
    #[inline(always)]
    pub fn round(&self, significand: B, shift: u32, negative: bool) -> RoundedMagnitude<B> {
        let mask = !B::of(u64::MAX).left(shift);
        let tie = significand.right(shift) & self.ties_even | self.ties_away;
        let rounds_up = select(self.rounds_up[0], self.rounds_up[1], negative);
        let increment = (mask.right(self.nearest) & rounds_up).plus(tie);
        RoundedMagnitude::new(significand.plus(increment).right(shift), significand & mask)
    }

    /// Applies the policies and the sign to what rounding made of the magnitude `input`. Gives the
    /// result, and its magnitude if the input is finite.
    #[inline(always)]
    pub fn finish(
        &self,
        input: B,
        negative: bool,
        rounded: RoundedMagnitude<B>,
        to: Format,
    ) -> (B, B) {
        let (zero, infinity) = (B::of(0), B::of(B::FORMAT.infinity()));
        let sign = select(zero, B::of(to.sign_bit()), negative);
        let capped = rounded.magnitude.min(select(self.ceiling[0], self.ceiling[1], negative));
        let finite = select(capped, zero, capped < self.flush_below);
        let number = sign | select(finite, self.infinity, input == infinity);
        let nan = (sign | rounded.payload.max(self.nan_floor)) & self.nan_keep | self.nan_set;
        (select(number, nan, input > infinity), finite)
    }

    /// Converts one of the blocks of [`in_blocks`]. `method` gives an input's magnitude in
    /// `B`'s format, and what rounding makes of it. `IN` and `OUT` are the formats' sizes: the
    /// loop vectorises only if its strides are constants.
    #[inline(always)]
    pub fn convert_each<const IN: usize, const OUT: usize>(
        &self,
        source: &[u8],
        target: &mut [u8],
        from: Format,
        to: Format,
        counting: Counting,
        method: impl Fn(u64) -> (B, RoundedMagnitude<B>),
    ) -> Report {
        let mut tally = Tally::default();
        let (values, slots) = (source.as_chunks::<IN>().0, target.as_chunks_mut::<OUT>().0);
        let count = values.len().min(slots.len());
        for index in 0..count {
            let (bits, slot) = (from.load(&values[index]), &mut slots[index]);
            let negative = B::of(bits & from.sign_bit()) != B::of(0);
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

/// Cuts a job into blocks that an `i32` can count, and adds up their reports.
#[inline]
pub(super) fn in_blocks(
    pair: &Pair,
    source: &[u8],
    target: &mut [u8],
    convert: impl Fn(&[u8], &mut [u8]) -> Report,
) -> Report {
    const BLOCK: usize = 1 << 24;
    if source.len() <= BLOCK {
        return convert(source, target);
    }
    let blocks = source.chunks(BLOCK * pair.from.size());
    let results = target.chunks_mut(BLOCK * pair.to.size());
    blocks.zip(results).map(|(source, target)| convert(source, target)).sum()
}

/// A report's counts in integers as wide as the values, so that the compiler can keep them in
/// vectors.
#[derive(Default)]
pub(super) struct Tally<B> {
    inexact: B,
    overflowed: B,
    underflowed: B,
    nans: B,
    infinities: B,
    largest: B,
}

impl<B: Bits> Tally<B> {
    /// Counts one value. `result` is its magnitude after the policies, if it is finite.
    #[inline(always)]
    pub fn add(&mut self, input: B, rounded: RoundedMagnitude<B>, result: B, to: Format) {
        let count = |counter: &mut B, event: bool| *counter = counter.plus(B::of(event.into()));
        let (zero, infinity) = (B::of(0), B::of(B::FORMAT.infinity()));
        let finite = input < infinity;
        let overflowed = rounded.magnitude >= B::of(to.infinity());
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
            max_magnitude: B::FORMAT.magnitude_as_f64(self.largest.bits()),
        }
    }
}
