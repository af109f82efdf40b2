//! The reference: IEEE 754 conversion written to be read, against which everything else is proved.
//!
//! It shares no arithmetic with the tuned paths. A value is decoded to `significand × 2^exponent`,
//! counted in units of the target's last place, rounded once, and encoded.

use crate::spec::{Format, Nan, Options, Overflow, Recipe, Report, Rounding, Subnormals};

/// The result of converting one value, and what that cost.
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

    // The value is significand × 2^exponent, and lies in [2^binade, 2^(binade + 1)).
    let (significand, exponent) = decode(magnitude, from);
    let binade = exponent + significand.ilog2() as i32;

    // The target's values are 2^last_place apart there. Subnormals keep the smallest spacing.
    let last_place = (binade - to.fraction_bits() as i32).max(smallest_place(to));
    let (units, rest) = divide(significand, last_place - exponent);
    let away = rounds_away(options.rounding, negative, units, rest);

    // Each binade holds 2^fraction_bits values, and they are numbered in order. So this is the
    // encoding with an unlimited exponent, also when rounding carries into the next binade.
    let binades = (last_place - smallest_place(to)) as u64;
    let rounded = (binades << to.fraction_bits()) + units + u64::from(away);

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

/// What is left over after the whole units, beside half a unit.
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

/// Converts packed values one by one, and counts.
pub(crate) fn convert_all(source: &[u8], target: &mut [u8], recipe: &Recipe) -> Report {
    // The loop is compiled for each pair, and from f32 again for the default options, so that a
    // sweep of 2^32 values takes seconds.
    let default = Options::default();
    with_formats!(recipe.from, recipe.to, |FROM, TO| {
        match const { matches!(FROM, Format::F32) } && recipe.options == default {
            true => convert_each(source, target, FROM, TO, default),
            false => convert_each(source, target, FROM, TO, recipe.options),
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
    let mut report = Report::default();
    let mut largest = 0;
    let results = target.chunks_exact_mut(to.size());
    for (value, result) in source.chunks_exact(from.size()).zip(results) {
        let bits = from.load(value);
        let converted = convert(bits, from, to, &options);
        to.store(converted.bits, result);

        let magnitude = bits & !from.sign_bit();
        report.values += 1;
        report.inexact += u64::from(converted.inexact);
        report.overflowed += u64::from(converted.overflowed);
        report.underflowed += u64::from(converted.underflowed);
        if magnitude < from.infinity() {
            largest = largest.max(magnitude);
        } else if magnitude < from.first_nan() {
            report.infinities += 1;
        } else {
            report.nans += 1;
        }
    }
    Report { max_magnitude: from.magnitude_as_f64(largest), ..report }
}
