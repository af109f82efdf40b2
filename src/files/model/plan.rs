//! Decides what becomes of each tensor of a model, before anything is written.

use super::checkpoint::Checkpoint;
use super::codes::{QuantizedTensors, START_AGAIN};
use super::dequantize::Dequantization;
use super::{quantize, wide};
use crate::files::NoticeKind;
use crate::files::names::listed;
use crate::files::work::Work;
use crate::spec::{Format, Message, Result, Setting, message};

/// Fills in the actions of a model's checkpoints. `is_whole` says that the output is the model
/// again, and not one tensor of it.
pub fn plan(work: &mut Work<'_>, checkpoints: &mut [Checkpoint], is_whole: bool) -> Result<()> {
    match work.job.dequantize {
        true => checkpoints.iter_mut().try_for_each(|one| dequantize(work, one))?,
        false => copy_codes(work, checkpoints),
    }
    if let Some(scheme) = work.job.quantize {
        quantize::plan(work, scheme, checkpoints)?;
    }
    if is_whole {
        wide::hold(work, checkpoints);
        warn_of_missing_scales(work, checkpoints);
    }
    Ok(())
}

/// An 8-bit format is rarely what is wanted of a model, which needs scales to keep its quality.
fn warn_of_missing_scales(work: &mut Work<'_>, checkpoints: &[Checkpoint]) {
    let (to, keep) = (work.to, &mut work.keep);
    let rounds_a_weight = |checkpoint: &Checkpoint| {
        let is_folder = checkpoint.folder.is_some();
        let mut weights =
            checkpoint.arrays().filter(|array| is_folder || array.name.ends_with("weight"));
        weights.any(|array| checkpoint.converts(array, keep).is_some())
    };
    if to.bits() == 8 && checkpoints.iter().any(rounds_a_weight) {
        let warning = message!(
            "no scales were computed: every float tensor is rounded to {to} as it is, norms and \
             embeddings too, which harms a model; instead, pass ",
            quantize::advice(checkpoints, keep).unwrap_or_else(|| Setting::To.with(Format::Bf16))
        );
        work.notices.warn(NoticeKind::NoScale, warning);
    }
}

fn dequantize(work: &mut Work<'_>, checkpoint: &mut Checkpoint) -> Result<()> {
    let prefix = &checkpoint.prefix;
    let planned = Dequantization::plan(checkpoint, &mut work.keep);
    let Some(planned) = planned.map_err(|error| checkpoint.locate(error))? else {
        quantized_tensors(checkpoint).warn(&mut work.notices, prefix, &Message::default());
        return Ok(());
    };
    if !planned.unscaled.is_empty() {
        let names = listed(planned.unscaled.iter().map(|name| format!("{prefix}{name}")));
        let warning =
            format!("no scale was found for these fp8 tensors, so they are only widened: {names}");
        work.notices.warn(NoticeKind::NoScale, warning);
    }
    planned.kept.warn(&mut work.notices, prefix, &Message::default());
    (checkpoint.actions, checkpoint.dequantizes) = (planned.actions, true);
    checkpoint.copy_codes(planned.kept);
    Ok(())
}

/// Copies every quantised weight. The warning advises `--dequantize` only if a trial of it works
/// for the whole model.
fn copy_codes(work: &mut Work<'_>, checkpoints: &mut [Checkpoint]) {
    let found: Vec<QuantizedTensors> = checkpoints.iter().map(quantized_tensors).collect();
    let trial = |(checkpoint, found): (&Checkpoint, &QuantizedTensors)| {
        let trial = Dequantization::plan(checkpoint, &mut work.keep).ok();
        let trial = trial.filter(|_| !checkpoint.configs.is_unreadable)?;
        Some(trial.is_some_and(|trial| trial.kept.0.len() < found.0.len()))
    };
    if found.iter().all(|found| found.0.is_empty()) {
        return;
    }
    let helps: Option<Vec<bool>> = checkpoints.iter().zip(&found).map(trial).collect();

    for (index, (checkpoint, found)) in checkpoints.iter_mut().zip(found).enumerate() {
        checkpoint.could_dequantize = helps.as_ref().is_some_and(|helps| helps[index]);
        let advice = match checkpoint.other_shards.folder.as_ref().map(|path| path.display()) {
            _ if checkpoint.could_dequantize => {
                message!("; pass ", Setting::Dequantize, " to convert them")
            }
            _ if helps.is_some() => Message::default(),
            Some(folder) => message!("; this is one shard of the folder {folder}"),
            None => START_AGAIN.into(),
        };
        found.warn(&mut work.notices, &checkpoint.prefix, &advice);
        checkpoint.copy_codes(found);
    }
}

fn quantized_tensors(checkpoint: &Checkpoint) -> QuantizedTensors {
    QuantizedTensors::in_shards(&checkpoint.shards, &checkpoint.other_shards.tensors)
}
