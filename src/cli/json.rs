//! The lines that `--json` prints.

use std::path::Path;

use serde_json::{Value, json};

use crate::Setting;
use crate::files::Outcome;
use crate::spec::Printable;

/// Makes JSON safe for a terminal: JSON itself lets the control characters above U+001F through.
pub fn line(json: &impl ToString) -> String {
    let mut line = String::new();
    for character in json.to_string().chars() {
        match Printable::must_escape(character) {
            true => line += &format!("\\u{:04x}", u32::from(character)),
            false => line.push(character),
        }
    }
    line
}

/// The line for one file. A success has an `outcome`, a failure has an `error`, and a file that
/// `--fail-on` refused has both.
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
    if let Some(Value::Object(fields)) = outcome.map(|outcome| outcome.to_value(Setting::flag)) {
        fields.into_iter().for_each(|(name, field)| value[name] = field);
    }
    line(&value)
}
