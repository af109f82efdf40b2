//! The markers by which ComfyUI says how a file's layers are quantised.

use serde_json::Value;

use crate::files::arrays::{Array, Shard};
use crate::spec::{Error, Result};

/// The leaf of the tensor that describes its layer, in JSON.
pub const DESCRIPTION: &str = "comfy_quant";
/// The description that we write.
pub const FP8_DESCRIPTION: &str = r#"{"format": "float8_e4m3fn"}"#;
const MAX_DESCRIPTION_BYTES: u64 = 1 << 16;

/// The key of a file's metadata that describes all its layers, in JSON.
pub const METADATA_KEY: &str = "_quantization_metadata";

/// The formats that halfpipe reads. ComfyUI's other formats swizzle their scales, or hold integers.
const KNOWN_FORMATS: [&str; 2] = ["float8_e4m3fn", "float8_e5m2"];

/// Words in the names of a CLIP encoder's layers, in transformers' naming and in OpenCLIP's.
const CLIP_WORDS: [&str; 3] = ["text_model.encoder.", "vision_model.encoder.", "resblocks."];

/// The starts of the names that only diffusers gives to a model's blocks.
const DIFFUSERS_BLOCKS: [&str; 7] = [
    "down_blocks.",
    "mid_block.",
    "up_blocks.",
    "transformer_blocks.",
    "single_transformer_blocks.",
    "joint_transformer_blocks.",
    "noise_refiner.0.attention.to_k.",
];

/// ComfyUI reads Qwen-Image and LTX-Video under diffusers' names. Each has one of these tensors.
const NATIVE_TENSORS: [&str; 2] = ["txt_norm.weight", "patchify_proj.weight"];

/// ComfyUI ignores the scales of such a layer.
pub fn is_in_clip_encoder(layer: &str) -> bool {
    CLIP_WORDS.iter().any(|words| layer.contains(words))
}

/// Whether ComfyUI would rename these tensors as it loads them, which drops their scales.
pub fn has_diffusers_names<'a>(mut arrays: impl Iterator<Item = &'a Array> + Clone) -> bool {
    let is_native = |array: &Array| NATIVE_TENSORS.iter().any(|name| array.name.ends_with(name));
    let is_in_block = |array: &Array| {
        let starts = ["model.diffusion_model.", "transformer.", "unet.", "model."];
        let name = starts.iter().find_map(|start| array.name.strip_prefix(start));
        DIFFUSERS_BLOCKS.iter().any(|block| name.unwrap_or(&array.name).starts_with(block))
    };
    !arrays.clone().any(is_native) && arrays.any(is_in_block)
}

/// Whether this is the tensor by which older files say that they have scales.
pub fn is_model_marker(array: &Array) -> bool {
    array.name.ends_with("scaled_fp8")
}

/// What a shard's metadata says of its layers. It is null if that is not JSON.
fn metadata(shard: &Shard) -> Option<Value> {
    let text = shard.metadata.get(METADATA_KEY)?;
    Some(serde_json::from_str(text.as_str().unwrap_or("")).unwrap_or_default())
}

/// The layers that a shard's metadata calls quantised.
pub fn described_layers(shard: &Shard) -> Vec<String> {
    let layers = metadata(shard).map(|mut metadata| metadata.get_mut("layers").map(Value::take));
    match layers.flatten() {
        Some(Value::Object(layers)) => layers.into_iter().map(|(name, _)| name).collect(),
        _ => Vec::new(),
    }
}

/// Refuses a shard whose metadata names a format that we do not read.
pub fn check_metadata(shard: &Shard) -> Result<()> {
    let Some(metadata) = metadata(shard) else { return Ok(()) };
    if let Some(format) = metadata.get("format") {
        check_format(format).map_err(|error| error.within(METADATA_KEY))?;
    }
    let Some(layers) = metadata["layers"].as_object() else {
        let message = "lists no layers, so their formats are not known";
        return Err(Error::unsupported(message).within(METADATA_KEY));
    };
    layers.iter().try_for_each(|(name, layer)| {
        let format = layer.get("format").unwrap_or(layer);
        check_format(format).map_err(|error| error.within(name).within(METADATA_KEY))
    })
}

/// Refuses a layer's description if it names a format that we do not read.
pub fn check_description(array: &Array, shard: &Shard) -> Result<()> {
    let mut text = Vec::new();
    shard.stored(array).read(0..array.bytes.unwrap_or(0).min(MAX_DESCRIPTION_BYTES), &mut text)?;
    let description: Value = serde_json::from_slice(&text).unwrap_or_default();
    check_format(&description["format"]).map_err(|error| error.within(&array.name))
}

fn check_format(format: &Value) -> Result<()> {
    if KNOWN_FORMATS.iter().any(|known| format == known) {
        return Ok(());
    }
    let known = KNOWN_FORMATS.join(" and ");
    Err(Error::unsupported(format!("has the format {format}, and halfpipe reads only {known}")))
}
