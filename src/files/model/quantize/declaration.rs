//! The `quantization_config` by which compressed-tensors knows the weights that we have quantised.

use std::collections::BTreeSet;

use serde_json::{Map, Value, json};

use crate::files::model::checkpoint::Layers;
use crate::spec::Scheme;

/// `layers` are those of each checkpoint that `config` describes.
pub fn declaration(scheme: Scheme, layers: &[Layers], config: &Map<String, Value>) -> Value {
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

    let (targets, ignore) = targets_and_ignore(layers, config);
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

/// What is quantised and what is not, as compressed-tensors matches them with a model's modules.
fn targets_and_ignore(
    layers: &[Layers],
    config: &Map<String, Value>,
) -> (BTreeSet<String>, BTreeSet<String>) {
    let quantized: BTreeSet<&str> =
        layers.iter().flat_map(|layers| &layers.quantized).map(String::as_str).collect();
    // A head that is tied to the embedding has no tensor, but vLLM wants every layer named.
    let others = layers.iter().flat_map(|layers| &layers.kept).map(String::as_str);
    let others = others.chain(["lm_head"]).filter(|layer| !quantized.contains(layer));

    // The modules of a plain language model have its tensors' names. For a model of several parts,
    // or one that was saved without its head, transformers changes how the names start.
    let has_parts = config.values().any(|member| member["model_type"].is_string());
    let is_plain = !has_parts && quantized.iter().any(|layer| layer.starts_with("model."));
    let model_type = config.get("model_type").and_then(Value::as_str);
    let moved = model_type.filter(|_| !is_plain);

    let mixed: BTreeSet<String> = others.clone().filter_map(any_expert).collect();
    let target = |layer: &str| match (any_expert(layer).filter(|all| !mixed.contains(all)), moved) {
        (None, None) => layer.to_owned(),
        (all, moved) => pattern(all.as_deref().unwrap_or(layer), moved),
    };
    let ignored = |layer: &str| moved.map_or(layer.to_owned(), |_| pattern(layer, moved));
    (quantized.iter().map(|layer| target(layer)).collect(), others.map(ignored).collect())
}

/// The name of an expert's layer with `*` for the expert's number. There can be hundreds of them.
fn any_expert(layer: &str) -> Option<String> {
    let (start, rest) = layer.split_once(".experts.")?;
    let (_, end) = rest.split_once('.').filter(|(number, _)| number.parse::<u32>().is_ok())?;
    Some(format!("{start}.experts.*.{end}"))
}

/// A regular expression for `layer`. Given a `model_type`, it lets a loader add and drop the
/// wrappers that stand before the first number.
fn pattern(layer: &str, model_type: Option<&str>) -> String {
    const WRAPPERS: [&str; 3] = ["model", "vision_model", "transformer"];
    const ANY_WORDS: &str = r"(.*\.)?";
    let words: Vec<&str> = layer.split('.').collect();
    let is_number = |word: &&str| word.parse::<u32>().is_ok();
    let first_fixed = words.iter().position(is_number).unwrap_or(words.len() - 1).saturating_sub(1);
    let (loose, fixed) = words.split_at(if model_type.is_some() { first_fixed } else { 0 });

    let escaped = |word: &&str| match *word {
        "*" => r"\d+".to_owned(),
        word => word
            .chars()
            .flat_map(|c| [(c.is_ascii_punctuation() && c != '_').then_some('\\'), Some(c)])
            .flatten()
            .collect(),
    };
    let loose = loose.iter().filter(|word| !WRAPPERS.contains(word) && Some(**word) != model_type);
    let loose: String = loose.map(|word| format!(r"{}\.{ANY_WORDS}", escaped(word))).collect();
    let start = if model_type.is_some() { ANY_WORDS } else { "" };
    format!("re:{start}{loose}{}$", fixed.iter().map(escaped).collect::<Vec<_>>().join(r"\."))
}
