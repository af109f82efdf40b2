//! Plans the quantisation of a model: what is refused, what is quantised, and what the user is told.

mod declaration;
mod linear;
mod loaders;
mod outputs;
mod selection;
mod share;
mod targets;

use super::checkpoint::{Checkpoint, Layers};
use super::codes::START_AGAIN;
use super::comfy;
use super::names::layer;
use crate::files::arrays::Action;
use crate::files::names::{Keep, listed};

use crate::files::work::Work;
use crate::files::{Job, Loader, NoticeKind};
use crate::spec::{Error, Format, Message, Result, ScaledLayout, Scheme, Setting, message};
pub use declaration::declaration;
use loaders::Support;
pub use loaders::needs_bf16;
use selection::{Matrix, Reason, Selector};

/// Refuses the settings that make no sense with or without a scheme.
pub fn check_settings(job: &Job, is_safetensors: bool) -> Result<()> {
    let Some(scheme) = job.quantize else {
        let set = [
            (Setting::Only, !job.only.is_empty()),
            (Setting::ScaleRule, job.scale_rule.is_some()),
            (Setting::Loader, job.loader.is_some()),
        ];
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
            check_single_file(work, scheme, checkpoint)?;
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
    let to_bf16 = needs_bf16(scheme);
    if let Some(to) = work.job.format().filter(|&to| to_bf16 && to != Format::Bf16) {
        return Err(Error::usage(message!(
            "transformers unpacks {scheme} as bf16, and then fails on a model of {to}: pass ",
            Setting::To.with(Format::Bf16)
        )));
    }
    choose(work, scheme, checkpoints)?;

    if work.job.format().is_none() {
        let quantized = checkpoints.iter().find(|checkpoint| checkpoint.quantized.is_some());
        work.to = quantized.filter(|_| !to_bf16).map_or(Format::Bf16, Checkpoint::dtype);
        for checkpoint in checkpoints {
            let changes_type =
                to_bf16 && checkpoint.quantized.is_some() && checkpoint.dtype() != Format::Bf16;
            let shards = checkpoint.shards.iter().filter(|shard| shard.is_extra || !changes_type);
            // An fp8 tensor with no action has no scale, and `--dequantize` widens it.
            for array in shards.flat_map(|shard| &shard.arrays).filter(|one| !one.dtype.is_fp8()) {
                checkpoint.actions.entry(array.name.clone()).or_insert(Action::Copy);
            }
        }
    }
    Ok(())
}

/// A single file has no config to declare a scheme in, so it gets ComfyUI's layout, which needs none.
fn check_single_file(work: &mut Work<'_>, scheme: Scheme, checkpoint: &Checkpoint) -> Result<()> {
    if scheme != Scheme::Fp8Tensor {
        return Err(Error::usage(message!(
            "is a single file, and {scheme} must be declared in a config: convert the model's \
             folder, or for ComfyUI pass ",
            Setting::Quantize.with(Scheme::Fp8Tensor)
        )));
    }
    if let Some(loader) = work.job.loader.filter(|&loader| loader != Loader::Unchecked) {
        let why =
            format!("is a single file, and {loader} loads a folder: convert the model's folder");
        return Err(Error::usage(why));
    }
    if !checkpoint.configs.main.is_null() || checkpoint.other_shards.folder.is_some() {
        let warning = "a single file gets ComfyUI's layout; for transformers, convert its folder";
        work.notices.warn(NoticeKind::Compatibility, warning);
    }
    Ok(())
}

/// Returns the matrices of a checkpoint, and how well its loader supports the result. It is an
/// error if the loader would refuse or misread the result.
fn select<'a>(
    selector: &mut Selector<'_>,
    checkpoint: &'a Checkpoint,
    keep: &mut Keep<'_>,
) -> Result<(Vec<Matrix<'a>>, Support)> {
    let (mut matrices, departures) = selector.select(checkpoint, keep);
    let (loader, scheme) = (selector.loader, selector.scheme);
    if matrices.iter().all(|matrix| matrix.kept.is_some()) {
        return Ok((matrices, Support::Loads));
    }
    if checkpoint.folder.is_none() {
        if loader != Loader::Unchecked && comfy::has_diffusers_names(checkpoint.arrays()) {
            return Err(Error::unsupported(message!(
                "has diffusers' names, and ComfyUI drops the scales of such a file: start from the \
                 model's original single file, or pass ",
                Setting::To.with(Format::Bf16),
                " in place of ",
                Setting::Quantize
            )));
        }
        return Ok((matrices, Support::Loads));
    }
    let support = loaders::check(&checkpoint.configs.main, loader, scheme, departures);
    let support = support.map_err(|error| checkpoint.locate(error))?;
    if support == Support::LoadsWithoutTowers {
        for matrix in matrices.iter_mut().filter(|matrix| linear::is_in_tower(matrix.name)) {
            matrix.kept.get_or_insert(Reason::InTower);
        }
    }
    Ok((matrices, support))
}

/// Chooses the weights to quantise. It is an error if there is none.
fn choose(work: &mut Work<'_>, scheme: Scheme, checkpoints: &mut [Checkpoint]) -> Result<()> {
    let job = work.job;
    let mut selector = Selector::new(scheme, job.loader.unwrap_or_default(), &job.only);
    let mut share = share::Share::default();
    for checkpoint in &mut *checkpoints {
        let (matrices, support) = select(&mut selector, checkpoint, &mut work.keep)?;
        share.add(&checkpoint.prefix, &matrices);
        let chosen = matrices.iter().filter(|matrix| matrix.kept.is_none());
        let chosen: Vec<_> = chosen.filter_map(|one| Some((one, one.weight.as_ref()?))).collect();
        if chosen.is_empty() {
            continue;
        }
        let quantizers = outputs::quantizers(job, scheme, checkpoint, &chosen);
        let quantizers = quantizers.map_err(|error| checkpoint.locate(error))?;
        let layers = Layers {
            quantized: chosen.iter().map(|(one, _)| layer(one.name).to_owned()).collect(),
            kept: matrices.iter().filter_map(Matrix::kept_layer).collect(),
            unpack_on_load: support == Support::LoadsUnpacked,
        };
        checkpoint.actions.extend(quantizers);
        checkpoint.quantized = Some(layers);
    }

    let misfit = selector.requirement();
    let misfits = share.kept_for(Reason::Misfit).map(listed);
    let fused = share.kept_for(Reason::Fused).map(listed);
    if checkpoints.iter().all(|checkpoint| checkpoint.quantized.is_none()) {
        let wider = job.only.is_empty() && share.kept_for(Reason::UnknownLayer).is_some();
        let why = match (misfits, fused) {
            (Some(names), _) => message!("{misfit}, and these have not: {names}"),
            (_, Some(names)) => message!("loaders fuse these with layers that are kept: {names}"),
            _ if wider => message!(
                "no name is known as that of a linear layer: name them with ",
                Setting::Only
            ),
            _ => message!(
                "no 2-D weight of a linear layer is chosen, and embeddings, norms, routers, heads, \
                 GPT-2's Conv1D layers and a single file's CLIP encoders stay as they are"
            ),
        };
        return Err(Error::unsupported(message!("has nothing to quantise: ", why)));
    }
    let mut warn = |warning: Message| work.notices.warn(NoticeKind::NotConverted, warning);
    if let Some(names) = misfits {
        warn(message!("{misfit}, so these are not quantised: {names}"));
    }
    if let Some(names) = fused {
        warn(message!(
            "loaders fuse these with layers that are kept, so they are kept too: {names}"
        ));
    }
    share.warning().into_iter().for_each(warn);
    work.quantized_share = Some(share.quantized());
    for text in selector.unmatched() {
        let warning =
            message!(Setting::Only.with(text), " matches no weight that can be quantised");
        work.notices.warn(NoticeKind::IgnoredSetting, warning);
    }
    Ok(())
}

/// Advice on how to quantise the model to fp8, or `None` if that would fail.
pub fn advice(checkpoints: &[Checkpoint], keep: &mut Keep<'_>) -> Option<Message> {
    if checkpoints.iter().any(Checkpoint::stays_quantized) {
        return None;
    }
    let is_folder = checkpoints.iter().any(|checkpoint| checkpoint.folder.is_some());
    let scheme = if is_folder { Scheme::Fp8 } else { Scheme::Fp8Tensor };
    let mut works = |only: &[String]| {
        let mut selector = Selector::new(scheme, Loader::default(), only);
        let all = checkpoints.iter().map(|checkpoint| select(&mut selector, checkpoint, keep));
        let all = all.collect::<Result<Vec<_>>>().unwrap_or_default();
        all.iter().flat_map(|(matrices, _)| matrices).any(|matrix| matrix.kept.is_none())
    };
    let setting = Setting::Quantize.with(scheme);
    match works(&[]) {
        true => Some(setting),
        false => works(&["*".into()]).then(|| message!(setting, " ", Setting::Only.with("*"))),
    }
}
