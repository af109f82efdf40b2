//! The warning that values were too large: what they became, where they were, and what to do.

use super::names::{listed, literal};
use super::target::Destination;
use super::{Notice, NoticeKind, Outcome, Part};
use crate::spec::{
    Encoding, Format, Options, Overflow, Packing, Printable, Report, Rounding, Setting, message,
};

/// The warning, in several lines, if anything overflowed. An inspection has no `output`.
pub(super) fn notice(
    outcome: &Outcome,
    to: Encoding,
    options: Options,
    output: Option<Destination>,
) -> Option<Notice> {
    let (container, packing) = (outcome.container, to.packing());
    // Codes that saturate are a part of quantising, which its relative error covers.
    let plain = || outcome.parts.iter().filter(|part| part.relative_error.is_none());
    let report: Report = plain().map(|part| part.report).sum();
    if report.overflowed == 0 {
        return None;
    }
    let mut limit = shortest(to.largest());
    if packing == Some(Packing::Rg11b10) {
        limit += " (64512 in blue)";
    }
    let stays_finite = options.overflow != Overflow::Ieee
        || options.rounding == Rounding::TowardZero
        || packing.is_some_and(|packing| {
            packing != Packing::Rg11b10 || options.rounding == Rounding::Down
        });
    let beyond = if to.has_infinity() { "infinity" } else { "NaN" };
    let result = match options.rounding {
        _ if stays_finite => limit.clone(),
        Rounding::Up | Rounding::Down if packing.is_none() => {
            format!("{beyond} or {limit}, by sign")
        }
        _ => beyond.into(),
    };
    let (count, magnitude) = (with_commas(report.overflowed), shortest(report.max_magnitude));
    let values = if report.overflowed == 1 { "value is" } else { "values are" };
    let became = if output.is_some() { "became" } else { "would become" };
    let mut warning = message!(
        "{count} {values} too large for {to} (largest: {magnitude}) and {became} {result}"
    );

    let mut parts: Vec<&Part> = plain().filter(|part| part.report.overflowed > 0).collect();
    parts.sort_by(|a, b| b.report.max_magnitude.total_cmp(&a.report.max_magnitude));
    if outcome.parts.len() > 1 || parts[0].name != "arr_0" {
        let with_count = |part: &&Part| {
            format!("{} ({})", Printable(&part.name), with_commas(part.report.overflowed))
        };
        warning = message!(warning, "\nin ", listed(parts.iter().map(with_count)));
    }
    let wider = if report.max_magnitude > f32::MAX.into() { Format::F64 } else { Format::F32 };
    if !stays_finite {
        let saturate = Setting::Overflow.with(Overflow::Saturate);
        warning = message!(warning, "\npass ", saturate, " to store {limit} instead");
    } else if (packing.is_some() || to == Format::F16.into())
        && output.is_none_or(|output| output.could_hold(wider))
    {
        warning = message!(warning, "\npass ", Setting::To.with(wider), " to keep them");
    }
    if let [Part { name, dtype, .. }] = parts[..]
        && outcome.parts.len() > 1
        // Codes cannot be kept apart from their scales.
        && dtype.parse::<Format>().is_ok_and(|format| format.bits() > 8)
        && container.capacity().mixed_types
        && output.is_none_or(|output| output.container == container)
    {
        let keep = Setting::Keep.with(literal(name));
        warning = message!(warning, "\nor ", keep, " to leave it {dtype} in a .{container} file");
    }
    Some(Notice::new(NoticeKind::Overflow, warning))
}

/// A number in its fewest digits, with an exponent where it would be long.
pub fn shortest(value: f64) -> String {
    let plain = value == 0.0 || (1e-4..1e15).contains(&value.abs());
    match (plain, value as f32) {
        (true, short) if f64::from(short) == value => format!("{short}"),
        (true, _) => format!("{value}"),
        (false, short) if f64::from(short) == value => format!("{short:e}"),
        (false, _) => format!("{value:e}"),
    }
}

fn with_commas(count: u64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", with_commas(count / 1000), count % 1000),
    }
}
