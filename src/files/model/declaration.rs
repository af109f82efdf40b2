//! The `quantization_config` by which compressed-tensors knows the weights that we have quantised.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::files::arrays::Layers;
use crate::spec::Scheme;

/// `layers` are those of each checkpoint that the config describes.
pub(super) fn declaration(scheme: Scheme, layers: &[Layers]) -> Value {
    let floats = |bits: u32, dynamic: bool, details: Value| {
        let mut all =
            json!({ "num_bits": bits, "type": "float", "symmetric": true, "dynamic": dynamic });
        details.as_object().into_iter().flatten().for_each(|(key, value)| all[key] = value.clone());
        all
    };
    let weights = |bits, details| floats(bits, false, details);
    let activations = |details| floats(8, true, details);
    let mx = json!({ "strategy": "group", "group_size": 32, "scale_dtype": "torch.uint8" });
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
        Scheme::Fp8Tensor => {
            ("float-quantized", weights(8, json!({ "strategy": "tensor" })), Value::Null)
        }
        Scheme::Mxfp8 => ("mxfp8-quantized", weights(8, mx), Value::Null),
        Scheme::Mxfp4 => ("mxfp4-pack-quantized", weights(4, mx), Value::Null),
        Scheme::Nvfp4 => {
            let scales = "torch.float8_e4m3fn";
            let groups =
                json!({ "strategy": "tensor_group", "group_size": 16, "scale_dtype": scales });
            ("nvfp4-pack-quantized", weights(4, groups), Value::Null)
        }
    };

    let targets: BTreeSet<&str> =
        layers.iter().flat_map(|layers| &layers.quantized).map(String::as_str).collect();
    // A head that is tied to the embedding has no tensor, but vLLM wants every layer named.
    let others = layers.iter().flat_map(|layers| &layers.others).map(String::as_str);
    let ignore: BTreeSet<&str> =
        others.chain(["lm_head"]).filter(|layer| !targets.contains(layer)).collect();
    let group = json!({
        "targets": targets,
        "weights": weights,
        "input_activations": activations,
        "output_activations": null,
        "format": format,
    });
    json!({
        "quant_method": "compressed-tensors",
        "format": format,
        "quantization_status": "compressed",
        "config_groups": { "group_0": group },
        "ignore": ignore,
        "kv_cache_scheme": null,
    })
}
