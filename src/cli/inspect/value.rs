//! One number or bit pattern, field by field.

use serde_json::json;

use crate::cli::console::{Failure, print};
use crate::cli::job_flags::JobFlags;
use crate::cli::json;
use crate::cpu::anatomy::Anatomy;
use crate::files::decimal::{self, to_be_rounded};
use crate::{Format, Options, Setting};

/// A decimal number or a bit pattern, as the user typed it.
pub struct TypedValue<'a> {
    text: &'a str,
    /// The bit pattern itself, or the f64 nearest to a decimal number.
    nearest: Anatomy,
    is_bits: bool,
}

fn hex_digits(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
}

impl<'a> TypedValue<'a> {
    /// Whether `text` is an attempt at a value, and not a file's name.
    pub fn looks_like_one(text: &str) -> bool {
        text.trim().parse::<f64>().is_ok()
            || hex_digits(text).is_some_and(|digits| !digits.contains('.'))
    }

    pub fn parse(text: &'a str, from: Option<Format>) -> Result<Self, Failure> {
        let text = text.trim();
        let Some(digits) = hex_digits(text) else {
            let advice = "write a number such as -1.5e3, inf or nan, or bits such as 0x3c00";
            let value: f64 = text
                .parse()
                .map_err(|_| Failure::usage(format!("`{text}` is not a value: {advice}")))?;
            let nearest = Anatomy { format: Format::F64, bits: value.to_bits() };
            return Ok(Self { text, nearest, is_bits: false });
        };
        let digits = digits.replace('_', "");
        let format = from.unwrap_or(match digits.len() {
            ..=4 => Format::F16,
            5..=8 => Format::F32,
            _ => Format::F64,
        });
        let most = 2 * format.size();
        let bits = u64::from_str_radix(&digits, 16)
            .ok()
            .filter(|_| digits.len() <= most && !digits.starts_with('+'));
        let bits = bits.ok_or_else(|| {
            Failure::usage(format!("`{text}` is not 1 to {most} hex digits, as {format} has"))
        })?;
        Ok(Self { text, nearest: Anatomy { format, bits }, is_bits: true })
    }

    /// Converts to the format `to`. A decimal number is rounded only once, though it was parsed as
    /// an f64.
    fn convert(&self, to: Format, options: &Options) -> Anatomy {
        let mut value = self.nearest;
        if !self.is_bits {
            value.bits =
                to_be_rounded(self.text, f64::from_bits(value.bits), to, *options).to_bits();
        }
        value.convert(to, options)
    }
}

pub fn show(given: &TypedValue<'_>, flags: &JobFlags<false>) -> Result<(), Failure> {
    let is_narrow = given.is_bits && given.nearest.format.size() <= 2;
    let to = flags.parsed(Setting::To).pop().unwrap_or(if is_narrow {
        given.nearest.format
    } else {
        Format::F16
    });
    let result = given.convert(to, &flags.conversion.options());
    let exact = |value: Anatomy| decimal::exact(value.value());
    let neighbours = [false, true].map(|above| result.neighbour(above));

    if flags.json {
        let [below, above] = neighbours
            .map(|next| next.map(|next| json!({ "bits": next.hex(), "value": exact(next) })));
        return print(json::line(&json!({
            "input": given.text,
            "format": to.name(),
            "bits": result.hex(),
            "class": result.class(),
            "value": exact(result),
            "error": result.value() - given.nearest.value(),
            "below": below,
            "above": above,
        })));
    }
    let source = match given.is_bits && given.nearest.format != to {
        true => format!(" ({} {})", given.nearest.format, exact(given.nearest)),
        false => String::new(),
    };
    let [below, above] = neighbours.map(|next| {
        next.map_or("none".into(), |next| format!("0x{} = {}", next.hex(), exact(next)))
    });
    let lines = [
        ("bits", format!("0x{}", result.hex())),
        ("fields", result.fields()),
        ("class", result.class().into()),
        ("stored", exact(result)),
        ("error", error(given, result.value())),
        ("below", below),
        ("above", above),
    ];
    print(format!("{}{source} as {to}", given.text))?;
    lines.iter().try_for_each(|(name, text)| print(format!("  {name:<8}{text}")))
}

fn error(given: &TypedValue<'_>, stored: f64) -> String {
    let wanted = given.nearest.value();
    let error = stored - wanted;
    let is_an_f64 = given.is_bits || decimal::compare(given.text, wanted).is_eq();
    match (wanted == stored, is_an_f64) {
        _ if wanted.is_nan() => "none: a NaN has no value".into(),
        (true, true) => "0 (exact)".into(),
        _ if stored.is_infinite() => "infinite: the value overflows".into(),
        (true, _) => "not zero, but below the precision of f64".into(),
        _ => format!("{error:+.6e} (relative {:.3e})", (error / wanted).abs()),
    }
}
