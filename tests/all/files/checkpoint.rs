//! Builds safetensors files of any types, and takes them apart.

use serde_json::{Value, json};

use super::build::{floats, safetensors};

#[derive(Clone, Debug, PartialEq)]
pub struct Tensor {
    pub name: String,
    pub dtype: String,
    pub shape: Vec<usize>,
    pub bytes: Vec<u8>,
}

pub fn tensor(name: &str, dtype: &str, shape: &[usize], bytes: &[u8]) -> Tensor {
    Tensor { name: name.into(), dtype: dtype.into(), shape: shape.into(), bytes: bytes.into() }
}

pub fn vector(name: &str, values: &[f32]) -> Tensor {
    tensor(name, "F32", &[values.len()], &floats(values))
}

/// A null `metadata` is left out.
pub fn pack(metadata: &Value, tensors: &[Tensor]) -> Vec<u8> {
    let (mut header, mut data) = (json!({}), Vec::new());
    if !metadata.is_null() {
        header["__metadata__"] = metadata.clone();
    }
    for Tensor { name, dtype, shape, bytes } in tensors {
        let offsets = [data.len(), data.len() + bytes.len()];
        header[name] = json!({ "dtype": dtype, "shape": shape, "data_offsets": offsets });
        data.extend(bytes);
    }
    safetensors(&header.to_string(), &data)
}

pub fn plain(tensors: &[Tensor]) -> Vec<u8> {
    pack(&Value::Null, tensors)
}

/// The header, and the bytes after it.
pub fn split(file: &[u8]) -> (Value, &[u8]) {
    let size = u64::from_le_bytes(file[..8].try_into().unwrap());
    let (header, data) = file[8..].split_at(size as usize);
    (serde_json::from_slice(header).unwrap(), data)
}

/// The tensors in the header's order.
pub fn unpack(file: &[u8]) -> Vec<Tensor> {
    let (header, data) = split(file);
    let numbers = |list: &Value| serde_json::from_value::<Vec<usize>>(list.clone()).unwrap();
    let read = |(name, entry): (&String, &Value)| {
        let (dtype, offsets) = (entry["dtype"].as_str().unwrap(), numbers(&entry["data_offsets"]));
        tensor(name, dtype, &numbers(&entry["shape"]), &data[offsets[0]..offsets[1]])
    };
    let entries = header.as_object().unwrap().iter();
    entries.filter(|(name, _)| *name != "__metadata__").map(read).collect()
}
