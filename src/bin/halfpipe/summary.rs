//! An outcome in words.

use std::path::Path;
use std::time::Duration;

use halfpipe::files::{Compression, Container, Outcome, Part};
use halfpipe::internal::Anatomy;
use halfpipe::internal::listed;
use halfpipe::{Format, Options, Overflow, Packing, Report, Rounding};
use indicatif::HumanCount;

use crate::console::Console;

/// A number in its fewest digits, with an exponent where it would be long.
pub fn number(value: f64) -> String {
    let plain = value == 0.0 || (1e-4..1e15).contains(&value.abs());
    match (plain, value as f32) {
        (true, short) if f64::from(short) == value => format!("{short}"),
        (true, _) => format!("{value}"),
        (false, short) if f64::from(short) == value => format!("{short:e}"),
        (false, _) => format!("{value:e}"),
    }
}

/// The name of the results' format.
pub fn target(outcome: &Outcome) -> &'static str {
    outcome.packing.map_or(outcome.to.name(), Packing::name)
}

/// What was converted, on which device, and how fast.
pub fn line(
    input: &Path,
    output: &Path,
    outcome: &Outcome,
    taken: Duration,
    verified: bool,
) -> String {
    let kept = match outcome.parts.iter().filter(|part| !part.converted).count() {
        0 => String::new(),
        kept => format!(" ({kept} of {} parts unchanged)", outcome.parts.len()),
    };
    format!(
        "{} -> {}: {} values to {}{kept} on {} in {taken:.1?}{}",
        input.display(),
        output.display(),
        HumanCount(outcome.report.values),
        target(outcome),
        outcome.device,
        if verified { ", verified" } else { "" }
    )
}

pub fn losses(report: &Report) -> String {
    let Report { inexact, overflowed, underflowed, nans, infinities, max_magnitude, .. } = *report;
    let [inexact, overflowed, underflowed, nans, infinities] =
        [inexact, overflowed, underflowed, nans, infinities].map(HumanCount);
    format!(
        "{inexact} inexact, {overflowed} overflowed, {underflowed} underflowed; \
         input had {nans} NaN, {infinities} infinite, largest magnitude {}",
        number(max_magnitude)
    )
}

pub fn compression(Compression { device, rms_stops, max_stops, .. }: &Compression) -> String {
    format!("blocks encoded on {device}: rms_stops {rms_stops:.4}, max_stops {max_stops:.3}")
}

/// Tells of a conversion that is done.
pub fn tell(
    console: &Console,
    input: &Path,
    line: &str,
    outcome: &Outcome,
    options: &Options,
    map: Option<&Path>,
) {
    console.say(line);
    console.say(&format!("  {}", losses(&outcome.report)));
    outcome.compression.iter().for_each(|cost| console.say(&format!("  {}", compression(cost))));
    warn(console, input, outcome, options, map, "became");
}

/// `became` is how the warning of overflow says that it happened, or would.
pub fn warn(
    console: &Console,
    input: &Path,
    outcome: &Outcome,
    options: &Options,
    map: Option<&Path>,
    became: &str,
) {
    if let Some(map) = map {
        console.say(&format!(
            "  loss map: {} (red overflow, cyan underflow, yellow NaN)",
            map.display()
        ));
    }
    let input = input.display();
    for fallback in &outcome.device.fallbacks {
        console.warn(&[
            fallback,
            &format!("auto went on with {}, which gives the same bits", outcome.device),
        ]);
    }
    for warning in &outcome.warnings {
        console.warn(&[&format!("{input}: {warning}")]);
    }
    let Report { overflowed, max_magnitude, .. } = outcome.report;
    if overflowed == 0 {
        return;
    }
    let largest = Anatomy::max_finite(outcome.to).value();
    let mut limit = number(outcome.packing.map_or(largest, Packing::largest));
    if outcome.packing == Some(Packing::Rg11b10) {
        limit += " (64512 in blue)";
    }
    let stays_finite = options.overflow != Overflow::Ieee
        || options.rounding == Rounding::TowardZero
        || matches!(outcome.packing, Some(Packing::Rgb9e5 | Packing::Bc6h))
        || outcome.packing == Some(Packing::Rg11b10) && options.rounding == Rounding::Down;
    let beyond = if outcome.to == Format::F8E4M3 { "NaN" } else { "infinity" };
    let result = match options.rounding {
        _ if stays_finite => limit.clone(),
        Rounding::Up | Rounding::Down if outcome.packing.is_none() => {
            format!("{beyond} or {limit}, by sign")
        }
        _ => beyond.into(),
    };
    let values = if overflowed == 1 { "value is" } else { "values are" };
    let what = format!(
        "{input}: {} {values} too large for {} (largest: {}) and {became} {result}",
        HumanCount(overflowed),
        target(outcome),
        number(max_magnitude),
    );
    let mut lines = vec![what];
    if outcome.parts.len() > 1 || outcome.parts[0].name != "arr_0" {
        lines.push(format!("in {}", overflowing_parts(&outcome.parts)));
    }
    if !stays_finite {
        lines.push(format!("pass --overflow saturate to store {limit} instead"));
    } else if outcome.to == Format::F16 {
        lines.push("pass --to f32 to keep them".into());
    }
    // In these, one part can stay as it is.
    let is_mixed =
        matches!(outcome.container, Container::Exr | Container::Safetensors | Container::Npz);
    if let [part] = overflowing(&outcome.parts)[..]
        && is_mixed
        && outcome.parts.len() > 1
    {
        lines.push(format!(
            "or --keep {} to leave it {} in a .{} file",
            part.name, part.dtype, outcome.container
        ));
    }
    console.warn(&lines.iter().map(String::as_str).collect::<Vec<_>>());
}

/// The parts that overflow, those with the largest values first.
fn overflowing(parts: &[Part]) -> Vec<&Part> {
    let mut parts: Vec<&Part> = parts.iter().filter(|part| part.report.overflowed > 0).collect();
    parts.sort_by(|a, b| b.report.max_magnitude.total_cmp(&a.report.max_magnitude));
    parts
}

fn overflowing_parts(parts: &[Part]) -> String {
    let describe = |part: &&Part| format!("{} ({})", part.name, HumanCount(part.report.overflowed));
    let names: Vec<String> = overflowing(parts).iter().map(describe).collect();
    listed(names.iter().map(String::as_str))
}
