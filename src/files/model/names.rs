//! Tells from names and types which tensors belong to a quantised weight, in any scheme.
//!
//! A tensor's name is its *layer's* name and a *leaf*: `mlp.up_proj.` and `weight_scale`. A
//! *companion* is a tensor that explains the codes in its layer, such as a scale or a zero point.

use std::collections::BTreeMap;

use crate::files::arrays::Array;

/// bitsandbytes describes a 4-bit weight in a tensor whose name is the weight's, then this text,
/// then the type.
pub const BITSANDBYTES: &str = ".quant_state.bitsandbytes__";

/// Integers under these leaves are codes: bitsandbytes, MLX, GPTQ, AWQ, ExLlama,
/// compressed-tensors, HQQ, AQLM, Quanto, torchao and gpt-oss. HQQ can store its codes as floats,
/// but has `nbits`.
const CODES: [&str; 12] = [
    "weight",
    "qweight",
    "q_weight",
    "trellis",
    "weight_packed",
    "W_q",
    "nbits",
    "codes",
    "blocks",
    "weight._data",
    "weight._data._data",
    "_weight_qdata",
];
const CODES_END: &str = "_blocks";

/// A companion's leaf contains one of these words, or is one of these names.
const COMPANION_WORDS: [&str; 12] = [
    "scale", "scaling", "zero", "g_idx", "absmax", "amax", "quant", "offset", "shift", "smooth",
    "codebook", "biases",
];
const COMPANIONS: [&str; 6] = ["SCB", "W_q", "su", "sv", "suh", "svh"];

/// Learned parameters whose leaves sound like a companion's: those of CLIP, of diffusion
/// transformers and of vision transformers.
const PARAMETER_WORDS: [&str; 3] = ["logit_scale", "scale_shift", "layer_scale"];

/// A leaf that starts with one of these is a companion even if no codes are in sight.
const CERTAIN_COMPANIONS: [&str; 11] = [
    "weight_scale",
    "weight_global_scale",
    "weights_scaling_factor",
    "activation_scaling_factor",
    "scale_weight",
    "qscale_weight",
    "comfy_quant",
    "qzeros",
    "SCB",
    "weight.absmax",
    "weight.nested_",
];

/// The scales of a quantised attention cache, whose layer need hold no codes.
const CACHE_SCALES: [&str; 7] =
    ["k_scale", "v_scale", "kv_scale", "q_scale", "prob_scale", "k_zero_point", "v_zero_point"];

/// What a quantised weight is stored as. A layer with several kinds counts as the last of them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum CodeKind {
    Fp8,
    Other,
    FourBit,
}

impl CodeKind {
    /// `None` if `array` holds no codes.
    pub fn of(array: &Array) -> Option<Self> {
        let leaf = leaf(&array.name);
        if array.name.contains(BITSANDBYTES) || array.dtype.bits() == Some(4) {
            Some(Self::FourBit)
        } else if array.dtype.is_fp8() {
            (!is_companion(leaf)).then_some(Self::Fp8)
        } else {
            let named = CODES.contains(&leaf) || leaf.ends_with(CODES_END);
            (named && array.dtype.format().is_none()).then_some(Self::Other)
        }
    }
}

/// The last word of a name. `weight.absmax` and `input_quantizer.scale` each count as one word.
pub fn leaf(name: &str) -> &str {
    let mut leaf = name;
    while let Some((first, rest)) = leaf.split_once('.')
        && first != "weight"
        && !first.ends_with("_quantizer")
    {
        leaf = rest;
    }
    leaf
}

/// A name without its leaf, and without the dot before that.
pub fn layer(name: &str) -> &str {
    let layer = &name[..name.len() - leaf(name).len()];
    layer.strip_suffix('.').unwrap_or(layer)
}

/// Whether a tensor with this leaf is a companion, if its layer holds codes.
pub fn is_companion(leaf: &str) -> bool {
    let has = |words: &[&str]| words.iter().any(|word| leaf.contains(word));
    COMPANIONS.contains(&leaf) || has(&COMPANION_WORDS) && !has(&PARAMETER_WORDS)
}

/// Whether a tensor with this leaf can be nothing but a companion.
pub fn is_certain_companion(leaf: &str) -> bool {
    leaf.ends_with("_scale_inv") || CERTAIN_COMPANIONS.iter().any(|start| leaf.starts_with(start))
}

pub fn is_cache_scale(leaf: &str) -> bool {
    CACHE_SCALES.contains(&leaf)
}

/// Whether a checkpoint with this tensor may be quantised.
pub fn hints_at_codes(array: &Array) -> bool {
    CodeKind::of(array).is_some() || is_companion(leaf(&array.name))
}

/// Groups `tensors` by their layers' names.
pub fn by_layer<'a, T>(
    tensors: impl IntoIterator<Item = T>,
    name: impl Fn(&T) -> &'a str,
) -> BTreeMap<&'a str, Vec<T>> {
    let mut layers = BTreeMap::<&str, Vec<T>>::new();
    for tensor in tensors {
        layers.entry(layer(name(&tensor))).or_default().push(tensor);
    }
    layers
}
