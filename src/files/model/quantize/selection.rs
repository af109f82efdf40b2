//! Chooses the weights that are quantised.

use super::linear;
use crate::files::arrays::{Action, Array, Shard, Storage, Weight};
use crate::files::model::checkpoint::Checkpoint;
use crate::files::model::names::layer;
use crate::files::names::{Keep, Pattern};
use crate::spec::{Message, Scheme, Setting, message};

/// A weight that could be quantised: a matrix of floats, under the leaf `weight`.
pub struct Candidate<'a> {
    /// The tensor that holds it, or its codes if it is dequantised first.
    pub array: &'a Array,
    pub name: &'a str,
    pub weight: Weight,
}

pub fn candidates<'a>(checkpoint: &'a Checkpoint) -> Vec<Candidate<'a>> {
    let candidate = |(array, shard): (&'a Array, &Shard)| {
        let (name, shape, storage) = match checkpoint.actions.get(&array.name) {
            None => (&array.name, &array.shape, Storage::Plain(array.dtype.format()?)),
            Some(Action::Dequantize(scaling)) => {
                (&scaling.name, &scaling.shape, Storage::Scaled(scaling.clone()))
            }
            Some(_) => return None,
        };
        let &[rows, columns] = &shape[..] else { return None };
        let shape = [rows, columns].map(|length| length as usize);
        let weight = Weight { stored: shard.stored(array), storage, shape };
        (name.ends_with(".weight") && rows > 0 && columns > 0).then(|| Candidate {
            array,
            name,
            weight,
        })
    };
    checkpoint.tensors().filter(|(_, shard)| !shard.is_extra).filter_map(candidate).collect()
}

/// Says which candidates are quantised.
pub struct Selection<'a> {
    /// The job's `only` patterns, each with whether it has chosen anything yet.
    only: Vec<(&'a str, Pattern<'a>, bool)>,
}

impl<'a> Selection<'a> {
    pub fn new(only: &'a [String]) -> Self {
        Self { only: only.iter().map(|text| (&**text, Pattern::new(text), false)).collect() }
    }

    /// The patterns that have chosen nothing.
    pub fn unmatched(&self) -> impl Iterator<Item = &str> {
        self.only.iter().filter(|(.., matched)| !matched).map(|&(text, ..)| text)
    }

    pub fn takes(
        &mut self,
        checkpoint: &Checkpoint,
        one: &Candidate<'_>,
        keep: &mut Keep<'_>,
    ) -> bool {
        let (layer, config) = (layer(one.name), &checkpoint.configs.main);
        let is_tied = layer == "lm_head" && config["tie_word_embeddings"] == true;
        if is_tied || linear::must_stay(layer, config["model_type"].as_str().unwrap_or("")) {
            return false;
        }
        let head = linear::head_word(layer);
        let mut chosen = self.only.is_empty() && head.is_none() && linear::is_linear(layer);
        for (text, pattern, matched) in &mut self.only {
            let in_folder = |name| format!("{}{name}", checkpoint.prefix);
            let names = [one.name, layer];
            // A head is quantised only if the pattern spells it out.
            let matches = head.is_none_or(|word| text.contains(word))
                && names
                    .iter()
                    .any(|name| pattern.matches(name) || pattern.matches(&in_folder(name)));
            *matched |= matches;
            chosen |= matches;
        }
        chosen && !checkpoint.is_kept(keep, one.name)
    }
}

/// How to have a model quantised to fp8, as advice. `None` if that would fail.
pub fn advice(checkpoints: &[Checkpoint], keep: &mut Keep<'_>) -> Option<Message> {
    if checkpoints.iter().any(Checkpoint::stays_quantized) {
        return None;
    }
    let is_folder = checkpoints.iter().any(|checkpoint| checkpoint.folder.is_some());
    let setting = Setting::Quantize.with(if is_folder { Scheme::Fp8 } else { Scheme::Fp8Tensor });
    let mut finds = |only: &[String]| {
        let mut selection = Selection::new(only);
        checkpoints.iter().any(|checkpoint| {
            candidates(checkpoint).iter().any(|one| selection.takes(checkpoint, one, keep))
        })
    };
    match finds(&[]) {
        true => Some(setting),
        false => finds(&["*".into()]).then(|| message!(setting, " ", Setting::Only.with("*"))),
    }
}
