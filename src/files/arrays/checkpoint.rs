//! Decides what becomes of each tensor of a model, before anything is written.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use super::quantised::{Declared, Dequantization, Held, Scaling};
use super::{Array, Shard, wide};
use crate::files::NoticeKind;
use crate::files::names::{Keep, listed};
use crate::files::work::Work;
use crate::spec::{Error, Format, Message, Result, Setting, message};

/// One set of weights: safetensors files in which no name is repeated.
pub(in crate::files) struct Checkpoint {
    pub shards: Vec<Shard>,
    /// What goes before its tensors' names in the outcome: nothing, or a subfolder and a slash.
    pub prefix: String,
    /// The folder that errors name, if it is part of a model's folder.
    pub path: Option<PathBuf>,
    pub beside: Beside,
}

/// What the files beside a checkpoint say of it.
#[derive(Default)]
pub(in crate::files) struct Beside {
    pub declared: Declared,
    /// Whether a config could not be read. That stops only a job that needs it.
    pub is_unreadable: bool,
    /// For a shard that is converted alone, the folder whose index lists it.
    pub folder: Option<PathBuf>,
    /// The tensors that this index puts in other shards.
    pub listed: HashSet<String>,
}

impl Checkpoint {
    pub fn arrays(&self) -> impl Iterator<Item = &Array> + Clone {
        self.shards.iter().flat_map(|shard| &shard.arrays)
    }

    pub(super) fn is_kept(&self, keep: &mut Keep<'_>, name: &str) -> bool {
        keep.matches(&[name, &format!("{}{name}", self.prefix)])
    }

    /// `None` if the job keeps every tensor, so that it does not matter what they are.
    fn dequantization(&self, keep: &mut Keep<'_>) -> Result<Option<Dequantization<'_>>> {
        if self.arrays().all(|array| self.is_kept(keep, &array.name)) {
            return Ok(None);
        }
        Dequantization::plan(self, keep).map(Some).map_err(|error| self.locate(error))
    }

    pub fn locate(&self, error: Error) -> Error {
        self.path.iter().fold(error, |error, path| error.in_file(path))
    }
}

/// What becomes of a tensor that is not simply converted.
pub(in crate::files) enum Action {
    Copy,
    Dequantize(Scaling),
    Remove,
}

/// By the tensors' names.
pub(in crate::files) type Actions = HashMap<String, Action>;

/// What becomes of one checkpoint.
#[derive(Default)]
pub(in crate::files) struct Plan {
    pub actions: Actions,
    /// Whether its declarations of a quantisation go.
    pub dequantizes: bool,
    /// Whether the job copies weights that it could have dequantised.
    pub(super) could_dequantize: bool,
}

impl Plan {
    /// The plan for arrays that are no checkpoint, such as those of a .npz.
    pub(super) fn for_arrays(work: &mut Work<'_>, arrays: &[Array]) -> Self {
        let (mut plan, held) = (Self::default(), Held::in_arrays(arrays));
        held.warn(&mut work.notices, "", &START_AGAIN.into());
        plan.copy(held.names());
        plan
    }

    pub(super) fn copy<'a>(&mut self, names: impl IntoIterator<Item = &'a str>) {
        self.actions.extend(names.into_iter().map(|name| (name.into(), Action::Copy)));
    }

    /// The format that `array` is converted from, unless it is copied or removed.
    pub fn converts(
        &self,
        checkpoint: &Checkpoint,
        array: &Array,
        keep: &mut Keep<'_>,
    ) -> Option<Format> {
        let stays = matches!(self.actions.get(&array.name), Some(Action::Copy | Action::Remove));
        array.dtype.format().filter(|_| !stays && !checkpoint.is_kept(keep, &array.name))
    }

    pub fn has_scaled_weights(&self) -> bool {
        self.actions.values().any(|action| matches!(action, Action::Dequantize(_)))
    }

    pub fn removes(&self, array: &Array) -> bool {
        matches!(self.actions.get(&array.name), Some(Action::Remove))
    }
}

const START_AGAIN: &str = "; for floats, start from the unquantised model";

/// Plans for all the checkpoints of a model. `is_whole` says that the output is the model again,
/// and not one tensor of it.
pub(in crate::files) fn plan(
    work: &mut Work<'_>,
    checkpoints: &[Checkpoint],
    is_whole: bool,
) -> Result<Vec<Plan>> {
    let mut plans = match work.job.dequantize {
        true => checkpoints.iter().map(|one| dequantize(work, one)).collect::<Result<_>>()?,
        false => hold_codes(work, checkpoints),
    };
    if is_whole {
        wide::hold(work, checkpoints, &mut plans);
        warn_of_missing_scales(work, checkpoints, &plans);
    }
    Ok(plans)
}

/// An 8-bit format is rarely what is wanted of a model, which needs scales to keep its quality.
fn warn_of_missing_scales(work: &mut Work<'_>, checkpoints: &[Checkpoint], plans: &[Plan]) {
    let (to, keep) = (work.to, &mut work.keep);
    let rounds_a_weight = |(checkpoint, plan): (&Checkpoint, &Plan)| {
        let mut weights = checkpoint.arrays().filter(|array| array.name.ends_with("weight"));
        weights.any(|array| plan.converts(checkpoint, array, keep).is_some())
    };
    if to.bits() == 8 && checkpoints.iter().zip(plans).any(rounds_a_weight) {
        let warning = message!(
            "no scales were computed: every float tensor is rounded to {to} as it is, norms and \
             embeddings too, which harms a model; instead, pass ",
            Setting::To.with(Format::Bf16)
        );
        work.notices.warn(NoticeKind::NoScale, warning);
    }
}

fn dequantize(work: &mut Work<'_>, checkpoint: &Checkpoint) -> Result<Plan> {
    let prefix = &checkpoint.prefix;
    let planned = checkpoint.dequantization(&mut work.keep)?;
    let Some(Dequantization { actions, kept, unscaled }) = planned else {
        Held::in_checkpoint(checkpoint).warn(&mut work.notices, prefix, &Message::default());
        return Ok(Plan::default());
    };
    if !unscaled.is_empty() {
        let names = listed(unscaled.iter().map(|name| format!("{prefix}{name}")));
        let warning =
            format!("no scale was found for these fp8 tensors, so they are only widened: {names}");
        work.notices.warn(NoticeKind::NoScale, warning);
    }
    kept.warn(&mut work.notices, prefix, &Message::default());
    let mut plan = Plan { actions, dequantizes: true, could_dequantize: false };
    plan.copy(kept.names());
    Ok(plan)
}

/// Copies all that is quantised. To know whether to advise dequantising, it plans that as a trial.
fn hold_codes(work: &mut Work<'_>, checkpoints: &[Checkpoint]) -> Vec<Plan> {
    let held: Vec<Held<'_>> = checkpoints.iter().map(Held::in_checkpoint).collect();
    let trial = |(checkpoint, held): (&Checkpoint, &Held<'_>)| {
        let trial = checkpoint.dequantization(&mut work.keep).ok();
        let trial = trial.filter(|_| !checkpoint.beside.is_unreadable)?;
        Some(trial.is_some_and(|trial| trial.kept.names().len() < held.names().len()))
    };
    let is_quantised = held.iter().any(|held| held.names().len() > 0);
    let helps: Option<Vec<bool>> =
        is_quantised.then(|| checkpoints.iter().zip(&held).map(trial).collect()).flatten();

    let plan = |(index, (checkpoint, held)): (usize, (&Checkpoint, Held<'_>))| {
        let could_dequantize = helps.as_ref().is_some_and(|helps| helps[index]);
        let advice = match &checkpoint.beside.folder {
            _ if could_dequantize => message!("; pass ", Setting::Dequantize, " to convert them"),
            _ if helps.is_some() => Message::default(),
            Some(folder) => {
                format!("; this is one shard of the folder {}", folder.display()).into()
            }
            None => START_AGAIN.into(),
        };
        held.warn(&mut work.notices, &checkpoint.prefix, &advice);
        let mut plan = Plan { could_dequantize, ..Plan::default() };
        plan.copy(held.names());
        plan
    };
    checkpoints.iter().zip(held).enumerate().map(plan).collect()
}
