//! Plans the quantisation of a model: what is refused, what is quantised, and what the user is told.

mod declaration;
mod linear;
mod outputs;
mod selection;

use super::checkpoint::{Checkpoint, Layers};
use super::codes::START_AGAIN;
use super::names::layer;
use crate::files::arrays::Action;
use crate::files::names::listed;
use crate::files::notice::Notices;
use crate::files::work::Work;
use crate::files::{Job, NoticeKind};
use crate::spec::{Error, Result, ScaledLayout, Scheme, Setting, message};
pub use declaration::declaration;
pub use selection::advice;
use selection::{Selection, candidates};

/// Refuses the settings that make no sense with or without a scheme.
pub fn check_settings(job: &Job, is_safetensors: bool) -> Result<()> {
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
    if let Some(to) = job.format().filter(|to| to.bits() == 8) {
        let why = " is the format of the tensors that are not quantised, and needs 16 bits or more";
        return Err(Error::usage(message!(Setting::To.with(to), why)));
    }
    let layout = ScaledLayout::new(scheme, 0, 0);
    job.scale_rule.map_or(layout, |rule| layout.rule(rule)).check_quantizable()
}

/// Adds the quantisation of a model to its checkpoints' actions.
pub fn plan(work: &mut Work<'_>, scheme: Scheme, checkpoints: &mut [Checkpoint]) -> Result<()> {
    for checkpoint in &*checkpoints {
        if checkpoint.folder.is_none() {
            check_single_file(&mut work.notices, scheme, checkpoint)?;
        }
        let is_model = checkpoint.shards.iter().any(|shard| !shard.is_extra);
        if is_model && checkpoint.stays_quantized() && !work.job.dequantize {
            let advice = message!("is quantised already: pass ", Setting::Dequantize, " too");
            let error = match checkpoint.could_dequantize {
                true => Error::usage(advice),
                false => Error::unsupported(format!("is quantised already{START_AGAIN}")),
            };
            return Err(checkpoint.locate(error));
        }
        if checkpoint.copies_codes && checkpoint.dequantizes {
            let why = " would leave codes in a model that declares only the new ones";
            return Err(checkpoint.locate(Error::usage(message!(Setting::Keep, why))));
        }
    }
    choose(work, scheme, checkpoints)?;

    if work.job.format().is_none() {
        let quantized = checkpoints.iter().find(|checkpoint| checkpoint.quantized.is_some());
        work.to = quantized.map_or(work.to, Checkpoint::dtype);
        for Checkpoint { shards, actions, .. } in checkpoints {
            // An fp8 tensor with no action has no scale, and `--dequantize` widens it.
            for array in
                shards.iter().flat_map(|shard| &shard.arrays).filter(|one| !one.dtype.is_fp8())
            {
                actions.entry(array.name.clone()).or_insert(Action::Copy);
            }
        }
    }
    Ok(())
}

/// A single file has no config to declare a scheme in, so it gets ComfyUI's layout, which needs none.
fn check_single_file(notices: &mut Notices, scheme: Scheme, checkpoint: &Checkpoint) -> Result<()> {
    if scheme != Scheme::Fp8Tensor {
        return Err(Error::usage(message!(
            "is a single file, and {scheme} must be declared in a config: convert the model's \
             folder, or for ComfyUI pass ",
            Setting::Quantize.with(Scheme::Fp8Tensor)
        )));
    }
    if !checkpoint.configs.main.is_null() || checkpoint.other_shards.folder.is_some() {
        let warning = "a single file gets ComfyUI's layout; for transformers, convert its folder";
        notices.warn(NoticeKind::Compatibility, warning);
    }
    Ok(())
}

/// Chooses the weights to quantise. It is an error if there is none.
fn choose(work: &mut Work<'_>, scheme: Scheme, checkpoints: &mut [Checkpoint]) -> Result<()> {
    let job = work.job;
    let (mut selection, mut misfits) = (Selection::new(&job.only), Vec::new());
    let columns_needed = match ScaledLayout::new(scheme, 0, 0).block[1] {
        usize::MAX => 1,
        columns => columns,
    };
    for checkpoint in &mut *checkpoints {
        let (mut chosen, mut kept) = (Vec::new(), Vec::new());
        for one in candidates(checkpoint) {
            let is_taken = selection.takes(checkpoint, &one, &mut work.keep);
            if is_taken && one.weight.shape[1].is_multiple_of(columns_needed) {
                chosen.push(one);
                continue;
            }
            misfits.extend(is_taken.then(|| format!("{}{}", checkpoint.prefix, one.name)));
            kept.push(layer(one.name).to_owned());
        }
        if !chosen.is_empty() {
            let layers = chosen.iter().map(|one| layer(one.name).to_owned()).collect();
            let quantizers = outputs::quantizers(job, scheme, checkpoint, &chosen);
            let quantizers = quantizers.map_err(|error| checkpoint.locate(error))?;
            checkpoint.actions.extend(quantizers);
            let layers = Layers { quantized: layers, kept };
            if checkpoint.folder.is_some() {
                warn_of_loaders(&mut work.notices, scheme, checkpoint, &layers);
            }
            checkpoint.quantized = Some(layers);
        }
    }

    let misfit = format!("{scheme} needs a multiple of {columns_needed} columns");
    if checkpoints.iter().all(|checkpoint| checkpoint.quantized.is_none()) {
        let why = match (misfits.is_empty(), advice(checkpoints, &mut work.keep)) {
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
    for text in selection.unmatched() {
        let warning =
            message!(Setting::Only.with(text), " matches no weight that can be quantised");
        work.notices.warn(NoticeKind::IgnoredSetting, warning);
    }
    Ok(())
}

/// Warns of the models that a loader is known to misread, though their layout is right.
fn warn_of_loaders(
    notices: &mut Notices,
    scheme: Scheme,
    checkpoint: &Checkpoint,
    layers: &Layers,
) {
    let has = |test: fn(&str) -> bool| layers.quantized.iter().any(|layer| test(layer));
    let mut warn = |warning| notices.warn(NoticeKind::Compatibility, warning);
    if has(linear::is_expert) && matches!(scheme, Scheme::Nvfp4 | Scheme::Mxfp8 | Scheme::Fp8Block)
    {
        let has_more = has(|layer| !linear::is_expert(layer));
        let keep = message!(", or ", Setting::Keep.with("*.experts.*"));
        warn(message!(
            "transformers 5.27 misreads or refuses the scales of experts in {scheme}: \
             for that loader, pass ",
            Setting::Quantize.with(Scheme::Fp8),
            if has_more { keep } else { message!() }
        ));
    }
    if has(linear::is_renamed_on_loading) {
        warn(message!(
            "transformers 5 renames layers such as attention.attention.query as it loads them, and \
             then misses their scales: save the model with save_original_format=False first"
        ));
    }
    if !checkpoint.configs.main["_diffusers_version"].is_null() {
        warn(message!("diffusers is not known to load compressed-tensors' layout"));
    }
}
