//! Any format to any, with selects instead of branches. Twin of `shaders/branchless.wgsl`.
//!
//! A magnitude widens exactly to f32 (to f64 if either side is one), and narrows from there with
//! the one rounding. Everything inlines into a loop for each pair, which the compiler vectorises
//! for whichever instruction set calls it.

use super::bits::{Bits, select};
use super::policy::{Policy, RoundedMagnitude};
use crate::spec::{Counting, Format, Options, Pair, Report};

/// Converts one block of contiguous values.
#[inline(always)]
pub(super) fn convert(pair: &Pair, source: &[u8], target: &mut [u8], counting: Counting) -> Report {
    with_formats!(pair.from, pair.to, |FROM, TO| {
        const IN: usize = FROM.size();
        const OUT: usize = TO.size();
        match const { IN == 8 || OUT == 8 } {
            false => convert_as::<i32, IN, OUT>(&pair.options, source, target, FROM, TO, counting),
            true => convert_as::<i64, IN, OUT>(&pair.options, source, target, FROM, TO, counting),
        }
    })
}

/// Picks one of three loops: with counting, without, or with the default options as constants. The
/// twenty pairs with an 8-bit side get only the first, to keep the build small.
#[inline(always)]
fn convert_as<B: Bits, const IN: usize, const OUT: usize>(
    options: &Options,
    source: &[u8],
    target: &mut [u8],
    from: Format,
    to: Format,
    counting: Counting,
) -> Report {
    let default = Options::default();
    match if const { IN == 1 || OUT == 1 } { Counting::On } else { counting } {
        Counting::On => run::<B, IN, OUT>(options, source, target, from, to, Counting::On),
        Counting::Off if *options == default => {
            run::<B, IN, OUT>(&default, source, target, from, to, Counting::Off)
        }
        Counting::Off => run::<B, IN, OUT>(options, source, target, from, to, Counting::Off),
    }
}

#[inline(always)]
fn run<B: Bits, const IN: usize, const OUT: usize>(
    options: &Options,
    source: &[u8],
    target: &mut [u8],
    from: Format,
    to: Format,
    counting: Counting,
) -> Report {
    let policy = Policy::<B>::new(to, options);
    policy.convert_each::<IN, OUT>(
        source,
        target,
        from,
        to,
        counting,
        #[inline(always)]
        |bits| {
            let negative = B::of(bits & from.sign_bit()) != B::of(0);
            let magnitude = B::of(bits & !from.sign_bit());
            let wide = widen(magnitude, from);
            (
                wide,
                if from == to {
                    RoundedMagnitude::exact(magnitude)
                } else {
                    narrow(wide, negative, to, &policy)
                },
            )
        },
    )
}

/// The same magnitude in `B`'s format.
#[inline(always)]
pub(super) fn widen<B: Bits>(magnitude: B, from: Format) -> B {
    let wide = B::FORMAT;
    let exponent = |field: u32| B::of(u64::from(field) << wide.fraction_bits());
    let aligned = magnitude.left(wide.fraction_bits() - from.fraction_bits());
    if from.exponent_bits() == wide.exponent_bits() {
        return aligned;
    }
    let rebias = select(
        exponent(wide.bias() - from.bias()),
        exponent(wide.top_exponent() - from.top_exponent()),
        magnitude >= B::of(from.infinity()),
    );
    // A subnormal is an integer times the smallest one, and an integer is easy to normalise.
    let scaled = magnitude.as_float_bits().minus(exponent(from.bias() + from.fraction_bits() - 1));
    select(aligned.plus(rebias), scaled.max(B::of(0)), magnitude < B::of(from.min_normal()))
}

/// Rounds a magnitude from `B`'s format.
#[inline(always)]
fn narrow<B: Bits>(
    magnitude: B,
    negative: bool,
    to: Format,
    policy: &Policy<B>,
) -> RoundedMagnitude<B> {
    let wide = B::FORMAT;
    let extra_bits = wide.fraction_bits() - to.fraction_bits();
    if extra_bits == 0 {
        return RoundedMagnitude::exact(magnitude);
    }
    // Rebias the exponent for the target, but not below 1. A field of 1 is also the significand's
    // implicit bit, so smaller values become subnormal by a longer shift.
    let rebias = B::of((wide.bias() - to.bias()).into());
    let (place, least) = (wide.fraction_bits(), B::of(extra_bits.into()));
    let most = rebias.plus(least);
    let shift = most.plus(B::of(1)).minus(magnitude.right(place)).max(least).min(most);
    let significand = magnitude.minus(most.left(place)).plus(shift.left(place));
    let shift = shift.min(B::of((wide.bits() - 2).into()));
    let rounded = policy.round(significand, shift.bits() as u32, negative);
    RoundedMagnitude { payload: magnitude.right(extra_bits) & B::of(to.sign_bit() - 1), ..rounded }
}
