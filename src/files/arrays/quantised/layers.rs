//! Tells from names and types which tensors belong to a quantised weight, in any scheme.

use std::collections::{BTreeMap, HashSet};

use crate::files::arrays::Array;

/// bitsandbytes describes a 4-bit weight `W` in a tensor whose name is `W`, this, and the type.
const BITSANDBYTES: &str = ".quant_state.bitsandbytes__";

/// Integers under these names are codes: bitsandbytes, MLX, GPTQ, AWQ, ExLlama, compressed-tensors,
/// HQQ, AQLM, Quanto, torchao and MXFP4. HQQ can store its codes as floats, but has `nbits`.
const CODES: [&str; 11] = [
    "weight",
    "qweight",
    "q_weight",
    "trellis",
    "weight_packed",
    "W_q",
    "nbits",
    "codes",
    "weight._data",
    "weight._data._data",
    "_weight_qdata",
];
const CODES_END: &str = "_blocks";

/// Beside codes, a tensor with one of these in its name, or with one of these names, explains them.
const COMPANION_WORDS: [&str; 10] = [
    "scale", "zero", "g_idx", "absmax", "quant", "offset", "shift", "smooth", "codebook", "biases",
];
const COMPANIONS: [&str; 6] = ["SCB", "W_q", "su", "sv", "suh", "svh"];

/// Names that start so belong to a quantised weight even if that lies in another file.
const TELLING: [&str; 9] = [
    "weight_scale",
    "weight_global_scale",
    "scale_weight",
    "qscale_weight",
    "comfy_quant",
    "qzeros",
    "SCB",
    "weight.absmax",
    "weight.nested_",
];

/// The scales of a quantised attention cache, whose layer holds no codes.
const CACHE_SCALES: [&str; 5] = ["k_scale", "v_scale", "kv_scale", "q_scale", "prob_scale"];

/// What a quantised weight is stored as. A layer is of the last kind that it has.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Codes {
    Fp8,
    Other,
    FourBit,
}

impl Codes {
    pub fn of(array: &Array) -> Option<Self> {
        let leaf = leaf(array);
        if array.name.contains(BITSANDBYTES) || array.dtype.bits() == Some(4) {
            Some(Self::FourBit)
        } else if array.dtype.is_fp8() {
            (!is_companion(array)).then_some(Self::Fp8)
        } else {
            let named = CODES.contains(&leaf) || leaf.ends_with(CODES_END);
            (named && array.dtype.format().is_none()).then_some(Self::Other)
        }
    }
}

/// A tensor's name without its layer's. `weight.absmax` and `input_quantizer.scale` are whole.
pub(super) fn leaf(array: &Array) -> &str {
    let mut leaf = array.name.as_str();
    while let Some((first, rest)) = leaf.split_once('.')
        && first != "weight"
        && !first.ends_with("_quantizer")
    {
        leaf = rest;
    }
    leaf
}

pub(super) fn is_companion(array: &Array) -> bool {
    let leaf = leaf(array);
    COMPANIONS.contains(&leaf) || COMPANION_WORDS.iter().any(|word| leaf.contains(word))
}

/// Whether it can only be the companion of a weight.
pub(super) fn is_telling(array: &Array) -> bool {
    let leaf = leaf(array);
    leaf.ends_with("_scale_inv") || TELLING.iter().any(|start| leaf.starts_with(start))
}

/// Sorts `tensors` into their layers.
pub(super) fn layers<'a, T>(
    tensors: impl Iterator<Item = T>,
    array: impl Fn(&T) -> &'a Array,
) -> impl Iterator<Item = Vec<T>> {
    let mut layers = BTreeMap::<&str, Vec<T>>::new();
    for tensor in tensors {
        let array = array(&tensor);
        let layer = &array.name[..array.name.len() - leaf(array).len()];
        layers.entry(layer).or_default().push(tensor);
    }
    layers.into_values()
}

/// The codes that have companions, and those companions.
pub(super) fn quantised<'a>(
    arrays: impl Iterator<Item = &'a Array> + Clone,
) -> Vec<(&'a Array, Codes)> {
    let packed: HashSet<&str> =
        arrays.clone().filter_map(|array| Some(array.name.split_once(BITSANDBYTES)?.0)).collect();
    let is_packed = |array: &&Array| {
        let mut ends = array.name.match_indices('.').map(|(end, _)| end).chain([array.name.len()]);
        ends.any(|end| packed.contains(&array.name[..end]))
    };
    let mut found: Vec<_> =
        arrays.clone().filter(is_packed).map(|array| (array, Codes::FourBit)).collect();

    for layer in layers(arrays.clone(), |array| array) {
        let has = |test: fn(&Array) -> bool| layer.iter().any(|array| test(array));
        let elsewhere = has(is_telling) && !has(|array| leaf(array) == "weight");
        let codes = layer.iter().filter_map(|array| Codes::of(array)).max();
        if let Some(codes) = codes.or(elsewhere.then_some(Codes::Other))
            && has(is_companion)
        {
            let belongs = |array: &&Array| is_companion(array) || Codes::of(array).is_some();
            found.extend(layer.into_iter().filter(belongs).map(|array| (array, codes)));
        }
    }
    if let Some(&(_, codes)) = found.first() {
        let is_shared =
            |array: &&Array| CACHE_SCALES.contains(&leaf(array)) || is_model_marker(array);
        found.extend(arrays.filter(is_shared).map(|array| (array, codes)));
    }
    found
}

/// ComfyUI's older sign that a model has scales.
pub(super) fn is_model_marker(array: &Array) -> bool {
    array.name.ends_with("scaled_fp8")
}
