//! Edits JSON that other programs wrote. Whatever is not changed keeps its place and its spelling.

use std::fmt;

use jsonc_parser::common::Ranged;
use jsonc_parser::{CollectOptions, ParseOptions, ast, parse_to_ast};
use serde_json::{Map, Value};

use crate::spec::{Error, Result};

/// What Python's `json` reads: strict JSON, `NaN` and `Infinity`.
const AS_IN_PYTHON: ParseOptions = ParseOptions {
    allow_non_finite_numbers: true,
    allow_comments: false,
    allow_loose_object_property_names: false,
    allow_trailing_commas: false,
    allow_missing_commas: false,
    allow_single_quoted_strings: false,
    allow_hexadecimal_numbers: false,
    allow_unary_plus_numbers: false,
    allow_bare_decimal_point_numbers: false,
    allow_extended_string_escapes: false,
};

/// A JSON text whose `value` can be edited. `Display` gives the original text with only those edits
/// applied.
pub(super) struct Document {
    pub value: Value,
    text: String,
}

impl Document {
    pub fn parse(text: &[u8]) -> Result<Self> {
        let text = str::from_utf8(text).map_err(not_json)?;
        Ok(Self { value: syntax_tree(text)?.into(), text: text.into() })
    }

    /// The text from `start` to the end of `old`, with `new` in place of `old`. jsonc-parser's own
    /// editor would lay out an object anew whenever it gains a member.
    fn replaced(&self, start: usize, old: &ast::Value<'_>, new: &Value) -> String {
        let (mut pieces, mut end) = (Vec::new(), old.start() + 1);
        match (old, new) {
            (ast::Value::Array(old), Value::Array(new)) if old.elements.len() == new.len() => {
                for (old, new) in old.elements.iter().zip(new) {
                    pieces.push(self.replaced(end, old, new));
                    end = old.end();
                }
            }
            (ast::Value::Object(old), Value::Object(new)) => {
                let (mut members, mut added, mut indent) = (Vec::new(), new.clone(), "");
                for member in &old.properties {
                    let name = member.name.as_str();
                    indent = self.text[end..member.start()].rsplit(',').next().unwrap_or("");
                    let start = member.start() - indent.len();
                    members
                        .extend(new.get(name).map(|new| self.replaced(start, &member.value, new)));
                    added.swap_remove(name);
                    end = member.end();
                }
                for (name, value) in new.iter().filter(|(name, _)| added.contains_key(*name)) {
                    members.push(format!("{indent}{}: {value}", Value::from(name.as_str())));
                }
                pieces.push(members.join(","));
            }
            _ if Value::from(old.clone()) == *new => return self.text[start..old.end()].into(),
            _ => return format!("{}{new}", &self.text[start..old.start()]),
        }
        [&self.text[start..=old.start()], &pieces.concat(), &self.text[end..old.end()]].concat()
    }
}

impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let old = syntax_tree(&self.text).map_err(|_| fmt::Error)?;
        write!(f, "{}{}", self.replaced(0, &old, &self.value), &self.text[old.end()..])
    }
}

fn syntax_tree(text: &str) -> Result<ast::Value<'_>> {
    let parsed = parse_to_ast(text, &CollectOptions::default(), &AS_IN_PYTHON).map_err(not_json)?;
    parsed.value.ok_or_else(|| not_json("it is empty"))
}

fn not_json(why: impl fmt::Display) -> Error {
    Error::damaged(format!("is not JSON: {why}"))
}

/// Calls `visit` for each object in `value`, the outer ones first.
pub(super) fn each_object(value: &mut Value, visit: &mut impl FnMut(&mut Map<String, Value>)) {
    match value {
        Value::Object(members) => {
            visit(members);
            members.values_mut().for_each(|member| each_object(member, visit));
        }
        Value::Array(items) => items.iter_mut().for_each(|item| each_object(item, visit)),
        _ => {}
    }
}
