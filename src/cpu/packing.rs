//! Packed colour: red, green and blue in one word. Twin of `shaders/packing.wgsl`.
//!
//! Each loop takes whole texels without a branch, and the compiler vectorises it across them.

use super::bits::{Bits, select};
use super::branchless::widen;
use super::policy::{Policy, RoundedMagnitude, Tally};
use super::simd::{InstructionSet, Stores};
use crate::spec::Format::{F16, F32, F64};
use crate::spec::{Counting, Format, Options, PackedColour, Pair, Report};

/// The texels that pass through f32 at a time: few enough to stay in the cache, and to be counted
/// in lanes.
const TEXELS_AT_A_TIME: usize = 1024;

const RG11B10_PLACES: [u32; 3] = [0, 11, 22];
const RGB9E5_PLACES: [u32; 4] = [0, 9, 18, 27];

/// One channel after packing. The report counts it as it would a half, so `rounded` is zero if the
/// channel underflowed, and at or above f16's infinity if it overflowed.
#[derive(Clone, Copy)]
struct Packed<B> {
    rounded: RoundedMagnitude<B>,
    /// The magnitude after the policies, if the input is finite.
    result: B,
    /// The channel's bits, in their place in the word.
    field: B,
}

#[inline(always)]
fn rg11b10<B: Bits>(magnitude: B, channel: usize, policy: &Policy<B>) -> Packed<B> {
    let (wide, cut) = (B::FORMAT, F16.fraction_bits() - PackedColour::FRACTION_BITS[channel]);
    let place = wide.fraction_bits();
    let rebias = B::of((wide.bias() - F16.bias()).into());
    let lowered = magnitude.right(place).minus(B::of(1)).max(B::of(0)).min(rebias);
    let extra_bits = place - F16.fraction_bits();
    let shift = rebias.minus(lowered).plus(B::of((extra_bits + cut).into()));
    let mut rounded = policy.round(magnitude.minus(lowered.left(place)), clamp_shift(shift), false);

    // Shift the result to where a half has its bits, so that f16's policies apply.
    rounded.magnitude = rounded.magnitude.left(cut);
    rounded.payload = magnitude.right(extra_bits) & B::of(F16.sign_bit() - 1);
    let (half, result) = policy.finish(magnitude, false, rounded, F16);

    // A NaN must stay a NaN, even if all of its payload is cut off.
    let infinity = B::of(F16.infinity());
    let least = select(B::of(0), infinity.right(cut).plus(B::of(1)), half > infinity);
    Packed { rounded, result, field: half.right(cut).max(least).left(RG11B10_PLACES[channel]) }
}

/// The longest shift that rounding takes. Any longer one would give the same.
#[inline(always)]
fn clamp_shift<B: Bits>(shift: B) -> u32 {
    shift.min(B::of((B::FORMAT.bits() - 2).into())).bits() as u32
}

/// Counts a magnitude in units of 2^(`exponent` − 24).
#[inline(always)]
fn units<B: Bits>(magnitude: B, exponent: B, policy: &Policy<B>) -> RoundedMagnitude<B> {
    let place = B::FORMAT.fraction_bits();
    let field = magnitude.right(place).max(B::of(1));
    let offset = B::of((B::FORMAT.bias() + place - PackedColour::EXPONENT_BIAS).into());
    let shift = exponent.plus(offset).minus(field);
    policy.round(magnitude.minus(field.minus(B::of(1)).left(place)), clamp_shift(shift), false)
}

#[inline(always)]
fn rgb9e5<B: Bits>(input: [B; 3], policy: &Policy<B>) -> [Packed<B>; 3] {
    // `lowest` is the exponent field at which the largest channel fills nine bits under a shared
    // exponent of 0.
    let (place, top) = (B::FORMAT.fraction_bits(), B::of(PackedColour::TOP_EXPONENT.into()));
    let lowest = B::FORMAT.bias() + PackedColour::INTEGER_BITS - 1 - PackedColour::EXPONENT_BIAS;
    let lowest = B::of(lowest.into());
    let too_large = lowest.plus(top).plus(B::of(1)).left(place);
    let magnitude = each(
        #[inline(always)]
        |at| select(input[at].min(too_large), B::of(0), input[at] > B::of(B::FORMAT.infinity())),
    );
    let largest = magnitude[0].max(magnitude[1]).max(magnitude[2]);

    // Rounding can carry the largest into a tenth bit, and the exponent one up.
    let guess = largest.right(place).max(lowest).minus(lowest).min(top);
    let carry = units(largest, guess, policy).magnitude.right(PackedColour::INTEGER_BITS);
    let exponent = guess.plus(carry).min(top);
    each(
        #[inline(always)]
        |at| {
            let mut rounded = units(magnitude[at], exponent, policy);
            let (units, most) = (rounded.magnitude, B::of((1 << PackedColour::INTEGER_BITS) - 1));
            rounded.magnitude = select(units, B::of(F16.infinity()), units > most);
            let field = units.min(most).left(RGB9E5_PLACES[at]) | exponent.left(RGB9E5_PLACES[3]);
            Packed { rounded, result: units, field }
        },
    )
}

/// `std::array::from_fn`, sure to inline.
#[inline(always)]
fn each<T>(mut channel: impl FnMut(usize) -> T) -> [T; 3] {
    [channel(0), channel(1), channel(2)]
}

/// Packs texels of `B`'s format, whose values have `SIZE` bytes.
#[inline(always)]
fn pack_each<B: Bits, const SIZE: usize>(
    source: &[u8],
    target: &mut [u8],
    packing: PackedColour,
    options: &Options,
) -> Report {
    let (wide, policy) = (B::FORMAT, Policy::<B>::new(F16, options));
    // The loop vectorises only if it adds to each tally once.
    let mut tallies = each(|_| Tally::default());
    let texels = source.as_chunks::<SIZE>().0.as_chunks::<3>().0;
    let words = target.as_chunks_mut::<4>().0;
    let count = texels.len().min(words.len());
    for index in 0..count {
        let bits = each(
            #[inline(always)]
            |at| B::of(wide.load(&texels[index][at])),
        );
        let input = each(
            #[inline(always)]
            |at| bits[at] & !B::of(wide.sign_bit()),
        );
        // A negative value becomes zero. A NaN only loses its sign.
        let magnitude = each(
            #[inline(always)]
            |at| select(bits[at].max(B::of(0)), input[at], input[at] > B::of(wide.infinity())),
        );
        let channels = match packing {
            PackedColour::Rg11b10 => each(
                #[inline(always)]
                |at| rg11b10(magnitude[at], at, &policy),
            ),
            PackedColour::Rgb9e5 => rgb9e5(magnitude, &policy),
        };
        let word = channels[0].field | channels[1].field | channels[2].field;
        words[index] = (word.bits() as u32).to_le_bytes();
        each(
            #[inline(always)]
            |at| {
                // Only what is finite can underflow.
                let finite = input[at] < B::of(wide.infinity());
                let result = select(B::of(1), channels[at].result, finite);
                tallies[at].add(input[at], channels[at].rounded, result, F16);
            },
        );
    }
    tallies.iter().map(|tally| tally.report(count)).sum()
}

/// Packs texels of three values each.
pub fn pack(
    set: InstructionSet,
    from: Format,
    packing: PackedColour,
    options: &Options,
    source: &[u8],
    target: &mut [u8],
) -> Report {
    let (widening, mut floats) = (Pair::new(from, F32, &Options::default()), Vec::new());
    let block = |(mut source, target): (&[u8], &mut [u8])| {
        if from.size() < F32.size() {
            floats.resize(3 * target.len(), 0);
            set.convert(&widening, source, &mut floats, Counting::Off, Stores::Cached);
            source = &floats;
        }
        set.run(
            #[inline(always)]
            || match (from == F64, packing) {
                (true, _) => pack_each::<i64, 8>(source, target, packing, options),
                (_, PackedColour::Rg11b10) => {
                    pack_each::<i32, 4>(source, target, PackedColour::Rg11b10, options)
                }
                (_, PackedColour::Rgb9e5) => {
                    pack_each::<i32, 4>(source, target, PackedColour::Rgb9e5, options)
                }
            },
        )
    };
    source
        .chunks(3 * TEXELS_AT_A_TIME * from.size())
        .zip(target.chunks_mut(4 * TEXELS_AT_A_TIME))
        .map(block)
        .sum()
}

/// One channel of a word as f32, exactly.
#[inline(always)]
fn unpack_channel(word: i32, channel: usize, packing: PackedColour) -> i32 {
    match packing {
        PackedColour::Rg11b10 => {
            let cut = F16.fraction_bits() - PackedColour::FRACTION_BITS[channel];
            let half = word.right(RG11B10_PLACES[channel]).left(cut);
            widen(half & i32::of(F16.sign_bit() - 1), F16)
        }
        PackedColour::Rgb9e5 => {
            // With an exponent of 0, the integers are subnormal halves.
            let units =
                word.right(RGB9E5_PLACES[channel]) & ((1 << PackedColour::INTEGER_BITS) - 1);
            let exponent = word.right(RGB9E5_PLACES[3]).left(F32.fraction_bits());
            widen(units, F16).plus(select(exponent, 0, units == 0))
        }
    }
}

#[inline(always)]
fn unpack_each(source: &[u8], floats: &mut [[i32; 3]], packing: PackedColour) {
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
    packing: PackedColour,
    to: Format,
    options: &Options,
    source: &[u8],
    target: &mut [u8],
) -> Report {
    let (pair, mut floats) = (Pair::new(F32, to, options), [[0; 3]; TEXELS_AT_A_TIME]);
    let block = |(source, target): (&[u8], &mut [u8])| {
        let floats = &mut floats[..source.len() / 4];
        set.run(
            #[inline(always)]
            || match packing {
                PackedColour::Rg11b10 => unpack_each(source, floats, PackedColour::Rg11b10),
                PackedColour::Rgb9e5 => unpack_each(source, floats, PackedColour::Rgb9e5),
            },
        );
        set.convert(&pair, bytemuck::cast_slice(floats), target, Counting::On, Stores::Cached)
    };
    source
        .chunks(4 * TEXELS_AT_A_TIME)
        .zip(target.chunks_mut(3 * TEXELS_AT_A_TIME * to.size()))
        .map(block)
        .sum()
}
