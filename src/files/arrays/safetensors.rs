//! safetensors: the length of a JSON header, the header, and the tensors' bytes without gaps.

use std::collections::{HashMap, HashSet};
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use serde_json::{Map, Value, json};

use super::array::{check_axes, size_of_shape};
use super::{Array, Dtype};
use crate::files::input::InputFile;
use crate::files::json::Document;
use crate::spec::{Error, Result};

/// The longest header that the safetensors library reads.
const MAX_HEADER: u64 = 100_000_000;

const METADATA: &str = "__metadata__";

/// A JSON object with its members in order, and their values as they were spelt.
#[derive(Default)]
struct Members(Vec<(String, Box<RawValue>)>);

impl Members {
    fn parse(json: &[u8]) -> Result<Self> {
        let mut parser = serde_json::Deserializer::from_slice(json);
        let members = parser.deserialize_map(Self::default()).map_err(not_json)?;
        parser.end().map_err(not_json)?;
        let mut seen = HashSet::new();
        match members.iter().find(|(name, _)| !seen.insert(name)) {
            Some((name, _)) => Err(Error::damaged(format!("its header names `{name}` twice"))),
            None => Ok(Self(members)),
        }
    }

    fn get<'a, T: Deserialize<'a>>(&'a self, name: &str) -> Result<T> {
        let member = self.0.iter().find(|member| member.0 == name);
        let value = member.and_then(|(_, value)| serde_json::from_str(value.get()).ok());
        value.ok_or_else(|| Error::damaged(format!("its `{name}` is missing or malformed")))
    }
}

/// Collects the members in a list, since a map would hide a name that is repeated.
impl<'de> Visitor<'de> for Members {
    type Value = Vec<(String, Box<RawValue>)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

fn not_json(error: serde_json::Error) -> Error {
    Error::damaged(format!("is not a valid safetensors file: in its header, {error}"))
}

fn object<'a>(members: impl Iterator<Item = (&'a str, String)>) -> String {
    let members: Vec<String> =
        members.map(|(name, json)| format!("{}:{json}", Value::from(name))).collect();
    format!("{{{}}}", members.join(","))
}

/// What an output's header says of one tensor. As a `Value` this takes a kilobyte, so it becomes one
/// only when it is written.
struct Entry<'a> {
    dtype: &'a str,
    shape: &'a [u64],
    offsets: [u64; 2],
}

impl Entry<'_> {
    fn to_json(&self) -> Value {
        json!({ "dtype": self.dtype, "shape": self.shape, "data_offsets": self.offsets })
    }
}

/// The header of a safetensors input. It is empty for an input in another format.
#[derive(Default)]
pub(super) struct Header(Members);

impl Header {
    pub fn has_metadata(&self) -> bool {
        self.0.0.iter().any(|(name, _)| name == METADATA)
    }

    /// The metadata, or null if the header has none.
    pub fn metadata(&self) -> Value {
        self.0.get(METADATA).unwrap_or_default()
    }

    pub fn edit_metadata(&mut self, edit: impl FnOnce(&mut Map<String, Value>)) {
        let edited = |text: &RawValue| {
            let mut document = Document::parse(text.get().as_bytes()).ok()?;
            edit(document.value.as_object_mut()?);
            RawValue::from_string(document.to_string()).ok()
        };
        if let Some((_, text)) = self.0.0.iter_mut().find(|(name, _)| name == METADATA)
            && let Some(edited) = edited(text)
        {
            *text = edited;
        }
    }

    /// Reads the header, and gives the tensors in the order of their bytes.
    pub fn read(&mut self, source: &InputFile) -> Result<Vec<Array>> {
        let size = u64::from_le_bytes(source.array(0, "the header's length")?);
        source.check_range(8, size, "the header")?;
        if size > MAX_HEADER {
            return Err(Error::unsupported(format!(
                "its header of {size} bytes is past the format's limit of {MAX_HEADER}"
            )));
        }
        self.0 = Members::parse(&source.read(8, size, "the header")?)?;

        let tensors = self.0.0.iter().filter(|(name, _)| name != METADATA);
        let read = |(name, entry): &(String, Box<RawValue>)| {
            tensor(name, entry, 8 + size).map_err(|error| error.within(name))
        };
        let mut arrays = tensors.map(read).collect::<Result<Vec<_>>>()?;
        arrays.sort_by_key(|array| (array.offset, array.bytes));

        let mut end = 8 + size;
        for Array { name, offset, bytes, .. } in &arrays {
            source.check_range(*offset, bytes.unwrap_or(0), &format!("the tensor {name}"))?;
            if *offset != end {
                let fault = if *offset < end { "overlap another's" } else { "come after a gap" };
                return Err(Error::damaged(format!("its bytes {fault}")).within(name));
            }
            end += bytes.unwrap_or(0);
        }
        match source.length - end {
            0 => Ok(arrays),
            extra => Err(Error::damaged(format!("has {extra} bytes after its last tensor"))),
        }
    }

    /// Returns the start of a file that holds `arrays` in their order. The members that this header
    /// already has keep their order and their spelling.
    pub fn write(&self, arrays: &[&Array]) -> Result<Vec<u8>> {
        let mut fields = HashMap::new();
        let mut end = 0u64;
        for array in arrays {
            let dtype =
                array.dtype.safetensors().filter(|_| array.name != METADATA).ok_or_else(|| {
                    array
                        .unfit(format!("safetensors cannot hold it as {}: write .npz", array.dtype))
                })?;
            let start = end;
            end = end.saturating_add(array.bytes.unwrap_or(0));
            let entry = Entry { dtype, shape: &array.shape, offsets: [start, end] };
            if fields.insert(array.name.as_str(), entry).is_some() {
                return Err(Error::unsupported("two arrays have this name").within(&array.name));
            }
        }

        let mut members = Vec::new();
        for (name, old) in &self.0.0 {
            if name == METADATA {
                members.push((name.as_str(), old.get().to_owned()));
            } else if let Some(new) = fields.remove(name.as_str()) {
                let (old, new) = (Members::parse(old.get().as_bytes())?, new.to_json());
                let merged = old.0.iter().map(|(field, old)| {
                    (
                        field.as_str(),
                        new.get(field).map_or_else(|| old.get().to_owned(), Value::to_string),
                    )
                });
                members.push((name, object(merged)));
            }
        }
        let mut arrays = arrays.to_vec();
        arrays.sort_by_key(|array| array.index);
        let names = arrays.iter().map(|array| array.name.as_str());
        members
            .extend(names.filter_map(|name| Some((name, fields.get(name)?.to_json().to_string()))));

        // Spaces bring the first tensor to a multiple of eight bytes.
        let mut json = object(members.into_iter()).into_bytes();
        json.resize(json.len().next_multiple_of(8), b' ');
        Ok([&(json.len() as u64).to_le_bytes(), &json[..]].concat())
    }
}

fn tensor(name: &str, entry: &RawValue, data: u64) -> Result<Array> {
    let entry = Members::parse(entry.get().as_bytes())?;
    let dtype = Dtype::Named { name: entry.get("dtype")?, big_endian: false };
    let shape: Vec<u64> = entry.get("shape")?;
    let [start, end]: [u64; 2] = entry.get("data_offsets")?;
    check_axes(&shape)?;
    let bytes = end.checked_sub(start);
    if bytes.is_none() || dtype.bits().is_some_and(|bits| size_of_shape(&shape, bits) != bytes) {
        return Err(Error::damaged(format!(
            "its shape {shape:?} of {dtype} does not fit its bytes {start}..{end}"
        )));
    }
    Ok(Array::new(name, dtype, shape, start.saturating_add(data), bytes))
}
