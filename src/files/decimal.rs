//! Compares, rounds and prints decimal numbers exactly.

use std::cmp::Ordering;

use crate::spec::{Format, Options, Rounding};

/// More digits than any f64 has.
const ALL_DIGITS: usize = 800;

/// A magnitude as `0.digits × 10^exponent`, with no zero at either end of the digits.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Decimal {
    exponent: i64,
    digits: String,
}

impl Decimal {
    /// `text` must be a finite number that Rust can parse.
    fn parse(text: &str) -> Self {
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let huge = if exponent.starts_with('-') { i32::MIN } else { i32::MAX };
        let mantissa = mantissa.trim_start_matches(['+', '-']);
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let all = format!("{whole}{fraction}");
        let digits = all.trim_start_matches('0');
        let point = digits.len() as i64 - fraction.len() as i64;
        let exponent = if digits.is_empty() {
            i64::MIN
        } else {
            point + i64::from(exponent.parse().unwrap_or(huge))
        };
        Self { exponent, digits: digits.trim_end_matches('0').into() }
    }

    fn of(value: f64) -> Self {
        Self::parse(&format!("{value:.ALL_DIGITS$e}"))
    }
}

/// Compares the magnitude of the number `text` with that of `nearest`, the f64 that Rust parses
/// `text` to.
pub fn compare(text: &str, nearest: f64) -> Ordering {
    match (text.contains(|letter: char| letter.is_ascii_digit()), nearest.is_finite()) {
        (false, _) => Ordering::Equal,
        (true, false) => Ordering::Less,
        (true, true) => compare_short(text, nearest)
            .unwrap_or_else(|| Decimal::parse(text).cmp(&Decimal::of(nearest))),
    }
}

/// Does what [`compare`] does in integers, unless `text` has too many digits for those.
fn compare_short(text: &str, nearest: f64) -> Option<Ordering> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let mut digits = mantissa.chars().filter_map(|letter| letter.to_digit(10));
    let digits =
        digits.try_fold(0u64, |sum, digit| sum.checked_mul(10)?.checked_add(digit.into()))?;
    if !nearest.is_normal() {
        return (digits == 0).then_some(Ordering::Equal);
    }
    // The number is `digits / 10^places`, and `nearest` is `significand × 2^power`.
    let places = mantissa.split_once('.').map_or(0, |(_, fraction)| fraction.len());
    let places = u32::try_from(places as i64 - i64::from(exponent.parse::<i32>().ok()?)).ok()?;
    let (bits, fraction_bits) = (nearest.abs().to_bits(), Format::F64.fraction_bits());
    let significand = bits % (1 << fraction_bits) + (1 << fraction_bits);
    let power =
        (bits >> fraction_bits) as i64 - i64::from(f64::MAX_EXP - 1) - i64::from(fraction_bits);
    // The two sides are nearly equal, so neither passes 2^118.
    let scaled = u128::from(significand) * u128::from(5u64.checked_pow(places)?);
    let shift = power + i64::from(places);
    Some((u128::from(digits) << (-shift).max(0)).cmp(&(scaled << shift.max(0))))
}

/// Returns an f64 that converts to `to` as the number `text` itself would, so that the number is
/// rounded only once. `nearest` is the f64 that Rust parses `text` to.
pub fn to_be_rounded(text: &str, nearest: f64, to: Format, options: Options) -> f64 {
    /// These bits are zero in every value of a narrower format, and in every tie between two.
    const LOW_BITS: u64 = (1 << 28) - 1;

    let bits = nearest.to_bits();
    let is_to_nearest = matches!(options.rounding, Rounding::NearestEven | Rounding::NearestAway);
    let nearest_will_do = if to == Format::F64 { is_to_nearest } else { bits & LOW_BITS != 0 };
    if nearest_will_do {
        return nearest;
    }
    // The number's two neighbours, toward zero and away from it.
    let (inner, outer) = match compare(text, nearest) {
        Ordering::Equal => return nearest,
        Ordering::Less => (bits - 1, bits),
        Ordering::Greater => (bits, bits + 1),
    };
    f64::from_bits(match (to, options.rounding, nearest.is_sign_negative()) {
        (Format::F64, Rounding::Up, false) | (Format::F64, Rounding::Down, true) => outer,
        (Format::F64, ..) => inner,
        // The neighbour with an odd last bit lies on the same side of every narrower value and tie
        // as the number does.
        _ if inner % 2 == 1 => inner,
        _ => outer,
    })
}

/// Prints every digit of `value`.
#[cfg(feature = "cli")]
pub fn exact(value: f64) -> String {
    if !value.is_finite() || value == 0.0 {
        return value.to_string();
    }
    let Decimal { exponent, digits } = Decimal::of(value);
    match exponent {
        -8..=21 => format!("{value:.0$}", (digits.len() as i64 - exponent).max(0) as usize),
        _ => format!("{value:.0$e}", digits.len() - 1),
    }
}
