//! Finds all the tensors of quantised weights, so that they can be copied bit for bit.

use std::collections::{BTreeMap, HashSet};

use super::comfy;
use super::names::{self, BITSANDBYTES, CodeKind, by_layer, leaf};
use crate::files::NoticeKind;
use crate::files::arrays::{Array, Shard};
use crate::files::names::listed;
use crate::files::notice::Notices;
use crate::spec::{Message, message};

/// The advice for codes that halfpipe cannot dequantise.
pub const START_AGAIN: &str = "; for floats, start from the unquantised model";

/// The names of codes and of their companions, each with the kind of codes that it belongs to.
#[derive(Default)]
pub struct QuantizedTensors(pub BTreeMap<String, CodeKind>);

impl QuantizedTensors {
    /// Finds the quantised tensors of a checkpoint. `elsewhere` names the tensors of the shards
    /// that are not given.
    pub fn in_shards(shards: &[Shard], elsewhere: &HashSet<String>) -> Self {
        let described = shards.iter().flat_map(comfy::described_layers).collect();
        let arrays = shards.iter().flat_map(|shard| &shard.arrays);
        let mut found = Self::find(arrays.clone(), &described, elsewhere);
        found.add(arrays.filter(|array| array.dtype.is_fp8()), CodeKind::Fp8);
        found
    }

    /// Finds the quantised tensors in a list of arrays, such as a .npz. There, 8-bit floats with no
    /// companion are plain numbers.
    pub fn in_arrays(arrays: &[Array]) -> Self {
        Self::find(arrays.iter(), &HashSet::new(), &HashSet::new())
    }

    /// `described` names the layers that metadata calls quantised, and `elsewhere` the tensors in
    /// other files.
    fn find<'a>(
        arrays: impl Iterator<Item = &'a Array> + Clone,
        described: &HashSet<String>,
        elsewhere: &HashSet<String>,
    ) -> Self {
        let mut found = Self::default();
        found.add(bitsandbytes(arrays.clone()), CodeKind::FourBit);

        let mut weights = BTreeMap::new();
        for (name, layer) in by_layer(arrays.clone(), |array| &array.name) {
            let has = |test: fn(&str) -> bool| layer.iter().any(|array| test(leaf(&array.name)));
            let weight = layer.iter().find(|array| leaf(&array.name) == "weight");
            let codes = layer.iter().filter_map(|array| CodeKind::of(array)).max();
            let weight_is_elsewhere = weight.is_none()
                && (has(names::is_certain_companion)
                    || has(names::is_companion) && elsewhere.contains(&format!("{name}.weight")));

            // Any other tensor in the layer of a quantised `weight` may be a part of that weight.
            let weight_is_codes = weight.is_some_and(|weight| CodeKind::of(weight).is_some());
            if weight_is_codes && !name.is_empty() && layer.len() > 1
                || has(|leaf| leaf == comfy::DESCRIPTION)
                || described.contains(name)
            {
                let parts = layer.iter().filter(|array| !array.name.ends_with("bias"));
                found.add(parts.copied(), codes.unwrap_or(CodeKind::Other));
            } else if let Some(codes) = codes.or(weight_is_elsewhere.then_some(CodeKind::Other))
                && has(names::is_companion)
            {
                found
                    .add(layer.iter().copied().filter(|array| names::hints_at_codes(array)), codes);
            }
            weights.extend(codes.filter(|_| weight_is_codes).map(|codes| (name, codes)));
        }

        for array in arrays.clone() {
            // A scale can go by the bare name of its layer.
            if let Some(&codes) = weights.get(&*array.name) {
                found.add([array], codes);
            }
        }
        if let Some(&codes) = found.0.values().next() {
            let is_shared = |array: &&Array| {
                names::is_cache_scale(leaf(&array.name)) || comfy::is_model_marker(array)
            };
            found.add(arrays.filter(is_shared), codes);
        }
        found
    }

    /// A tensor that is added twice keeps its first kind.
    pub fn add<'a>(&mut self, arrays: impl IntoIterator<Item = &'a Array>, codes: CodeKind) {
        for array in arrays {
            self.0.entry(array.name.clone()).or_insert(codes);
        }
    }

    /// Names the tensors, with `prefix` before each, in one warning for each kind of codes.
    pub fn warn(&self, notices: &mut Notices, prefix: &str, advice: &Message) {
        let mut by_kind = BTreeMap::<_, Vec<_>>::new();
        for (name, codes) in &self.0 {
            by_kind.entry(codes).or_default().push(format!("{prefix}{name}"));
        }
        for (codes, names) in by_kind {
            let kind = match codes {
                CodeKind::Fp8 => "fp8",
                CodeKind::FourBit => "4-bit",
                CodeKind::Other => "quantised",
            };
            let names = listed(names);
            let warning = message!(
                "the model is still {kind}, and these stay as they are: {names}",
                advice.clone()
            );
            notices.warn(NoticeKind::NotConverted, warning);
        }
    }
}

/// The 4-bit weights of bitsandbytes, whose codes can be stored as any type, and their companions.
fn bitsandbytes<'a>(arrays: impl Iterator<Item = &'a Array> + Clone) -> Vec<&'a Array> {
    let weights: HashSet<&str> =
        arrays.clone().filter_map(|array| Some(array.name.split_once(BITSANDBYTES)?.0)).collect();
    let belongs = |array: &&Array| {
        let name = array.name.as_str();
        let parent = name.rsplit_once('.').map_or("", |(parent, _)| parent);
        name.contains(BITSANDBYTES) || weights.contains(name) || weights.contains(parent)
    };
    arrays.filter(belongs).collect()
}
