//! Plans the dequantisation of a checkpoint. A tensor changes or goes only if a rule here says so,
//! and whatever else hints at a scale is refused.

mod layouts;
mod recognize;
mod scale_grid;

use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;

use super::checkpoint::Checkpoint;
use super::codes::QuantizedTensors;
use super::comfy;
use super::declared::Declared;
use super::names::{self, CodeKind, by_layer, is_cache_scale, is_companion, leaf};
use crate::files::arrays::{Action, Actions, Array};
use crate::files::names::{Keep, listed};
use crate::spec::{Error, Result, Setting, message};
use layouts::is_activation_scale;
use recognize::{Layer, ScaledWeight, Tensor, recognize, refusal};

/// What dequantising one checkpoint does.
#[derive(Default)]
pub struct Dequantization {
    pub actions: Actions,
    /// What the job keeps quantised.
    pub kept: QuantizedTensors,
    /// The fp8 tensors that have no scale, and are only widened.
    pub unscaled: Vec<String>,
}

impl Dequantization {
    /// Returns `None` if the job keeps every tensor, since their layouts then do not matter.
    pub fn plan(checkpoint: &Checkpoint, keep: &mut Keep<'_>) -> Result<Option<Self>> {
        if checkpoint.arrays().all(|array| checkpoint.is_kept(keep, &array.name)) {
            return Ok(None);
        }
        let declared = &checkpoint.configs.declared;
        declared.check()?;
        checkpoint.shards.iter().try_for_each(comfy::check_metadata)?;
        checkpoint.tensors().try_for_each(check_type)?;
        let (markers, tensors): (Vec<_>, Vec<_>) =
            checkpoint.tensors().partition(|(array, _)| comfy::is_model_marker(array));

        let mut planner = DequantizationPlanner {
            checkpoint,
            declared,
            keep,
            names: checkpoint.arrays().map(|array| &*array.name).collect(),
            described: checkpoint.shards.iter().flat_map(comfy::described_layers).collect(),
            elsewhere: by_layer(
                checkpoint.other_shards.tensors.iter().map(String::as_str),
                |name| name,
            ),
            has_model_marker: !markers.is_empty(),
            plan: Self::default(),
        };
        for (name, layer) in by_layer(tensors, |(array, _)| &array.name) {
            planner.layer(name, &layer)?;
        }
        let mut plan = planner.plan;
        plan.remove(markers.into_iter().map(|(array, _)| array));
        plan.remove_loose_scales(checkpoint);
        Ok(Some(plan))
    }

    fn remove<'a>(&mut self, arrays: impl IntoIterator<Item = &'a Array>) {
        self.actions.extend(arrays.into_iter().map(|array| (array.name.clone(), Action::Remove)));
    }

    /// Removes the scales of caches and activations that lie in layers with no codes. Learned
    /// parameters can have the same names, so a config or the tensor's size must confirm it.
    fn remove_loose_scales(&mut self, checkpoint: &Checkpoint) {
        let declared = &checkpoint.configs.declared;
        let has_scales = self.actions.values().any(|one| matches!(one, Action::Dequantize(_)));
        let (is_declared, cache_is_declared) =
            (declared.file.is_some(), declared.has_cache_scales());
        let goes = |array: &&Array| {
            let (leaf, is_single) = (leaf(&array.name), array.values() == 1);
            is_cache_scale(leaf) && (cache_is_declared || is_single && (is_declared || has_scales))
                || is_activation_scale(leaf) && is_single && is_declared
        };
        if self.kept.0.is_empty() {
            self.remove(checkpoint.arrays().filter(goes));
        }
    }
}

/// Refuses a tensor of a type that no known layout has.
fn check_type((array, shard): Tensor<'_>) -> Result<()> {
    if leaf(&array.name) == comfy::DESCRIPTION {
        comfy::check_description(array, shard)
    } else if array.dtype.is_fp8() && array.dtype.format().is_none() {
        let dtype = array.dtype.to_string().to_uppercase();
        Err(refusal(array, format!("is {dtype}, which has another exponent bias")))
    } else if CodeKind::of(array) == Some(CodeKind::FourBit) {
        Err(refusal(array, "belongs to a 4-bit weight in a layout that halfpipe does not read"))
    } else {
        Ok(())
    }
}

struct DequantizationPlanner<'a, 'k, 'p> {
    checkpoint: &'a Checkpoint,
    declared: &'a Declared,
    keep: &'k mut Keep<'p>,
    /// The names of all the checkpoint's tensors.
    names: HashSet<&'a str>,
    /// The layers that ComfyUI's metadata calls quantised.
    described: HashSet<String>,
    /// For a shard that is converted alone, the names in the other shards, by layer.
    elsewhere: BTreeMap<&'a str, Vec<&'a str>>,
    has_model_marker: bool,
    plan: Dequantization,
}

impl<'a> DequantizationPlanner<'a, '_, '_> {
    fn layer(&mut self, name: &str, tensors: &[Tensor<'a>]) -> Result<()> {
        let arrays = || tensors.iter().map(|&(array, _)| array);
        let codes: Vec<&Array> = arrays().filter(|array| CodeKind::of(array).is_some()).collect();
        self.check_other_shards(name, tensors, &codes)?;

        let mut rest: Layer<'a> =
            tensors.iter().map(|&tensor| (leaf(&tensor.0.name), tensor)).collect();
        let mut weights = Vec::new();
        for &array in &codes {
            match recognize(array, &rest, self.declared)? {
                Some(weight) => {
                    for array in weight.scales.iter().chain([&array]) {
                        rest.remove(leaf(&array.name));
                    }
                    weights.push(weight);
                }
                None if array.dtype.is_fp8() => {}
                None => {
                    let dtype = &array.dtype;
                    let why = format!(
                        "holds 4-bit or other codes as {dtype}, and their scale is missing or \
                         their layout is one that halfpipe does not read"
                    );
                    return Err(refusal(array, why));
                }
            }
        }

        let rest = rest.into_values().map(|(array, _)| array);
        let (markers, rest): (Vec<_>, Vec<_>) =
            rest.partition(|array| !weights.is_empty() && is_marker(leaf(&array.name)));
        check_companions(&codes, &rest)?;
        let mut any_kept = false;
        for weight in weights {
            any_kept |= self.scaled(weight)?;
        }
        match any_kept {
            true => self.plan.kept.add(markers, CodeKind::Fp8),
            false => self.plan.remove(markers),
        }
        let mut unscaled = rest.into_iter().filter(|array| array.dtype.is_fp8());
        unscaled.try_for_each(|array| self.unscaled(name, array))
    }

    /// Refuses a layer of a shard that is converted alone, if a part of its weight lies in another
    /// shard.
    fn check_other_shards(&self, layer: &str, here: &[Tensor<'_>], codes: &[&Array]) -> Result<()> {
        let Some(folder) = &self.checkpoint.other_shards.folder else { return Ok(()) };
        let there = || self.elsewhere.get(layer).into_iter().flatten().copied();
        let is_scale = |name: &str| is_companion(leaf(name)) && !is_marker(leaf(name));
        let scale_here = here.iter().map(|&(array, _)| array).find(|array| is_scale(&array.name));
        let apart = match (codes.first(), scale_here) {
            (Some(&codes), _) => {
                let matters = |name: &&str| match scale_here {
                    Some(_) => is_scale(name),
                    None => is_companion(leaf(name)),
                };
                let bare = self.checkpoint.other_shards.tensors.get(layer).map(String::as_str);
                Some(codes).zip(there().find(matters).or(bare))
            }
            (None, scale) => scale.zip(there().find(|name| leaf(name).starts_with("weight"))),
        };
        apart.map_or(Ok(()), |(array, other)| {
            let folder = folder.display();
            let message = format!(
                "needs {other}, which the index puts in another shard: convert the whole folder {folder}"
            );
            Err(Error::unsupported(message).within(&array.name))
        })
    }

    /// Plans for a scaled weight, and says whether the job keeps it.
    fn scaled(
        &mut self,
        ScaledWeight { codes, scales, scaling }: ScaledWeight<'a>,
    ) -> Result<bool> {
        if scaling.name != codes.name && self.names.contains(&*scaling.name) {
            return Err(refusal(codes, format!("would become {}, which exists", scaling.name)));
        }
        if ![&codes.name, &scaling.name].iter().any(|name| self.checkpoint.is_kept(self.keep, name))
        {
            self.plan.actions.insert(codes.name.clone(), Action::Dequantize(Rc::new(scaling)));
            self.plan.remove(scales);
            return Ok(false);
        }
        if self.declared.file.is_some() || self.has_model_marker || !self.described.is_empty() {
            let message = message!(
                Setting::Keep,
                " would leave it quantised in a model that no longer says so"
            );
            return Err(Error::usage(message).within(&codes.name));
        }
        let kind = if codes.dtype.is_fp8() { CodeKind::Fp8 } else { CodeKind::FourBit };
        self.plan.kept.add([codes].into_iter().chain(scales), kind);
        Ok(true)
    }

    /// Plans for an fp8 tensor with no scale in its layer.
    fn unscaled(&mut self, layer: &str, array: &'a Array) -> Result<()> {
        if self.checkpoint.is_kept(self.keep, &array.name) {
            self.plan.kept.add([array], CodeKind::Fp8);
            return Ok(());
        }
        let suspects = [layer.to_owned(), format!("{}.scale", array.name)];
        let doubt = if let Some(name) = suspects.iter().find(|name| self.names.contains(&***name)) {
            format!("{name} may be its scale in a layout that halfpipe does not read")
        } else if let Some(file) = self.declared.file {
            format!("{file} declares a quantisation")
        } else if self.described.contains(layer) {
            format!("the file's {} lists its layer", comfy::METADATA_KEY)
        } else {
            self.plan.unscaled.push(array.name.clone());
            return Ok(());
        };
        Err(refusal(array, format!("has no scale, though {doubt}")))
    }
}

/// Whether a tensor in the layer of a scaled weight can be removed once the weight is dequantised.
fn is_marker(leaf: &str) -> bool {
    is_activation_scale(leaf) || is_cache_scale(leaf) || leaf == comfy::DESCRIPTION
}

/// Refuses a layer if the tensors that no layout explains, `rest`, include a companion.
fn check_companions(codes: &[&Array], rest: &[&Array]) -> Result<()> {
    let weight = codes.iter().find(|array| leaf(&array.name) == "weight");
    let belongs_to_codes = |array: &&&Array| {
        let leaf = leaf(&array.name);
        match (weight, codes) {
            _ if names::is_certain_companion(leaf) => true,
            (Some(_), _) => is_companion(leaf) || leaf.starts_with("weight") && leaf != "weight",
            (None, []) => false,
            // Where every tensor was rounded to fp8, one that sounds like a scale is a parameter.
            (None, _) => is_companion(leaf) && !array.dtype.is_fp8(),
        }
    };
    let companions: Vec<&str> =
        rest.iter().filter(belongs_to_codes).map(|one| &*one.name).collect();
    if companions.is_empty() {
        return Ok(());
    }
    let why = match weight.or(codes.first()) {
        Some(codes) => {
            format!("lies beside {}, in a layout that halfpipe does not read", codes.name)
        }
        None => "has no codes beside it: its layout is one that halfpipe does not read, or this \
                 is one shard of a folder"
            .into(),
    };
    Err(Error::unsupported(format!("{why}, so nothing was written")).within(&listed(companions)))
}
