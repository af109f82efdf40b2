//! The reference for scaled floats. It shares no arithmetic with the kernels: every number is an
//! exact fraction, and a code or a scale is found by comparing fractions.

use std::cmp::Ordering;

use super::{Rest, convert_all, decode, rounds_away};
use crate::spec::Format::{self, F8E4M3, F32, F64};
use crate::spec::{
    CodeFormat, Losses, Options, Recipe, Report, Rounding, ScaleFormat, ScaleRule, ScaledLayout,
    Scheme,
};

/// The magnitudes of e2m1, in halves.
const E2M1: [u64; 8] = [0, 1, 2, 3, 4, 6, 8, 12];

/// `numerator / denominator × 2^exponent`, which is not negative. Both integers are below 2^60.
#[derive(Clone, Copy)]
struct Fraction {
    numerator: u64,
    denominator: u64,
    exponent: i32,
}

impl Fraction {
    const fn new(numerator: u64, exponent: i32) -> Self {
        Self { numerator, denominator: 1, exponent }
    }

    /// A finite magnitude.
    fn of(magnitude: u64, format: Format) -> Self {
        let (significand, exponent) = decode(magnitude, format);
        Self::new(significand, exponent)
    }

    fn times(self, other: Self) -> Self {
        Self {
            numerator: self.numerator * other.numerator,
            denominator: self.denominator * other.denominator,
            exponent: self.exponent + other.exponent,
        }
    }

    fn inverse(self) -> Self {
        Self { numerator: self.denominator, denominator: self.numerator, exponent: -self.exponent }
    }

    fn over(self, other: Self) -> Self {
        self.times(other.inverse())
    }

    /// The exponent of the power of two at or below this. Zero has a very low one.
    fn binade(self) -> i32 {
        let Some(top) = self.numerator.checked_ilog2() else { return -10_000 };
        let bottom = self.denominator.ilog2();
        let below = self.numerator << (63 - top) < self.denominator << (63 - bottom);
        self.exponent + top as i32 - bottom as i32 - i32::from(below)
    }

    /// How many times 2^`place` goes into this, which must be below 2^60, and what is left over.
    fn count(self, place: i32) -> (u64, Rest) {
        if self.binade() < place - 1 {
            return (0, if self.numerator == 0 { Rest::Nothing } else { Rest::BelowHalf });
        }
        let shift = self.exponent - place;
        let numerator = u128::from(self.numerator) << shift.max(0);
        let denominator = u128::from(self.denominator) << (-shift).max(0);
        let units = numerator / denominator;
        let left = numerator - units * denominator;
        let rest = match (2 * left).cmp(&denominator) {
            _ if left == 0 => Rest::Nothing,
            Ordering::Less => Rest::BelowHalf,
            Ordering::Equal => Rest::Half,
            Ordering::Greater => Rest::AboveHalf,
        };
        (units as u64, rest)
    }

    /// The same count, made odd if anything is left over.
    fn count_to_odd(self, place: i32) -> u64 {
        let (units, rest) = self.count(place);
        units | u64::from(rest != Rest::Nothing)
    }

    /// Rounds to a float with an unlimited exponent whose smallest normal value is 2^`least`. Gives
    /// the float's bits, and whether they are exact.
    fn round(
        self,
        fraction_bits: u32,
        least: i32,
        rounding: Rounding,
        negative: bool,
    ) -> (u64, bool) {
        let binade = self.binade().max(least);
        let (units, rest) = self.count(binade - fraction_bits as i32);
        let units = units + u64::from(rounds_away(rounding, negative, units, rest));
        ((((binade - least) as u64) << fraction_bits) + units, rest == Rest::Nothing)
    }

    /// Rounds to a scale in `format`, which is never zero or infinite.
    fn to_scale(self, format: Format, subnormals: Rounding) -> u32 {
        let least = 1 - format.bias() as i32;
        let rounding = if self.binade() < least { subnormals } else { Rounding::NearestEven };
        self.round(format.fraction_bits(), least, rounding, false).0.clamp(1, format.max_finite())
            as u32
    }

    /// This quotient as the error sums take it: rounded to odd at 14 significant bits, then counted
    /// in steps of 2^-`point` and rounded to odd again, and capped at `most`.
    fn for_sums(self, point: i32, most: u64) -> u64 {
        match self.binade() {
            binade if binade + point > most.ilog2() as i32 => most,
            binade => {
                let place = (binade - 13).max(-point);
                (self.count_to_odd(place) << (place + point)).min(most)
            }
        }
    }
}

/// What the rules need to know of a format of codes.
struct Codes {
    fraction_bits: u32,
    /// The exponent of the smallest normal value.
    least: i32,
    /// The largest code.
    largest: u64,
    sign_bit: u64,
}

impl Codes {
    fn of(format: CodeFormat) -> Self {
        match format {
            CodeFormat::E2M1 => Self { fraction_bits: 1, least: 0, largest: 7, sign_bit: 8 },
            CodeFormat::Float(_) => {
                Self { fraction_bits: 3, least: -6, largest: 0x7e, sign_bit: 0x80 }
            }
        }
    }

    fn value(&self, code: u64) -> Fraction {
        match self.fraction_bits {
            1 => Fraction::new(E2M1[code as usize], -1),
            _ => Fraction::of(code, F8E4M3),
        }
    }
}

/// The bits of the largest finite magnitude of `values`, as an f32.
pub(crate) fn max_magnitude(values: &[u8], from: Format) -> u32 {
    let magnitudes =
        values.chunks_exact(from.size()).map(|value| from.load(value) & !from.sign_bit());
    let largest = magnitudes.filter(|&magnitude| magnitude < from.infinity()).max().unwrap_or(0);
    super::convert(largest, from, F32, &Options::default()).bits as u32
}

/// NVFP4's scale for a tensor whose largest magnitude is the f32 `largest`.
pub(crate) fn tensor_scale(largest: u32, divides: bool) -> u32 {
    let scale = Fraction::of(largest.into(), F32).over(Fraction::new(6 * 448, 0));
    match (largest, divides) {
        (0, _) => 1f32.to_bits(),
        (_, false) => scale.to_scale(F32, Rounding::Up),
        (_, true) => scale.inverse().to_scale(F32, Rounding::Up),
    }
}

/// Quantises one of the parts of `ScaledLayout::parts_to_quantize`. NVFP4 needs its tensor scale.
pub(crate) fn quantize(
    layout: &ScaledLayout,
    (values, from): (&[u8], Format),
    codes: &mut [u8],
    scales: &mut [u8],
) -> Losses {
    let mut floats = vec![0u32; layout.values()];
    let widening = Recipe::new(from, F32, &Options::default());
    let report = convert_all(values, bytemuck::cast_slice_mut(&mut floats), &widening);
    let mut losses = Losses { report, ..Losses::default() };

    codes.fill(0);
    let ([high, wide], [down, across]) = (layout.block, layout.scale_shape());
    let (mut positions, mut block) = (Vec::new(), Vec::new());
    for index in 0..down * across {
        let (top, left) = (index / across * high, index % across * wide);
        positions.clear();
        for row in (top..layout.rows).take(high) {
            positions.extend(
                (left..layout.columns).take(wide).map(|column| row * layout.columns + column),
            );
        }
        block.clear();
        block.extend(positions.iter().map(|&position| u64::from(floats[position])));
        let scale = quantize_block(layout, &mut block, &mut losses);
        layout.scales.store(scale, scales, index);
        for (&position, &code) in positions.iter().zip(&block) {
            let shift = if layout.codes == CodeFormat::E2M1 { position % 2 * 4 } else { 0 };
            codes[layout.code_offset(position)] |= (code as u8) << shift;
        }
    }
    losses
}

/// Turns the f32 of `block` into codes, and gives their scale.
fn quantize_block(layout: &ScaledLayout, block: &mut [u64], losses: &mut Losses) -> u32 {
    let magnitudes = || block.iter().map(|bits| bits & !F32.sign_bit());
    let largest = match layout.max_magnitude {
        Some(given) if layout.scheme == Scheme::Fp8Tensor => given.to_bits().into(),
        _ => magnitudes().max().unwrap_or(0),
    };
    if largest >= F32.infinity() {
        losses.report.inexact += magnitudes().filter(|&it| it < F32.infinity()).count() as u64;
        block.fill(0);
        return layout.scales.nan();
    }
    let (largest, codes) = (Fraction::of(largest, F32), Codes::of(layout.codes));

    // The error sums count in a unit, of which the scale is a small whole multiple.
    let (stored, unit, multiple) = match layout.scales {
        ScaleFormat::E8M0 => {
            let exponent = mx_exponent(largest, &codes, layout.rule);
            ((exponent + 127) as u32, Fraction::new(1, exponent), 1)
        }
        ScaleFormat::Float(_) if layout.scheme == Scheme::Nvfp4 => {
            let tensor = Fraction::of(layout.tensor_scale.unwrap_or(1.0).to_bits().into(), F32);
            let tensor = if layout.divides { tensor.inverse() } else { tensor };
            let ideal = largest.over(tensor).over(Fraction::new(6, 0));
            let mut stored = ideal.to_scale(F8E4M3, Rounding::NearestEven);
            if layout.rule == Some(ScaleRule::Search) {
                stored = search(magnitudes().map(|it| Fraction::of(it, F32).over(tensor)), stored);
            }
            let (multiple, exponent) = decode(stored.into(), F8E4M3);
            (stored, tensor.times(Fraction::new(1, exponent)), multiple)
        }
        ScaleFormat::Float(format) => {
            let stored = largest.over(Fraction::new(448, 0)).to_scale(format, Rounding::Up);
            (stored, Fraction::of(stored.into(), format), 1)
        }
    };

    let (mut errors, mut squares, report) = (0, 0, &mut losses.report);
    for bits in block {
        let units = Fraction::of(*bits & !F32.sign_bit(), F32).over(unit);
        let quotient = units.over(Fraction::new(multiple, 0));
        let (rounded, exact) =
            quotient.round(codes.fraction_bits, codes.least, Rounding::NearestEven, false);
        let code = rounded.min(codes.largest);
        report.inexact += u64::from(!exact || code != rounded);
        report.overflowed += u64::from(code != rounded);
        report.underflowed += u64::from(code == 0 && !exact);
        *bits = if *bits & F32.sign_bit() == 0 { code } else { code + codes.sign_bit };

        let (wanted, value) = (units.for_sums(14, 1 << 26), codes.value(code));
        let decoded = (value.numerator * multiple) << (value.exponent + 14);
        errors += u128::from(wanted.abs_diff(decoded)).pow(2);
        squares += u128::from(wanted).pow(2);
    }
    let place = unit.binade() - 15;
    losses.error.add(unit.count(place).0 as u32, place, errors, squares);
    stored
}

fn mx_exponent(largest: Fraction, codes: &Codes, rule: Option<ScaleRule>) -> i32 {
    let top = codes.value(codes.largest);
    let floor = largest.binade() - top.binade();
    let scaled = largest.over(Fraction::new(1, floor));
    let doubled = match rule {
        Some(ScaleRule::Even) => {
            let (units, rest) = scaled.count(top.binade() - codes.fraction_bits as i32);
            let away = rounds_away(Rounding::NearestEven, false, units, rest);
            units + u64::from(away) == 2 << codes.fraction_bits
        }
        Some(ScaleRule::Up) => {
            matches!(scaled.over(top).count(0), (1.., rest) if rest != Rest::Nothing)
        }
        _ => false,
    };
    (floor + i32::from(doubled)).clamp(-127, 127)
}

/// The scale of `ScaleRule::Search`, for `values` that are divided by the tensor's scale. Errors
/// are measured in 128ths of the last place of `nearest`.
fn search(values: impl Iterator<Item = Fraction>, nearest: u32) -> u32 {
    let place = decode(nearest.into(), F8E4M3).1 - 7;
    let lengths: Vec<u64> = values.map(|value| value.for_sums(-place, (1 << 14) - 1)).collect();
    let error = |scale: u32| -> u64 {
        let half = Fraction::of(scale.into(), F8E4M3).count(place + 1).0;
        let distance =
            |length: &u64| E2M1.map(|code| length.abs_diff(code * half)).into_iter().min();
        lengths.iter().filter_map(distance).map(|distance| distance * distance).sum()
    };
    let candidates = (nearest - 1).max(1)..=(nearest + 6).min(F8E4M3.max_finite() as u32);
    candidates.min_by_key(|&scale| (error(scale), scale != nearest)).unwrap_or(nearest)
}

/// Any value of a code or a scale, without its sign.
#[derive(Clone, Copy)]
enum Magnitude {
    Finite(Fraction),
    Infinite,
    Nan,
}

impl Magnitude {
    /// Also gives whether the value is negative.
    fn of(bits: u64, format: Format) -> (Self, bool) {
        let magnitude = match bits & !format.sign_bit() {
            magnitude if magnitude >= format.first_nan() => Self::Nan,
            magnitude if magnitude == format.infinity() => Self::Infinite,
            magnitude => Self::Finite(Fraction::of(magnitude, format)),
        };
        (magnitude, bits & format.sign_bit() != 0)
    }

    fn times(self, other: Self) -> Self {
        match (self, other) {
            (Self::Nan, _) | (_, Self::Nan) => Self::Nan,
            (Self::Finite(a), Self::Finite(b)) => Self::Finite(a.times(b)),
            (Self::Finite(a), _) | (_, Self::Finite(a)) if a.numerator == 0 => Self::Nan,
            _ => Self::Infinite,
        }
    }

    fn inverse(self) -> Self {
        match self {
            Self::Finite(zero) if zero.numerator == 0 => Self::Infinite,
            Self::Finite(value) => Self::Finite(value.inverse()),
            Self::Infinite => Self::Finite(Fraction::new(0, 0)),
            Self::Nan => Self::Nan,
        }
    }
}

/// Dequantises a matrix. Each exact value becomes an f64, and is converted as one.
pub(crate) fn dequantize(
    layout: &ScaledLayout,
    codes: &[u8],
    scales: &[u8],
    (target, to): (&mut [u8], Format),
    options: &Options,
) -> Report {
    let (tensor, tensor_negative) =
        Magnitude::of(layout.tensor_scale.unwrap_or(1.0).to_bits().into(), F32);
    let tensor = if layout.divides { tensor.inverse() } else { tensor };
    let ([high, wide], across, mut rounded) = (layout.block, layout.scale_shape()[1], 0);
    let value = |position: usize| {
        let index = position / layout.columns / high * across + position % layout.columns / wide;
        let (scale, scale_negative) = match (layout.scales.load(scales, index), layout.scales) {
            (255, ScaleFormat::E8M0) => (Magnitude::Nan, false),
            (byte, ScaleFormat::E8M0) => {
                (Magnitude::Finite(Fraction::new(1, byte as i32 - 127)), false)
            }
            (bits, ScaleFormat::Float(format)) => Magnitude::of(bits.into(), format),
        };
        let byte = u64::from(codes[layout.code_offset(position)]);
        let (code, code_negative) = match layout.codes {
            CodeFormat::E2M1 => {
                let nibble = byte >> (position % 2 * 4) & 15;
                (Magnitude::Finite(Fraction::new(E2M1[nibble as usize % 8], -1)), nibble >= 8)
            }
            CodeFormat::Float(format) => match Magnitude::of(byte, format) {
                (Magnitude::Nan, _) => {
                    return super::convert(byte, format, F64, &Options::default()).bits;
                }
                number => number,
            },
        };
        let negative = code_negative ^ scale_negative ^ tensor_negative;
        let sign = if negative { F64.sign_bit() } else { 0 };
        match code.times(scale).times(tensor) {
            Magnitude::Nan => F64.infinity() | F64.quiet_bit(),
            Magnitude::Infinite => sign | F64.infinity(),
            Magnitude::Finite(exact) => {
                // On its way to a narrower format a quotient is rounded to odd, which no later
                // rounding can tell from the exact value.
                let rounding = if to == F64 { options.rounding } else { Rounding::TowardZero };
                let (bits, exact) = exact.round(F64.fraction_bits(), -1022, rounding, negative);
                rounded += u64::from(to == F64 && !exact);
                sign | bits | u64::from(to != F64 && !exact)
            }
        }
    };
    let values: Vec<u64> = (0..layout.values()).map(value).collect();
    let report = convert_all(bytemuck::cast_slice(&values), target, &Recipe::new(F64, to, options));
    Report { inexact: report.inexact + rounded, ..report }
}
