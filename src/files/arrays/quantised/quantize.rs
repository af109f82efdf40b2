//! Plans the quantisation of a model: which weights are quantised, and which tensors they become.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use super::names::{by_layer, is_companion, layer, leaf};
use super::quantizer::{Plane, Quantizer, Storage, Weight, WeightGroup};
use super::{comfy, linear};
use crate::files::arrays::{Action, Array, Checkpoint, Dtype, Plan, Shard};
use crate::files::names::{Keep, Pattern, listed};
use crate::files::work::Work;
use crate::files::{Job, NoticeKind};
use crate::spec::{
    CodeFormat, Error, Format, Message, Result, ScaleFormat, ScaledLayout, Scheme, Setting, message,
};

/// A weight that could be quantised: a matrix of floats, under the leaf `weight`.
struct Candidate<'a> {
    /// The tensor that holds it, or its codes if it is dequantised first.
    array: &'a Array,
    name: String,
    shape: [usize; 2],
    weight: Weight,
}

fn candidates<'a>(checkpoint: &'a Checkpoint, plan: &Plan) -> Vec<Candidate<'a>> {
    let shards = checkpoint.shards.iter().filter(|shard| !shard.is_extra);
    let tensors = shards.flat_map(|shard| shard.arrays.iter().map(move |array| (array, shard)));
    let candidate = |(array, shard): (&'a Array, &Shard)| {
        let (name, shape, storage) = match plan.actions.get(&array.name) {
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
            name: name.clone(),
            shape,
            weight,
        })
    };
    tensors.filter_map(candidate).collect()
}

/// Says which candidates are quantised.
struct Selection<'a> {
    /// The job's `only` patterns, each with whether it has chosen anything yet.
    only: Vec<(&'a str, Pattern<'a>, bool)>,
}

impl<'a> Selection<'a> {
    fn new(only: &'a [String]) -> Self {
        Self { only: only.iter().map(|text| (&**text, Pattern::new(text), false)).collect() }
    }

    fn takes(&mut self, checkpoint: &Checkpoint, one: &Candidate<'_>, keep: &mut Keep<'_>) -> bool {
        let (layer, config) = (layer(&one.name), &checkpoint.beside.config);
        let is_tied = layer == "lm_head" && config["tie_word_embeddings"] == true;
        if is_tied || linear::must_stay(layer, config["model_type"].as_str().unwrap_or("")) {
            return false;
        }
        let head = linear::head_word(layer);
        let mut chosen = self.only.is_empty() && head.is_none() && linear::is_linear(layer);
        for (text, pattern, matched) in &mut self.only {
            let in_folder = |name| format!("{}{name}", checkpoint.prefix);
            let names = [&*one.name, layer];
            // A head is quantised only if the pattern spells it out.
            let matches = head.is_none_or(|word| text.contains(word))
                && names
                    .iter()
                    .any(|name| pattern.matches(name) || pattern.matches(&in_folder(name)));
            *matched |= matches;
            chosen |= matches;
        }
        chosen && !checkpoint.is_kept(keep, &one.name)
    }
}

/// How to have a model quantised to fp8, as advice. `None` if that would fail.
pub(in crate::files::arrays) fn advice(
    checkpoints: &[Checkpoint],
    plans: &[Plan],
    keep: &mut Keep<'_>,
) -> Option<Message> {
    let pairs = || checkpoints.iter().zip(plans);
    if pairs().any(|(checkpoint, plan)| is_still_quantised(checkpoint, plan)) {
        return None;
    }
    let is_folder = checkpoints.iter().any(|checkpoint| checkpoint.path.is_some());
    let setting = Setting::Quantize.with(if is_folder { Scheme::Fp8 } else { Scheme::Fp8Tensor });
    let mut finds = |only: &[String]| {
        let mut selection = Selection::new(only);
        pairs().any(|(checkpoint, plan)| {
            candidates(checkpoint, plan).iter().any(|one| selection.takes(checkpoint, one, keep))
        })
    };
    match finds(&[]) {
        true => Some(setting),
        false => finds(&["*".into()]).then(|| message!(setting, " ", Setting::Only.with("'*'"))),
    }
}

pub(in crate::files::arrays) fn is_still_quantised(checkpoint: &Checkpoint, plan: &Plan) -> bool {
    plan.holds_codes || checkpoint.beside.declared.file().is_some() && !plan.dequantizes
}

/// Refuses the settings that make no sense with or without a scheme.
pub(in crate::files) fn check_settings(job: &Job, is_safetensors: bool) -> Result<()> {
    let Some(scheme) = job.quantize else {
        let set =
            [(Setting::Only, !job.only.is_empty()), (Setting::ScaleRule, job.scale_rule.is_some())];
        return set.into_iter().find(|&(_, is_set)| is_set).map_or(Ok(()), |(setting, _)| {
            Err(Error::usage(message!(setting, " means nothing without ", Setting::Quantize)))
        });
    };
    if !is_safetensors || job.part.is_some() {
        let what = " takes a whole safetensors file or a model's folder, and writes the same";
        return Err(Error::usage(message!(Setting::Quantize, what)));
    }
    if let Some(to) = job.to.filter(|to| to.bits() == 8) {
        let why = " is the format of the tensors that are not quantised, and needs 16 bits or more";
        return Err(Error::usage(message!(Setting::To.with(to), why)));
    }
    let layout = ScaledLayout::new(scheme, 0, 0);
    job.scale_rule.map_or(layout, |rule| layout.rule(rule)).check_quantizable()
}

/// Adds the quantisation of the chosen weights to `plans`.
pub(in crate::files::arrays) fn plan(
    work: &mut Work<'_>,
    scheme: Scheme,
    checkpoints: &[Checkpoint],
    plans: &mut [Plan],
) -> Result<()> {
    let job = work.job;
    let (mut selection, mut misfits) = (Selection::new(&job.only), Vec::new());
    let columns_needed = match ScaledLayout::new(scheme, 0, 0).block[1] {
        usize::MAX => 1,
        columns => columns,
    };
    for (checkpoint, plan) in checkpoints.iter().zip(plans.iter_mut()) {
        let (mut chosen, mut others) = (Vec::new(), Vec::new());
        for one in candidates(checkpoint, plan) {
            let is_taken = selection.takes(checkpoint, &one, &mut work.keep);
            if is_taken && one.shape[1].is_multiple_of(columns_needed) {
                chosen.push(one);
                continue;
            }
            misfits.extend(is_taken.then(|| format!("{}{}", checkpoint.prefix, one.name)));
            others.push(layer(&one.name).to_owned());
        }
        if !chosen.is_empty() {
            let layers = chosen.iter().map(|one| layer(&one.name).to_owned()).collect();
            let quantizers = quantizers(job, scheme, checkpoint, plan, chosen);
            plan.actions.extend(quantizers.map_err(|error| checkpoint.locate(error))?);
            plan.quantized = Some(Layers { quantized: layers, others });
        }
    }

    let misfit = format!("{scheme} needs a multiple of {columns_needed} columns");
    if plans.iter().all(|plan| plan.quantized.is_none()) {
        let why = match (misfits.is_empty(), advice(checkpoints, plans, &mut work.keep)) {
            (false, _) => message!("{misfit}, and these have not: ", listed(&misfits)),
            (true, Some(_)) if job.only.is_empty() => message!(
                "no name is known as that of a linear layer: name them with ",
                Setting::Only
            ),
            (true, _) => message!(
                "no 2-D weight of a linear layer is chosen, and embeddings, norms, routers, heads \
                 and GPT-2's Conv1D layers stay as they are"
            ),
        };
        return Err(Error::unsupported(message!("has nothing to quantise: ", why)));
    }
    if !misfits.is_empty() {
        let warning = format!("{misfit}, so these are not quantised: {}", listed(&misfits));
        work.notices.warn(NoticeKind::NotConverted, warning);
    }
    for (text, ..) in selection.only.iter().filter(|(.., matched)| !matched) {
        let warning =
            message!(Setting::Only.with(text), " matches no weight that can be quantised");
        work.notices.warn(NoticeKind::IgnoredSetting, warning);
    }
    Ok(())
}

/// The layers with a 2-D weight, which a declaration must name.
#[derive(Clone, Default)]
pub(in crate::files) struct Layers {
    pub quantized: Vec<String>,
    pub others: Vec<String>,
}

/// The actions for the `chosen` weights of one checkpoint.
fn quantizers(
    job: &Job,
    scheme: Scheme,
    checkpoint: &Checkpoint,
    plan: &Plan,
    chosen: Vec<Candidate<'_>>,
) -> Result<Vec<(String, Action)>> {
    let is_for_comfy = checkpoint.path.is_none();
    // A loader of compressed-tensors rounds fp8's scales to the model's type, so we write that.
    let scale_format = match job.to.unwrap_or(checkpoint.model_type()) {
        format @ (Format::F16 | Format::Bf16) if !is_for_comfy => format,
        _ => Format::F32,
    };
    let remaining = checkpoint.arrays().filter(|array| !plan.removes(array));
    let layers = by_layer(remaining, |array| &array.name);
    let names: HashSet<&str> = chosen.iter().map(|one| &*one.array.name).collect();

    let mut groups = BTreeMap::<(&str, &str), Vec<Weight>>::new();
    chosen
        .iter()
        .for_each(|one| groups.entry(group_key(scheme, one)).or_default().push(one.weight.clone()));
    let groups: HashMap<_, _> = groups
        .into_iter()
        .map(|(key, weights)| (key, Rc::new(WeightGroup::new(weights))))
        .collect();

    let quantizer = |one: &Candidate<'_>| {
        let Candidate { array, name, shape: [rows, columns], weight } = one;
        let in_the_way =
            |other: &&&Array| !names.contains(&*other.name) && is_companion(leaf(&other.name));
        if let Some(other) = layers[layer(name)].iter().find(in_the_way) {
            let message =
                format!("lies beside {}, which a loader would take for its scale", other.name);
            return Err(Error::unsupported(message).within(name));
        }
        ScaledLayout::check_source(weight.format()).map_err(|error| error.within(name))?;
        let mut layout = ScaledLayout::new(scheme, *rows, *columns);
        layout = job.scale_rule.map_or(layout, |rule| layout.rule(rule));
        layout = match scheme {
            Scheme::Fp8 | Scheme::Fp8Block | Scheme::Fp8Tensor => layout.scale_format(scale_format),
            Scheme::Mxfp8 | Scheme::Mxfp4 => layout,
            Scheme::Nvfp4 => layout.tensor_scale_divides(true),
        };
        let has_tensor_scale = matches!(scheme, Scheme::Fp8Tensor | Scheme::Nvfp4);
        let quantizer = Quantizer {
            weight: weight.clone(),
            layout,
            group: has_tensor_scale.then(|| groups[&group_key(scheme, one)].clone()),
            outputs: outputs(layer(name), &layout, is_for_comfy),
        };
        Ok((array.name.clone(), Action::Quantize(Box::new(quantizer))))
    };
    chosen.iter().map(quantizer).collect()
}

/// The same for the weights that share a tensor scale.
fn group_key<'a>(scheme: Scheme, one: &'a Candidate<'_>) -> (&'a str, &'a str) {
    if scheme == Scheme::Nvfp4 { linear::fusion_key(layer(&one.name)) } else { (&one.name, "") }
}

/// The tensors that a layer's weight becomes, for ComfyUI or else for compressed-tensors.
fn outputs(layer: &str, layout: &ScaledLayout, is_for_comfy: bool) -> Vec<(Plane, Array)> {
    let tensor = |leaf: &str, dtype, shape: &[usize], bytes: usize| {
        let shape = shape.iter().map(|&length| length as u64).collect();
        Array::new(&format!("{layer}.{leaf}"), dtype, shape, 0, Some(bytes as u64))
    };
    let (leaf, code_type) = match layout.codes {
        CodeFormat::E2M1 => ("weight_packed", Dtype::byte()),
        CodeFormat::Float(format) => ("weight", Dtype::float(format)),
    };
    let code_shape = [layout.rows, layout.code_offset(layout.columns)];
    let scale_type = match layout.scales {
        ScaleFormat::E8M0 => Dtype::byte(),
        ScaleFormat::Float(format) => Dtype::float(format),
    };
    let scale_shape: &[usize] = match layout.scheme {
        Scheme::Fp8Tensor if is_for_comfy => &[],
        Scheme::Fp8Tensor => &[1],
        _ => &layout.scale_shape(),
    };
    let mut outputs = vec![
        (Plane::Codes, tensor(leaf, code_type, &code_shape, layout.code_bytes())),
        (Plane::Scales, tensor("weight_scale", scale_type, scale_shape, layout.scale_bytes())),
    ];
    if layout.scheme == Scheme::Nvfp4 {
        let (dtype, bytes) = (Dtype::float(Format::F32), Format::F32.size());
        outputs.push((Plane::TensorScale, tensor("weight_global_scale", dtype, &[1], bytes)));
    }
    if is_for_comfy {
        let bytes = comfy::FP8_DESCRIPTION.len();
        outputs
            .push((Plane::Description, tensor(comfy::DESCRIPTION, Dtype::byte(), &[bytes], bytes)));
    }
    outputs
}
