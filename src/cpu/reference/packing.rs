//! Packed colour, written to be read: each channel is decoded, rounded once, and put in its place.

use super::{Converted, Rest, convert, decode, divide, round, rounds_away};
use crate::spec::Format::{F16, F64};
use crate::spec::{Format, Options, PackedColour, Subnormals};

/// The word of a texel, and what became of each channel.
pub fn pack(
    texel: [u64; 3],
    from: Format,
    packing: PackedColour,
    options: &Options,
) -> (u32, [Converted; 3]) {
    let is_nan = |bits: u64| bits & !from.sign_bit() >= from.first_nan();
    let is_negative = |bits: u64| bits > from.sign_bit() && !is_nan(bits);
    let magnitudes = texel.map(|bits| if is_negative(bits) { 0 } else { bits & !from.sign_bit() });

    let (word, mut channels) = match packing {
        PackedColour::Rg11b10 => {
            let [red, green, blue] = [0, 1, 2].map(|channel| {
                small_float(
                    magnitudes[channel],
                    from,
                    PackedColour::FRACTION_BITS[channel],
                    options,
                )
            });
            (red.bits | green.bits << 11 | blue.bits << 22, [red, green, blue])
        }
        PackedColour::Rgb9e5 => {
            let magnitudes = magnitudes.map(|bits| if is_nan(bits) { 0 } else { bits });
            let at = |exponent| magnitudes.map(|bits| integer(bits, from, exponent, options));
            let fits = |exponent: &u32| at(*exponent).iter().all(|channel| !channel.overflowed);
            let exponent =
                (0..PackedColour::TOP_EXPONENT).find(fits).unwrap_or(PackedColour::TOP_EXPONENT);
            let channels @ [red, green, blue] = at(exponent);
            (red.bits | green.bits << 9 | blue.bits << 18 | u64::from(exponent) << 27, channels)
        }
    };
    for (channel, bits) in channels.iter_mut().zip(texel) {
        if bits & !from.sign_bit() > from.max_finite() {
            *channel = Converted { bits: channel.bits, ..Converted::default() };
        } else if is_negative(bits) {
            (channel.inexact, channel.underflowed) = (true, true);
        }
    }
    (word as u32, channels)
}

/// A magnitude as a half that has only `fraction_bits`.
fn small_float(magnitude: u64, from: Format, fraction_bits: u32, options: &Options) -> Converted {
    let cut = F16.fraction_bits() - fraction_bits;
    let infinity = F16.infinity() >> cut;
    if magnitude == 0 || magnitude > from.max_finite() {
        let half = convert(magnitude, from, F16, options).bits;
        let still_nan = if half > F16.infinity() { infinity + 1 } else { 0 };
        return Converted { bits: (half >> cut).max(still_nan), ..Converted::default() };
    }
    let (rounded, rest) = round(magnitude, false, from, F16, fraction_bits, options.rounding);
    let overflowed = rounded >= infinity;
    let flushed = rounded < 1 << fraction_bits && options.subnormals == Subnormals::Flush;
    let bits = match (overflowed, flushed) {
        (true, _) if options.overflows_to_infinity(false) => infinity,
        (true, _) => infinity - 1,
        (_, true) => 0,
        _ => rounded,
    };
    let inexact = rest != Rest::Nothing || overflowed || flushed;
    Converted { bits, inexact, overflowed, underflowed: bits == 0 }
}

/// Rounds a magnitude to a count of units of 2^(`exponent` − 24), which saturates at nine bits.
fn integer(magnitude: u64, from: Format, exponent: u32, options: &Options) -> Converted {
    let most = (1 << PackedColour::INTEGER_BITS) - 1;
    let too_large = Converted { bits: most, inexact: true, overflowed: true, underflowed: false };
    if magnitude == 0 {
        return Converted::default();
    }
    let (significand, place) = decode(magnitude, from);
    let power = exponent as i32 - PackedColour::EXPONENT_BIAS as i32 - place;
    if magnitude > from.max_finite()
        || significand.ilog2() as i32 - power >= PackedColour::INTEGER_BITS as i32
    {
        return too_large;
    }
    let (units, rest) = divide(significand, power);
    match units + u64::from(rounds_away(options.rounding, false, units, rest)) {
        bits if bits > most => too_large,
        bits => {
            let inexact = rest != Rest::Nothing;
            Converted { bits, inexact, overflowed: false, underflowed: bits == 0 }
        }
    }
}

/// The channels of a word, as the bits of f64s.
pub fn unpack(word: u32, packing: PackedColour) -> [u64; 3] {
    let field = |place: u32, bits: u32| word >> place & ((1 << bits) - 1);
    match packing {
        PackedColour::Rg11b10 => [0, 1, 2].map(|channel| {
            let fraction_bits = PackedColour::FRACTION_BITS[channel];
            let short = field(11 * channel as u32, F16.exponent_bits() + fraction_bits);
            let half = u64::from(short) << (F16.fraction_bits() - fraction_bits);
            convert(half, F16, F64, &Options::default()).bits
        }),
        PackedColour::Rgb9e5 => {
            let unit =
                f64::from(1u32 << field(27, 5)) / f64::from(1u32 << PackedColour::EXPONENT_BIAS);
            [0, 9, 18].map(|place| (f64::from(field(place, 9)) * unit).to_bits())
        }
    }
}
