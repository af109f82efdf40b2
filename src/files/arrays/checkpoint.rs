//! Decides what becomes of each tensor of a model, before anything is written.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::rc::Rc;

use serde_json::Value;

use super::quantised::quantize::{self, Layers};
use super::quantised::{
    Declared, Dequantization, Held, Quantizer, Scaling, hints_at_codes, quantize_advice,
};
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
    /// The rest of config.json, or null if there is none.
    pub config: Value,
    /// The type that it names.
    pub model_type: Option<Format>,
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

    /// The type in which a loader runs it: its config's, or else that of most of its plain floats.
    pub fn model_type(&self) -> Format {
        let values = |format| {
            let arrays = self.arrays().filter(|array| array.dtype.format() == Some(format));
            arrays.filter(|array| !hints_at_codes(array)).map(Array::values).sum::<u64>()
        };
        let formats = [Format::F64, Format::F32, Format::F16, Format::Bf16];
        let commonest = || formats.into_iter().max_by_key(|&format| values(format));
        self.beside.model_type.or_else(commonest).unwrap_or(Format::Bf16)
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
    Dequantize(Rc<Scaling>),
    Quantize(Box<Quantizer>),
    Remove,
}

impl Action {
    /// The scaling of the input, if it is dequantised.
    pub fn scaling(&self) -> Option<&Scaling> {
        match self {
            Self::Dequantize(scaling) => Some(scaling),
            Self::Quantize(quantizer) => quantizer.scaling(),
            Self::Copy | Self::Remove => None,
        }
    }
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
    /// Whether any codes are copied.
    pub(super) holds_codes: bool,
    /// What its config must declare, if any of it is quantised.
    pub quantized: Option<Layers>,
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

    /// The format that `array` is converted from, unless it is copied or removed. 4-bit codes count
    /// as fp8.
    pub fn converts(
        &self,
        checkpoint: &Checkpoint,
        array: &Array,
        keep: &mut Keep<'_>,
    ) -> Option<Format> {
        match self.actions.get(&array.name) {
            Some(Action::Copy | Action::Remove) => None,
            Some(Action::Dequantize(_) | Action::Quantize(_)) => {
                array.dtype.format().or(Some(Format::F8E4M3))
            }
            None => array.dtype.format().filter(|_| !checkpoint.is_kept(keep, &array.name)),
        }
    }

    /// Whether it dequantises any weight that has a scale.
    pub fn has_scaled_weights(&self) -> bool {
        self.actions.values().any(|action| action.scaling().is_some())
    }

    /// Whether `checkpoint` would still be quantised, or say so, after this plan.
    pub(super) fn leaves_quantised(&self, checkpoint: &Checkpoint) -> bool {
        self.holds_codes || checkpoint.beside.declared.file().is_some() && !self.dequantizes
    }

    pub fn removes(&self, array: &Array) -> bool {
        matches!(self.actions.get(&array.name), Some(Action::Remove))
    }
}

pub(super) const START_AGAIN: &str = "; for floats, start from the unquantised model";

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
    if let Some(scheme) = work.job.quantize {
        quantize::plan(work, scheme, checkpoints, &mut plans)?;
    }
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
        let is_folder = checkpoint.path.is_some();
        let mut weights =
            checkpoint.arrays().filter(|array| is_folder || array.name.ends_with("weight"));
        weights.any(|array| plan.converts(checkpoint, array, keep).is_some())
    };
    if to.bits() == 8 && checkpoints.iter().zip(plans).any(rounds_a_weight) {
        let advice = quantize_advice(checkpoints, plans, keep);
        let warning = message!(
            "no scales were computed: every float tensor is rounded to {to} as it is, norms and \
             embeddings too, which harms a model; instead, pass ",
            advice.unwrap_or_else(|| Setting::To.with(Format::Bf16))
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
    let holds_codes = kept.names().len() > 0;
    let mut plan = Plan { actions, dequantizes: true, holds_codes, ..Plan::default() };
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
        let holds_codes = held.names().len() > 0;
        let mut plan = Plan { could_dequantize, holds_codes, ..Plan::default() };
        plan.copy(held.names());
        plan
    };
    checkpoints.iter().zip(held).enumerate().map(plan).collect()
}
