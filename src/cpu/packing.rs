//! Packed colour: red, green and blue in one word. Twin of `shaders/packing.wgsl`.
//!
//! Each loop takes whole texels without a branch, and the compiler vectorises it across them.

use super::branchless::widen;
use super::lane::{Lane, select};
use super::policy::{Policy, Rounded, Tally};
use super::simd::{InstructionSet, Stores};
use crate::spec::Format::{F16, F32, F64};
use crate::spec::{Counting, Options, Packing, Recipe, Report};

/// The texels that pass through f32 at a time: few enough to stay in the cache, and to be counted
/// in lanes.
const BLOCK: usize = 1024;

const RG11B10_PLACES: [u32; 3] = [0, 11, 22];
const RGB9E5_PLACES: [u32; 4] = [0, 9, 18, 27];

/// What a packing makes of a channel. It is counted as a half would be: zero if it vanished, and at
/// or above infinity's bits if it overflowed.
#[derive(Clone, Copy)]
struct Channel<L> {
    rounded: Rounded<L>,
    /// After the policies, if it is finite.
    result: L,
    /// Its bits, in their place in the word.
    field: L,
}

#[inline(always)]
fn rg11b10<L: Lane>(light: L, channel: usize, policy: &Policy<L>) -> Channel<L> {
    let (wide, cut) = (L::FORMAT, F16.fraction_bits() - Packing::FRACTION_BITS[channel]);
    let place = wide.fraction_bits();
    let rebias = L::of((wide.bias() - F16.bias()).into());
    let lowered = light.right(place).minus(L::of(1)).max(L::of(0)).min(rebias);
    let extra_bits = place - F16.fraction_bits();
    let shift = rebias.minus(lowered).plus(L::of((extra_bits + cut).into()));
    let mut rounded = policy.round(light.minus(lowered.left(place)), at_most(shift), false);

    // In a half's place, it follows a half's policies.
    rounded.magnitude = rounded.magnitude.left(cut);
    rounded.payload = light.right(extra_bits) & L::of(F16.sign_bit() - 1);
    let (half, result) = policy.finish(light, false, rounded, F16);

    // A NaN stays one, though all its payload be cut.
    let infinity = L::of(F16.infinity());
    let least = select(L::of(0), infinity.right(cut).plus(L::of(1)), half > infinity);
    Channel { rounded, result, field: half.right(cut).max(least).left(RG11B10_PLACES[channel]) }
}

/// The longest shift that rounding takes. Any longer one would give the same.
#[inline(always)]
fn at_most<L: Lane>(shift: L) -> u32 {
    shift.min(L::of((L::FORMAT.bits() - 2).into())).bits() as u32
}

/// Counts a magnitude in units of 2^(`exponent` − 24).
#[inline(always)]
fn units<L: Lane>(light: L, exponent: L, policy: &Policy<L>) -> Rounded<L> {
    let place = L::FORMAT.fraction_bits();
    let field = light.right(place).max(L::of(1));
    let offset = L::of((L::FORMAT.bias() + place - Packing::EXPONENT_BIAS).into());
    let shift = exponent.plus(offset).minus(field);
    policy.round(light.minus(field.minus(L::of(1)).left(place)), at_most(shift), false)
}

#[inline(always)]
fn rgb9e5<L: Lane>(input: [L; 3], policy: &Policy<L>) -> [Channel<L>; 3] {
    // The field at which the largest channel fills its nine bits with an exponent of 0.
    let (place, top) = (L::FORMAT.fraction_bits(), L::of(Packing::TOP_EXPONENT.into()));
    let lowest = L::FORMAT.bias() + Packing::INTEGER_BITS - 1 - Packing::EXPONENT_BIAS;
    let lowest = L::of(lowest.into());
    let too_large = lowest.plus(top).plus(L::of(1)).left(place);
    let light = each(
        #[inline(always)]
        |at| select(input[at].min(too_large), L::of(0), input[at] > L::of(L::FORMAT.infinity())),
    );
    let largest = light[0].max(light[1]).max(light[2]);

    // Rounding can carry the largest into a tenth bit, and the exponent one up.
    let guess = largest.right(place).max(lowest).minus(lowest).min(top);
    let carry = units(largest, guess, policy).magnitude.right(Packing::INTEGER_BITS);
    let exponent = guess.plus(carry).min(top);
    each(
        #[inline(always)]
        |at| {
            let mut rounded = units(light[at], exponent, policy);
            let (units, most) = (rounded.magnitude, L::of((1 << Packing::INTEGER_BITS) - 1));
            rounded.magnitude = select(units, L::of(F16.infinity()), units > most);
            let field = units.min(most).left(RGB9E5_PLACES[at]) | exponent.left(RGB9E5_PLACES[3]);
            Channel { rounded, result: units, field }
        },
    )
}

/// `std::array::from_fn`, sure to inline.
#[inline(always)]
fn each<T>(channel: impl Fn(usize) -> T) -> [T; 3] {
    [channel(0), channel(1), channel(2)]
}

/// Packs texels of the lane's format, whose values have `SIZE` bytes.
#[inline(always)]
fn pack_each<L: Lane, const SIZE: usize>(
    source: &[u8],
    target: &mut [u8],
    packing: Packing,
    options: &Options,
) -> Report {
    let (wide, policy, mut tally) = (L::FORMAT, Policy::<L>::new(F16, options), Tally::default());
    let texels = source.as_chunks::<SIZE>().0.as_chunks::<3>().0;
    let words = target.as_chunks_mut::<4>().0;
    let count = texels.len().min(words.len());
    for index in 0..count {
        let bits = each(
            #[inline(always)]
            |at| L::of(wide.load(&texels[index][at])),
        );
        let input = each(
            #[inline(always)]
            |at| bits[at] & !L::of(wide.sign_bit()),
        );
        // What is negative is dropped whole. A NaN only loses its sign.
        let light = each(
            #[inline(always)]
            |at| select(bits[at].max(L::of(0)), input[at], input[at] > L::of(wide.infinity())),
        );
        let channels = match packing {
            Packing::Rg11b10 => each(
                #[inline(always)]
                |at| rg11b10(light[at], at, &policy),
            ),
            _ => rgb9e5(light, &policy),
        };
        let word = channels[0].field | channels[1].field | channels[2].field;
        words[index] = (word.bits() as u32).to_le_bytes();
        for at in 0..3 {
            // Only what is finite can underflow.
            let result = select(L::of(1), channels[at].result, input[at] < L::of(wide.infinity()));
            tally.add(input[at], channels[at].rounded, result, F16);
        }
    }
    tally.report(3 * count)
}

/// Packs texels of three values each.
pub fn pack(
    set: InstructionSet,
    Recipe { from, options, .. }: &Recipe,
    packing: Packing,
    source: &[u8],
    target: &mut [u8],
) -> Report {
    let (widening, mut floats) = (Recipe::new(*from, F32, &Options::default()), Vec::new());
    let block = |(mut source, target): (&[u8], &mut [u8])| {
        if from.size() < F32.size() {
            floats.resize(3 * target.len(), 0);
            set.convert(&widening, source, &mut floats, Counting::Off, Stores::Cached);
            source = &floats;
        }
        set.run(
            #[inline(always)]
            || match (*from == F64, packing) {
                (true, _) => pack_each::<i64, 8>(source, target, packing, options),
                (_, Packing::Rg11b10) => {
                    pack_each::<i32, 4>(source, target, Packing::Rg11b10, options)
                }
                _ => pack_each::<i32, 4>(source, target, Packing::Rgb9e5, options),
            },
        )
    };
    source.chunks(3 * BLOCK * from.size()).zip(target.chunks_mut(4 * BLOCK)).map(block).sum()
}

/// One channel of a word as f32, exactly.
#[inline(always)]
fn unpack_channel(word: i32, channel: usize, packing: Packing) -> i32 {
    if packing == Packing::Rg11b10 {
        let cut = F16.fraction_bits() - Packing::FRACTION_BITS[channel];
        let half = word.right(RG11B10_PLACES[channel]).left(cut);
        return widen(half & i32::of(F16.sign_bit() - 1), F16);
    }
    // With an exponent of 0, the integers are subnormal halves.
    let units = word.right(RGB9E5_PLACES[channel]) & ((1 << Packing::INTEGER_BITS) - 1);
    let scale = select(word.right(RGB9E5_PLACES[3]).left(F32.fraction_bits()), 0, units == 0);
    widen(units, F16).plus(scale)
}

#[inline(always)]
fn unpack_each(source: &[u8], floats: &mut [[i32; 3]], packing: Packing) {
    for (word, texel) in source.as_chunks().0.iter().zip(floats) {
        *texel = each(
            #[inline(always)]
            |channel| unpack_channel(i32::from_le_bytes(*word), channel, packing),
        );
    }
}

/// Makes three values of each word: f32s, which are then converted like any others.
pub(super) fn unpack(
    set: InstructionSet,
    Recipe { to, options, .. }: &Recipe,
    packing: Packing,
    source: &[u8],
    target: &mut [u8],
) -> Report {
    let (recipe, mut floats) = (Recipe::new(F32, *to, options), [[0; 3]; BLOCK]);
    let block = |(source, target): (&[u8], &mut [u8])| {
        let floats = &mut floats[..source.len() / 4];
        set.run(
            #[inline(always)]
            || match packing {
                Packing::Rg11b10 => unpack_each(source, floats, Packing::Rg11b10),
                _ => unpack_each(source, floats, Packing::Rgb9e5),
            },
        );
        set.convert(&recipe, bytemuck::cast_slice(floats), target, Counting::On, Stores::Cached)
    };
    source.chunks(4 * BLOCK).zip(target.chunks_mut(3 * BLOCK * to.size())).map(block).sum()
}
