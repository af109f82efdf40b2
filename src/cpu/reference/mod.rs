//! The reference: IEEE 754 conversion written to be read, against which everything else is proved.
//!
//! It shares no arithmetic with the tuned paths. A value is decoded to `significand × 2^exponent`,
//! counted in units of the target's last place, rounded once, and encoded.

pub mod packing;
pub(crate) mod projection;
pub(crate) mod scaled;

use crate::spec::{
    Bc6hGrid, Coding, Format, Nan, Options, Overflow, PackedColour, Pair, Recipe, Report, Rounding,
    Subnormals,
};

/// The result of converting one value, and what was lost.
#[derive(Clone, Copy, Debug, Default)]
pub struct Converted {
    pub bits: u64,
    pub inexact: bool,
    pub overflowed: bool,
    pub underflowed: bool,
}

/// Converts the value whose bits are `bits`.
#[inline(always)]
pub fn convert(bits: u64, from: Format, to: Format, options: &Options) -> Converted {
    let negative = bits & from.sign_bit() != 0;
    let magnitude = bits & !from.sign_bit();
    let sign = if negative { to.sign_bit() } else { 0 };
    let exactly = |bits| Converted { bits, ..Converted::default() };

    if magnitude >= from.first_nan() {
        return exactly(nan(sign, bits & from.fraction_mask(), from, to, options.nan));
    }
    if magnitude == from.infinity() {
        let clamp = options.overflow == Overflow::Clamp;
        return exactly(sign | if clamp { to.max_finite() } else { to.infinity() });
    }
    if magnitude == 0 {
        return exactly(sign);
    }

    let (rounded, rest) =
        round(magnitude, negative, from, to, to.fraction_bits(), options.rounding);
    let overflowed = rounded > to.max_finite();
    let flushed = rounded < to.min_normal() && options.subnormals == Subnormals::Flush;
    let result = if overflowed && options.overflows_to_infinity(negative) {
        to.infinity()
    } else if overflowed {
        to.max_finite()
    } else if flushed {
        0
    } else {
        rounded
    };
    Converted {
        bits: sign | result,
        inexact: rest != Rest::Nothing || overflowed || flushed,
        overflowed,
        underflowed: result == 0,
    }
}

/// Rounds a finite, non-zero magnitude to `fraction_bits`, and encodes it with the bias of `to` and
/// an unlimited exponent. Also gives the remainder that rounding dropped.
#[inline(always)]
fn round(
    magnitude: u64,
    negative: bool,
    from: Format,
    to: Format,
    fraction_bits: u32,
    rounding: Rounding,
) -> (u64, Rest) {
    // The value is significand × 2^exponent, and lies in [2^binade, 2^(binade + 1)).
    let (significand, exponent) = decode(magnitude, from);
    let binade = exponent + significand.ilog2() as i32;

    // The target's values are 2^last_place apart there. Subnormals keep the smallest spacing.
    let smallest = smallest_place(to) + (to.fraction_bits() - fraction_bits) as i32;
    let last_place = (binade - fraction_bits as i32).max(smallest);
    let (units, rest) = divide(significand, last_place - exponent);
    let away = rounds_away(rounding, negative, units, rest);

    // Each binade holds 2^fraction_bits values, and they are numbered in order. So this is the
    // encoding also when rounding carries into the next binade.
    let binades = (last_place - smallest) as u64;
    ((binades << fraction_bits) + units + u64::from(away), rest)
}

/// The exponent of the smallest subnormal.
#[inline(always)]
fn smallest_place(format: Format) -> i32 {
    1 - format.bias() as i32 - format.fraction_bits() as i32
}

/// A finite magnitude as `significand × 2^exponent`.
#[inline(always)]
fn decode(magnitude: u64, format: Format) -> (u64, i32) {
    let fraction = magnitude & format.fraction_mask();
    match (magnitude >> format.fraction_bits()) as i32 {
        0 => (fraction, smallest_place(format)),
        field => (format.min_normal() + fraction, smallest_place(format) + field - 1),
    }
}

/// How the remainder of a division compares with half a unit.
#[derive(Clone, Copy, PartialEq)]
enum Rest {
    Nothing,
    BelowHalf,
    Half,
    AboveHalf,
}

/// `significand / 2^power`: the whole units, and the rest.
#[inline(always)]
fn divide(significand: u64, power: i32) -> (u64, Rest) {
    if power <= 0 {
        return (significand << -power, Rest::Nothing);
    }
    // A significand has at most 53 bits, so every power from 55 up gives the same answer.
    let power = power.min(55);
    let unit = 1u64 << power;
    let remainder = significand & (unit - 1);
    let rest = match remainder {
        0 => Rest::Nothing,
        _ if remainder < unit / 2 => Rest::BelowHalf,
        _ if remainder == unit / 2 => Rest::Half,
        _ => Rest::AboveHalf,
    };
    (significand >> power, rest)
}

/// Whether the result is the neighbour further from zero (IEEE 754, 4.3).
#[inline(always)]
fn rounds_away(rounding: Rounding, negative: bool, units: u64, rest: Rest) -> bool {
    match rounding {
        Rounding::NearestEven => rest == Rest::AboveHalf || (rest == Rest::Half && units % 2 == 1),
        Rounding::NearestAway => rest == Rest::AboveHalf || rest == Rest::Half,
        Rounding::TowardZero | Rounding::Truncate => false,
        Rounding::Up => rest != Rest::Nothing && !negative,
        Rounding::Down => rest != Rest::Nothing && negative,
    }
}

#[inline(always)]
fn nan(sign: u64, payload: u64, from: Format, to: Format, policy: Nan) -> u64 {
    let left_aligned = payload << (u64::BITS - from.fraction_bits());
    let leading = left_aligned >> (u64::BITS - to.fraction_bits());
    match policy {
        Nan::Preserve if leading == 0 => sign | to.infinity() | 1,
        Nan::Preserve => sign | to.infinity() | leading,
        Nan::Quiet => sign | to.infinity() | to.quiet_bit() | leading,
        Nan::Canonical => to.infinity() | to.quiet_bit(),
        Nan::Zero => 0,
    }
}

/// Converts contiguous items one by one, and counts.
pub(crate) fn convert_all(source: &[u8], target: &mut [u8], recipe: &Recipe) -> Report {
    match *recipe {
        Recipe::Convert(Coding::Values(from, to), options) => {
            convert_values(source, target, Pair { from, to, options })
        }
        Recipe::Convert(Coding::Pack(from, packing), options) => {
            pack_each(source, target, from, packing, &options)
        }
        Recipe::Convert(Coding::Unpack(packing, to), options) => {
            let words = source.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word));
            let values = Format::F64.pack(words.flat_map(|word| packing::unpack(word, packing)));
            convert_values(&values, target, Pair { from: Format::F64, to, options })
        }
        Recipe::Bc6h { width } => {
            let picture = Bc6hGrid::of(width, source);
            super::bc6h::encode_plainly(picture, source, target);
            picture.report()
        }
    }
}

fn convert_values(source: &[u8], target: &mut [u8], Pair { from, to, options }: Pair) -> Report {
    // The loop is compiled for each pair, and from f32 again for the default options, so that a
    // sweep of 2^32 values takes seconds.
    let default = Options::default();
    with_formats!(from, to, |FROM, TO| {
        match const { matches!(FROM, Format::F32) } && options == default {
            true => convert_each(source, target, FROM, TO, default),
            false => convert_each(source, target, FROM, TO, options),
        }
    })
}

#[inline(always)]
fn convert_each(
    source: &[u8],
    target: &mut [u8],
    from: Format,
    to: Format,
    options: Options,
) -> Report {
    let mut count = Count::default();
    let results = target.chunks_exact_mut(to.size());
    for (value, result) in source.chunks_exact(from.size()).zip(results) {
        let bits = from.load(value);
        let converted = convert(bits, from, to, &options);
        to.store(converted.bits, result);
        count.add(bits, from, converted);
    }
    count.report(from)
}

fn pack_each(
    source: &[u8],
    target: &mut [u8],
    from: Format,
    packing: PackedColour,
    options: &Options,
) -> Report {
    let mut count = Count::default();
    for (texel, result) in source.chunks_exact(3 * from.size()).zip(target.as_chunks_mut().0) {
        let texel = [0, 1, 2].map(|channel| from.load(&texel[channel * from.size()..]));
        let (word, channels) = packing::pack(texel, from, packing, options);
        *result = word.to_le_bytes();
        texel.into_iter().zip(channels).for_each(|(bits, channel)| count.add(bits, from, channel));
    }
    count.report(from)
}

/// The counts so far.
#[derive(Default)]
struct Count {
    report: Report,
    largest: u64,
}

impl Count {
    #[inline(always)]
    fn add(&mut self, bits: u64, from: Format, converted: Converted) {
        let (report, magnitude) = (&mut self.report, bits & !from.sign_bit());
        report.values += 1;
        report.inexact += u64::from(converted.inexact);
        report.overflowed += u64::from(converted.overflowed);
        report.underflowed += u64::from(converted.underflowed);
        if magnitude < from.infinity() {
            self.largest = self.largest.max(magnitude);
        } else if magnitude < from.first_nan() {
            report.infinities += 1;
        } else {
            report.nans += 1;
        }
    }

    #[inline(always)]
    fn report(self, from: Format) -> Report {
        Report { max_magnitude: from.magnitude_as_f64(self.largest), ..self.report }
    }
}
