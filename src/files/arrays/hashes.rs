//! Updates the hashes in a safetensors file's metadata, by which model managers identify the file.

use std::io::{Seek, Write};

use serde_json::{Map, Value};
use sha2::{Digest, Sha256};

use super::safetensors::Header;
use super::writer::Plain;
use super::{Array, Writer};
use crate::files::output::Sink;
use crate::spec::Result;

/// The metadata keys that hold the SHA-256 of the bytes after the header, in hex.
const TENSOR_HASH_KEYS: [&str; 2] = ["sshs_model_hash", "modelspec.hash_sha256"];

/// Starts a safetensors file of `arrays`. If the header has a hash of the tensors, the header is
/// written twice: first with a placeholder of the same length, and again after the tensors.
pub(super) fn writer<'a>(
    mut header: Header,
    arrays: &[&Array],
    sink: &'a mut Sink<'_>,
) -> Result<Box<dyn Writer + 'a>> {
    let hasher = Sha256::new();
    header.edit_metadata(|metadata| refresh(metadata, &hasher));
    let (start, metadata) = (header.write(arrays)?, header.metadata());
    if !TENSOR_HASH_KEYS.iter().any(|key| metadata[key].is_string()) {
        sink.write_all(&start)?;
        return Ok(Box::new(Plain(sink)));
    }
    sink.hold()?;
    sink.write_all(&start)?;
    let arrays = arrays.iter().copied().cloned().collect();
    Ok(Box::new(HashingWriter { sink, header, arrays, hasher }))
}

struct HashingWriter<W> {
    sink: W,
    header: Header,
    arrays: Vec<Array>,
    hasher: Sha256,
}

impl<W: Write + Seek> Writer for HashingWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.hasher.update(bytes);
        Ok(self.sink.write_all(bytes)?)
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.header.edit_metadata(|metadata| refresh(metadata, &self.hasher));
        let start = self.header.write(&self.arrays.iter().collect::<Vec<_>>())?;
        self.sink.rewind()?;
        Ok(self.sink.write_all(&start)?)
    }
}

/// Sets the hashes of the tensors from `hasher`, and removes the other hashes, which a conversion
/// makes wrong.
fn refresh(metadata: &mut Map<String, Value>, hasher: &Sha256) {
    let digest = hasher.clone().finalize();
    metadata.retain(|key, value| match value {
        Value::String(hash) if TENSOR_HASH_KEYS.contains(&key.as_str()) => {
            hash.truncate(if hash.starts_with("0x") { 2 } else { 0 });
            hash.extend(digest.iter().map(|byte| format!("{byte:02x}")));
            true
        }
        // The legacy hash covers 64 KiB at a fixed offset, in a file with another header.
        _ => key != "sshs_legacy_hash" && !key.starts_with("modelspec.hash_"),
    });
}
