//! A header as a list of named byte strings.

use std::io::{BufRead, Read};
use std::sync::Arc;

use crate::spec::memory::Budget;
use crate::spec::{Error, Result};

/// The header of one part of an OpenEXR file, both parsed and as its raw attributes.
#[derive(Clone)]
pub(in crate::files::images) struct ExrHeader {
    pub parsed: exr::meta::header::Header,
    pub attributes: Vec<Attribute>,
    /// The attributes that apply to the whole file, whichever part has them.
    pub shared: Arc<[Attribute]>,
}

#[derive(Clone)]
pub(in crate::files::images) struct Attribute {
    pub name: Vec<u8>,
    pub kind: Vec<u8>,
    pub value: Vec<u8>,
}

/// The longest name of an attribute, a type or a channel.
const MAX_NAME: u64 = 255;

/// The memory that an attribute takes beside its name and value, and the most copies of it that the
/// reader, the steps and the writer hold together.
const ENTRY_BYTES: u64 = 192;
const COPIES: u64 = 5;

/// Reads one header, up to the empty name that ends it. A value grows only as its bytes arrive.
pub(super) fn read(
    stream: &mut impl BufRead,
    file_length: u64,
    budget: &mut Budget,
) -> Result<Vec<Attribute>> {
    let cut = || Error::damaged("is cut short or damaged: its OpenEXR header does not end");
    let text = |stream: &mut dyn BufRead| {
        let mut bytes = Vec::new();
        stream.take(MAX_NAME + 1).read_until(0, &mut bytes)?;
        if bytes.pop() == Some(0) { Ok(bytes) } else { Err(cut()) }
    };
    let mut attributes = Vec::new();
    loop {
        let name = text(stream)?;
        if name.is_empty() {
            return Ok(attributes);
        }
        let kind = text(stream)?;
        let mut size = [0; 4];
        stream.read_exact(&mut size)?;
        let (size, mut value) = (u32::from_le_bytes(size), Vec::new());
        budget.spend(COPIES * (ENTRY_BYTES + name.len() as u64 + file_length.min(size.into())));
        budget.allows(0)?;
        if stream.take(size.into()).read_to_end(&mut value)? != size as usize {
            return Err(cut());
        }
        attributes.push(Attribute { name, kind, value });
    }
}

pub(super) fn write<'a>(attributes: impl IntoIterator<Item = &'a Attribute>, bytes: &mut Vec<u8>) {
    for Attribute { name, kind, value } in attributes {
        bytes.extend(
            [name, &[0][..], kind, &[0], &(value.len() as u32).to_le_bytes(), value].concat(),
        );
    }
    bytes.push(0);
}

/// The value of the attribute of this name.
pub(super) fn find<'a>(attributes: &'a [Attribute], name: &str) -> Option<&'a [u8]> {
    let found = attributes.iter().find(|attribute| attribute.name == name.as_bytes());
    found.map(|attribute| &attribute.value[..])
}

/// The attributes that say how the pixels are stored.
pub(super) fn is_structural(name: &[u8]) -> bool {
    let names = [
        "channels",
        "compression",
        "tiles",
        "type",
        "chunkCount",
        "dataWindow",
        "displayWindow",
        "lineOrder",
    ];
    names.iter().any(|known| known.as_bytes() == name)
}
