//! The `quantization_config` by which compressed-tensors knows the weights that we have quantised.

use serde_json::{Value, json};

use super::linear;
use super::targets::{ignore, targets};
use crate::files::model::checkpoint::Layers;
use crate::spec::Scheme;

/// `layers` are those of each checkpoint that the config describes.
pub fn declaration(scheme: Scheme, layers: &[Layers]) -> Value {
    let floats = |bits: u32, dynamic: bool, details: Value| {
        let mut all =
            json!({ "num_bits": bits, "type": "float", "symmetric": true, "dynamic": dynamic });
        details.as_object().into_iter().flatten().for_each(|(key, value)| all[key] = value.clone());
        all
    };
    let weights = |bits, details| floats(bits, false, details);
    let activations = |details| floats(8, true, details);
    let mx = json!({ "strategy": "group", "group_size": 32, "scale_dtype": "torch.uint8" });
    let mut quantized = layers.iter().flat_map(|layers| &layers.quantized);
    let has_experts = quantized.any(|layer| linear::experts_parent(layer).is_some());
    let (format, weights, activations) = match scheme {
        Scheme::Fp8 => (
            "float-quantized",
            weights(8, json!({ "strategy": "channel" })),
            activations(json!({ "strategy": "token" })),
        ),
        Scheme::Fp8Block => (
            "float-quantized",
            weights(8, json!({ "strategy": "block", "block_structure": [128, 128] })),
            activations(json!({ "strategy": "group", "group_size": 128 })),
        ),
        // The engines have no kernel for fp8 experts that takes wide activations.
        Scheme::Fp8Tensor => (
            "float-quantized",
            weights(8, json!({ "strategy": "tensor" })),
            has_experts.then(|| activations(json!({ "strategy": "tensor" }))).into(),
        ),
        Scheme::Mxfp8 => ("mxfp8-quantized", weights(8, mx.clone()), activations(mx)),
        Scheme::Mxfp4 => ("mxfp4-pack-quantized", weights(4, mx), Value::Null),
        Scheme::Nvfp4 => {
            let scales = "torch.float8_e4m3fn";
            let groups =
                json!({ "strategy": "tensor_group", "group_size": 16, "scale_dtype": scales });
            ("nvfp4-pack-quantized", weights(4, groups), Value::Null)
        }
    };

    let group = json!({
        "targets": targets(layers),
        "weights": weights,
        "input_activations": activations,
        "output_activations": null,
        "format": format,
    });
    let mut declaration = json!({
        "quant_method": "compressed-tensors",
        "format": format,
        "quantization_status": "compressed",
        "config_groups": { "group_0": group },
        "ignore": ignore(layers),
        "kv_cache_scheme": null,
    });
    if layers.iter().any(|layers| layers.unpack_on_load) {
        declaration["dequantize"] = true.into();
    }
    declaration
}
