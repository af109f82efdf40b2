//! Any format to any, with selects instead of branches. Twin of `shaders/branchless.wgsl`.
//!
//! A magnitude widens exactly to f32 (to f64 if either side is one), and narrows from there with
//! the one rounding. Everything inlines into a loop for each pair, which the compiler vectorises
//! for whichever instruction set calls it.

use super::lane::{Lane, select};
use super::policy::{Policy, Rounded};
use crate::spec::{Counting, Format, Options, Recipe, Report};

/// Converts one block of packed values.
#[inline(always)]
pub(super) fn convert(
    recipe: &Recipe,
    source: &[u8],
    target: &mut [u8],
    counting: Counting,
) -> Report {
    with_formats!(recipe.from, recipe.to, |FROM, TO| {
        const IN: usize = FROM.size();
        const OUT: usize = TO.size();
        match const { IN == 8 || OUT == 8 } {
            false => pair::<i32, IN, OUT>(&recipe.options, source, target, FROM, TO, counting),
            true => pair::<i64, IN, OUT>(&recipe.options, source, target, FROM, TO, counting),
        }
    })
}

/// Three loops: with counting, without, and with the default options folded in. The twenty pairs
/// with an 8-bit side have the first alone, to keep the build small.
#[inline(always)]
fn pair<L: Lane, const IN: usize, const OUT: usize>(
    options: &Options,
    source: &[u8],
    target: &mut [u8],
    from: Format,
    to: Format,
    counting: Counting,
) -> Report {
    let default = Options::default();
    match if const { IN == 1 || OUT == 1 } { Counting::On } else { counting } {
        Counting::On => run::<L, IN, OUT>(options, source, target, from, to, Counting::On),
        Counting::Off if *options == default => {
            run::<L, IN, OUT>(&default, source, target, from, to, Counting::Off)
        }
        Counting::Off => run::<L, IN, OUT>(options, source, target, from, to, Counting::Off),
    }
}

#[inline(always)]
fn run<L: Lane, const IN: usize, const OUT: usize>(
    options: &Options,
    source: &[u8],
    target: &mut [u8],
    from: Format,
    to: Format,
    counting: Counting,
) -> Report {
    let policy = Policy::<L>::new(to, options);
    policy.convert_each::<IN, OUT>(
        source,
        target,
        from,
        to,
        counting,
        #[inline(always)]
        |bits| {
            let negative = L::of(bits & from.sign_bit()) != L::of(0);
            let magnitude = L::of(bits & !from.sign_bit());
            let wide = widen(magnitude, from);
            (
                wide,
                if from == to {
                    Rounded::exact(magnitude)
                } else {
                    narrow(wide, negative, to, &policy)
                },
            )
        },
    )
}

/// The same magnitude in the lane's format.
#[inline(always)]
pub(super) fn widen<L: Lane>(magnitude: L, from: Format) -> L {
    let wide = L::FORMAT;
    let exponent = |field: u32| L::of(u64::from(field) << wide.fraction_bits());
    let aligned = magnitude.left(wide.fraction_bits() - from.fraction_bits());
    if from.exponent_bits() == wide.exponent_bits() {
        return aligned;
    }
    let rebias = select(
        exponent(wide.bias() - from.bias()),
        exponent(wide.top_exponent() - from.top_exponent()),
        magnitude >= L::of(from.infinity()),
    );
    // A subnormal is an integer times the smallest one, and an integer is easy to normalise.
    let scaled = magnitude.as_float_bits().minus(exponent(from.bias() + from.fraction_bits() - 1));
    select(aligned.plus(rebias), scaled.max(L::of(0)), magnitude < L::of(from.min_normal()))
}

/// Rounds a magnitude from the lane's format.
#[inline(always)]
fn narrow<L: Lane>(magnitude: L, negative: bool, to: Format, policy: &Policy<L>) -> Rounded<L> {
    let wide = L::FORMAT;
    let extra_bits = wide.fraction_bits() - to.fraction_bits();
    if extra_bits == 0 {
        return Rounded::exact(magnitude);
    }
    // Take the exponent down to the target's, but not below 1: there the field is the implicit
    // bit, and each step further down shifts the significand instead.
    let rebias = L::of((wide.bias() - to.bias()).into());
    let (place, least) = (wide.fraction_bits(), L::of(extra_bits.into()));
    let most = rebias.plus(least);
    let shift = most.plus(L::of(1)).minus(magnitude.right(place)).max(least).min(most);
    let significand = magnitude.minus(most.left(place)).plus(shift.left(place));
    let shift = shift.min(L::of((wide.bits() - 2).into()));
    let rounded = policy.round(significand, shift.bits() as u32, negative);
    Rounded { payload: magnitude.right(extra_bits) & L::of(to.sign_bit() - 1), ..rounded }
}
