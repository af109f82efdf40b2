//! JSON that other programs wrote: what we do not change keeps its place and its spelling.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Range;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use crate::spec::{Error, Result};

/// An object's members in order, those with a repeated name too.
pub(super) struct Members<T>(pub Vec<(String, T)>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Members<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Collector(PhantomData))
    }
}

struct Collector<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for Collector<T> {
    type Value = Members<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Members<T>, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect::<Result<_, _>>().map(Members)
    }
}

/// What Python reads and JSON lacks, and JSON of the same length to stand in for each.
const STAND_INS: [(&str, &str); 3] =
    [("\u{feff}", "   "), ("NaN", "0.0"), ("Infinity", "0.000000")];

/// A text whose `value` can be edited. `Display` gives the text with those edits alone.
pub(super) struct Document {
    pub value: Value,
    text: String,
    /// The text with its stand-ins, so everything is at the same offset in both.
    strict: String,
}

impl Document {
    pub fn parse(text: &[u8]) -> Result<Self> {
        let not_json = |why: &dyn fmt::Display| Error::damaged(format!("is not JSON: {why}"));
        let text = str::from_utf8(text).map_err(|error| not_json(&error))?.to_owned();
        let strict = with_stand_ins(&text);
        let value = serde_json::from_str(&strict).map_err(|error| not_json(&error))?;
        Ok(Self { value, text, strict })
    }

    /// Where `part`, which is a slice of `strict`, lies in it.
    fn span(&self, part: &str) -> Range<usize> {
        let start = part.as_ptr().addr() - self.strict.as_ptr().addr();
        start..start + part.len()
    }

    /// The text for `new`, in place of `old`.
    fn spell(&self, old: &str, new: &Value) -> String {
        let kept = match new {
            _ if serde_json::from_str::<Value>(old).is_ok_and(|old| old == *new) => {
                Some(self.text[self.span(old)].to_owned())
            }
            Value::Object(members) => self.spell_object(old, members),
            Value::Array(items) => self.spell_array(old, items),
            _ => None,
        };
        kept.unwrap_or_else(|| new.to_string())
    }

    fn spell_array(&self, old: &str, new: &[Value]) -> Option<String> {
        let items: Vec<&RawValue> = serde_json::from_str(old).ok()?;
        let (mut text, mut rest) = (String::new(), self.span(old));
        for (item, new) in items.iter().zip(new) {
            let span = self.span(item.get());
            text += &self.text[rest.start..span.start];
            text += &self.spell(item.get(), new);
            rest.start = span.end;
        }
        (items.len() == new.len()).then(|| text + &self.text[rest])
    }

    fn spell_object(&self, old: &str, new: &Map<String, Value>) -> Option<String> {
        let Members::<&RawValue>(members) = serde_json::from_str(old).ok()?;
        let mut rest = self.span(old);
        rest.start += 1;
        let (mut spelt, mut indent, mut added) = (Vec::new(), "", new.clone());
        for (name, value) in &members {
            let span = self.span(value.get());
            // White space, the name and its colon, less the comma of the member before.
            let lead = &self.text[rest.start..span.start];
            let lead = lead.trim_start().strip_prefix(',').unwrap_or(lead);
            indent = &lead[..lead.len() - lead.trim_start().len()];
            spelt.extend(new.get(name).map(|new| lead.to_owned() + &self.spell(value.get(), new)));
            added.swap_remove(name);
            rest.start = span.end;
        }
        let added = new.iter().filter(|(name, _)| added.contains_key(*name));
        spelt.extend(added.map(|(name, new)| format!("{indent}{}: {new}", Value::from(&**name))));
        Some(format!("{{{}{}", spelt.join(","), &self.text[rest]))
    }
}

impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let old = self.strict.trim_ascii();
        let Range { start, end } = self.span(old);
        write!(f, "{}{}{}", &self.text[..start], self.spell(old, &self.value), &self.text[end..])
    }
}

fn with_stand_ins(mut text: &str) -> String {
    let mut strict = String::with_capacity(text.len());
    let (mut in_string, mut escaped) = (false, false);
    while let Some(next) = text.chars().next() {
        let found = STAND_INS.iter().find(|(word, _)| !in_string && text.starts_with(word));
        let piece = found.map_or(&text[..next.len_utf8()], |(_, stand_in)| stand_in);
        strict += piece;
        text = &text[piece.len()..];
        in_string ^= next == '"' && !escaped;
        escaped = next == '\\' && !escaped;
    }
    strict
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
