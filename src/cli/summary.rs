//! An outcome in words.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use indicatif::HumanCount;

use crate::cli::console::Console;
use crate::files::{Compression, NoticeKind, Outcome};
use crate::spec::harm::shortest;
use crate::spec::{Printable, Report};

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
        outcome.to,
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
        shortest(max_magnitude)
    )
}

pub fn compression(Compression { device, rms_stops, max_stops, .. }: &Compression) -> String {
    format!("blocks encoded on {device}: rms_stops {rms_stops:.4}, max_stops {max_stops:.3}")
}

/// Prints the summary of a finished conversion, whose first line is `line`.
pub fn print(console: &Console, line: &str, outcome: &Outcome) {
    console.say(line);
    if outcome.faces_ordered_by_name {
        console.say("  the faces were ordered by their names: +X -X +Y -Y +Z -Z");
    }
    outcome.remarks.iter().for_each(|remark| console.say(&format!("  {remark}")));
    console.say(&format!("  {}", losses(&outcome.report)));
    if let Some(clamped) = outcome.clamped {
        console.say(&format!("  {} values were lowered by --clamp", HumanCount(clamped)));
    }
    if !outcome.steps.is_empty() {
        let steps = outcome.steps.iter().map(|step| format!("{} on {}", step.setting, step.device));
        console.say(&format!("  {}", steps.collect::<Vec<_>>().join("; ")));
    }
    outcome.compression.iter().for_each(|cost| console.say(&format!("  {}", compression(cost))));
    relative_error(outcome).iter().for_each(|error| console.say(&format!("  {error}")));
    kept_wide(console, outcome);
}

/// The error of all quantised weights together, and the few with the largest.
pub fn relative_error(outcome: &Outcome) -> Option<String> {
    const SHOWN: usize = 3;
    let (all, percent) = (outcome.relative_error?, (100.0 * outcome.quantized_share?).floor());
    let mut parts: Vec<(f64, &str)> =
        outcome.parts.iter().filter_map(|part| Some((part.relative_error?, &*part.name))).collect();
    parts.sort_by(|a, b| b.0.total_cmp(&a.0));
    let describe = |(error, name): &(f64, &str)| format!("{error:.4} in {}", Printable(name));
    let worst: Vec<String> = parts.iter().take(SHOWN).map(describe).collect();
    let weights = if parts.len() == 1 { "weight" } else { "weights" };
    Some(format!(
        "relative_error {all:.4} over {} {weights}, {percent}% of the matrices' values; at most {}",
        parts.len(),
        worst.join(", ")
    ))
}

/// Names the parts that stayed wide. One name stands for those of every numbered layer.
pub fn kept_wide(console: &Console, outcome: &Outcome) {
    let mut kinds = BTreeMap::<String, Vec<&str>>::new();
    for name in &outcome.kept_wide {
        kinds.entry(name.replace(|c: char| c.is_ascii_digit(), "")).or_default().push(name);
    }
    let describe = |names: &Vec<&str>| match names[..] {
        [first, _, _, _, ..] => format!("{first} and {} like it", names.len() - 1),
        _ => names.join(", "),
    };
    if !kinds.is_empty() {
        let names = kinds.values().map(describe).collect::<Vec<_>>().join(", ");
        let why = "left wide, since rounding would harm them (--convert-all rounds them too)";
        console.say(&format!("  {why}: {}", Printable(&names)));
    }
}

/// Says where the loss map and the preview are.
pub fn pictures(console: &Console, [loss_map, preview]: [Option<&Path>; 2]) {
    if let Some(path) = loss_map.map(Path::display) {
        console.say(&format!("  loss map: {path} (red overflow, cyan underflow, yellow NaN)"));
    }
    if let Some(path) = preview.map(Path::display) {
        console.say(&format!("  preview: {path}"));
    }
}

pub fn warn(console: &Console, input: &Path, outcome: &Outcome) {
    for notice in &outcome.notices {
        let text = format!("{}: {notice}", Printable(&input.to_string_lossy()));
        match notice.kind() {
            NoticeKind::DeviceFallback => console.warn(&[
                &notice.to_string(),
                &format!("auto went on with {}, which gives the same bits", outcome.device),
            ]),
            NoticeKind::Overflow => console.warn(&text.lines().collect::<Vec<_>>()),
            _ => console.warn(&[&text]),
        }
    }
}
