//! The tasks that take each array of one file to the output, and warnings about them.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::rc::Rc;

use super::quantizer::{Quantizer, Storage, WeightTensor};
use super::scaling::Scaling;
use super::{Array, Dtype};
use crate::files::names::{find_part, listed};
use crate::files::notice::Notices;
use crate::files::work::Work;
use crate::files::{Container, NoticeKind, Part};
use crate::spec::{Format, Message, Report, Result, Setting, message};

/// What becomes of a tensor that is not simply converted.
pub enum Action {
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
            Self::Quantize(one) if let Storage::Scaled(scaling) = &one.weight.storage => {
                Some(scaling)
            }
            _ => None,
        }
    }
}

/// The actions of a checkpoint, by the names of its tensors.
pub type Actions = HashMap<String, Action>;

/// How one array of the output is made.
pub struct Task<'a> {
    /// The index of the array among the work's parts.
    pub part: usize,
    pub source: Array,
    pub result: Array,
    pub kind: TaskKind<'a>,
}

#[derive(Clone, Copy)]
pub enum TaskKind<'a> {
    Copy,
    /// Converts from this format.
    Convert(Format),
    Dequantize(&'a Scaling),
    Quantize(&'a Quantizer, WeightTensor),
}

impl Task<'_> {
    /// The bytes of input that the task reads, if that is known.
    pub fn source_bytes(&self) -> Option<u64> {
        match self.kind {
            TaskKind::Quantize(_, tensor) if tensor != WeightTensor::Codes => Some(0),
            _ => self.source.bytes,
        }
    }
}

/// Returns the tasks in the order of the output's bytes. `prefix` goes before each part's name.
pub fn tasks<'a>(
    work: &mut Work<'_>,
    mut arrays: Vec<Array>,
    actions: &'a Actions,
    prefix: &str,
    output: Option<Container>,
) -> Result<Vec<Task<'a>>> {
    let scaling_of = |array: &Array| actions.get(&array.name).and_then(Action::scaling);
    arrays.retain(|array| !matches!(actions.get(&array.name), Some(Action::Remove)));
    if let Some(wanted) = &work.job.part {
        let names =
            arrays.iter().map(|array| scaling_of(array).map_or(&*array.name, |one| &one.name));
        let index = find_part(wanted, &names.collect::<Vec<_>>())?;
        arrays = vec![arrays.swap_remove(index)];
    }
    warn_of_unread(&mut work.notices, &arrays);

    let mut tasks = Vec::new();
    for source in arrays {
        let (name, dtype, shape) = match (scaling_of(&source), source.dtype.format()) {
            (Some(scaling), _) => (&scaling.name, scaling.code_type().into(), &scaling.shape),
            (None, Some(format)) => (&source.name, format.to_string(), &source.shape),
            (None, None) => (&source.name, source.dtype.to_string(), &source.shape),
        };
        let full_name = format!("{prefix}{name}");
        let to = work.format_of(&full_name);
        let stays_wide = to != work.to && source.dtype.format() == Some(to);
        let is_kept = work.keep.matches(&[name, &full_name]) || stays_wide || work.job.keeps_type();
        let results = match (actions.get(&source.name), source.dtype.format()) {
            (Some(Action::Quantize(quantizer)), _) => (quantizer.outputs.iter())
                .map(|(tensor, array)| (TaskKind::Quantize(quantizer, *tensor), array.clone()))
                .collect(),
            (Some(Action::Dequantize(scaling)), _) => {
                vec![(TaskKind::Dequantize(scaling), scaling.result(&source, to))]
            }
            (None, Some(from)) if !is_kept => {
                vec![(TaskKind::Convert(from), source.converted(from, to))]
            }
            _ => vec![(TaskKind::Copy, source.clone())],
        };
        let converted = !matches!(results[..], [(TaskKind::Copy, _)]);
        work.parts.push(Part {
            name: full_name,
            dtype: if converted { dtype } else { source.dtype.to_string() },
            shape: shape.clone(),
            levels: 1,
            converted,
            report: Report::default(),
            relative_error: None,
        });
        for (kind, mut result) in results {
            if work.job.reads || matches!(output, Some(Container::Raw | Container::Safetensors)) {
                result.make_plain();
            }
            tasks.push(Task { part: work.parts.len() - 1, source: source.clone(), result, kind });
        }
    }
    if output == Some(Container::Safetensors) {
        align(&mut tasks);
    }
    Ok(tasks)
}

/// Reorders the tensors if one would not start at a multiple of its values' size, which readers
/// need in order to view it in place. The format allows no gaps, so the widest types go first. In a
/// file that is being quantised, that would make all codes wait for all scales, so there the
/// tensors of odd sizes go last.
fn align(tasks: &mut [Task<'_>]) {
    const WIDEST: u64 = Format::F64.size() as u64;
    let size = |task: &Task<'_>| task.result.dtype.bits().map_or(1, |bits| (bits / 8).max(1));
    let end = tasks.iter().try_fold(0u64, |start, task| {
        let end = start.wrapping_add(task.result.bytes.unwrap_or(0));
        start.is_multiple_of(size(task)).then_some(end)
    });
    let alignment_kept =
        |task: &Task<'_>| (task.result.bytes.unwrap_or(0) | WIDEST).trailing_zeros();
    let is_quantized = tasks.iter().any(|task| matches!(task.kind, TaskKind::Quantize(..)));
    match end {
        Some(_) => {}
        None if is_quantized => tasks.sort_by_key(|task| Reverse(alignment_kept(task))),
        None => tasks.sort_by_key(|task| Reverse(size(task))),
    }
}

fn warn_of_unread(notices: &mut Notices, arrays: &[Array]) {
    let what = |array: &Array| match &array.dtype {
        Dtype::Unread(what) => Some(format!("{} ({what})", array.name)),
        dtype => dtype.advice().map(|_| format!("{} ({dtype})", array.name)),
    };
    let unread: Vec<String> = arrays.iter().filter_map(what).collect();
    if !unread.is_empty() {
        let advice = arrays.iter().find_map(|array| array.dtype.advice());
        let advice = advice.map(|advice| message!("; ", advice)).unwrap_or_default();
        let warning = message!("left unread, as they are: ", listed(unread), advice);
        notices.warn(NoticeKind::NotConverted, warning);
    }
}

/// Warns of bf16 tensors that change in f16, which saves no space. f16 holds every bf16 from 2^-17
/// to its own largest value, so only tensors of unusually small values are affected.
pub fn warn_of_needless_loss(work: &mut Work<'_>, output: Option<Container>) {
    const NOTICEABLE: u64 = 10;
    let suffers = |part: &&Part| {
        let Report { values, inexact, overflowed, .. } = part.report;
        let is_plain = part.relative_error.is_none();
        is_plain && part.dtype == Format::Bf16.name() && inexact - overflowed > values / NOTICEABLE
    };
    let describe = |Part { name, report, .. }: &Part| {
        format!("{name} ({} of {} values)", report.inexact, report.values)
    };
    let parts: Vec<String> = work.parts.iter().filter(suffers).map(describe).collect();
    if work.to == Format::F16 && !parts.is_empty() {
        let advice: Message = match output {
            None | Some(Container::Safetensors) => {
                message!(Setting::Keep, " for those, or ", Setting::To.with(Format::Bf16))
            }
            Some(Container::Raw) => {
                message!(Setting::To.with(Format::Bf16), " and a name to match")
            }
            Some(_) => Setting::To.with(Format::F32),
        };
        let warning = message!(
            "bf16 values that are too small for f16 change, and save no byte, in ",
            listed(parts),
            ": pass ",
            advice
        );
        work.notices.warn(NoticeKind::ValuesChanged, warning);
    }
}
