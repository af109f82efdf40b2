//! What `--json` prints. These fields are kept in every later release.

use std::path::Path;

use halfpipe::files::{Notice, NoticeKind, Outcome, Part};
use halfpipe::internal::Printable;
use halfpipe::{DeviceInfo, Report};
use serde_json::{Value, json};

/// One line. JSON itself lets the control characters above U+001F through.
pub fn line(value: &Value) -> String {
    let mut line = String::new();
    for character in value.to_string().chars() {
        match Printable::must_escape(character) {
            true => line += &format!("\\u{:04x}", u32::from(character)),
            false => line.push(character),
        }
    }
    line
}

pub fn device(device: &DeviceInfo) -> Value {
    json!({
        "kind": device.kind.name(),
        "name": device.name,
        "backend": device.backend,
        "software": device.software,
    })
}

/// The members of both objects.
pub fn merge(mut first: Value, second: Value) -> Value {
    if let (Value::Object(first), Value::Object(second)) = (&mut first, second) {
        first.extend(second);
    }
    first
}

fn report(report: &Report) -> Value {
    json!({
        "values": report.values,
        "inexact": report.inexact,
        "overflowed": report.overflowed,
        "underflowed": report.underflowed,
        "nans": report.nans,
        "infinities": report.infinities,
        "max_magnitude": report.max_magnitude,
    })
}

fn part(part: &Part) -> Value {
    let Part { name, dtype, shape, levels, converted, .. } = part;
    let about = json!({ "name": name, "dtype": dtype, "shape": shape, "levels": levels, "converted": converted });
    merge(about, report(&part.report))
}

fn notice(notice: &Notice) -> Value {
    json!({ "kind": notice.kind().name(), "message": notice.to_string() })
}

/// A file that was converted or inspected, or refused with an outcome, or failed without one.
pub fn file(
    input: &Path,
    output: Option<&Path>,
    outcome: Option<&Outcome>,
    error: Option<String>,
) -> String {
    let mut value =
        json!({ "input": input.to_string_lossy(), "output": output.map(Path::to_string_lossy) });
    if let Some(error) = error {
        value["error"] = error.into();
    }
    if let Some(outcome) = outcome {
        value["container"] = outcome.container.name().into();
        value["to"] = crate::summary::target(outcome).into();
        value["device"] = device(&outcome.device);
        value = merge(value, report(&outcome.report));
        if let Some(compression) = &outcome.compression {
            value["rms_stops"] = compression.rms_stops.into();
            value["max_stops"] = compression.max_stops.into();
            value["encoder"] = device(&compression.device);
        }
        // Overflow has a field of its own.
        let notices = outcome.notices.iter().filter(|notice| notice.kind() != NoticeKind::Overflow);
        value["warnings"] = notices.clone().map(Notice::to_string).collect();
        value["notices"] = notices.map(notice).collect();
        value["parts"] = outcome.parts.iter().map(part).collect();
    }
    line(&value)
}
