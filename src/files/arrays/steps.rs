//! The steps that take each array of one file to the output, and warnings about them.

use super::quantised::Scaling;
use super::{Action, Array, Dtype, Plan};
use crate::files::names::{find_part, listed};
use crate::files::notice::Notices;
use crate::files::work::Work;
use crate::files::{Container, NoticeKind, Part};
use crate::spec::{Format, Message, Report, Result, Setting, message};

/// One array's way from the input to the output.
pub(super) struct Step<'a> {
    /// Its place among the work's parts.
    pub part: usize,
    pub source: Array,
    pub result: Array,
    /// `None` if its values are only copied.
    pub from: Option<Format>,
    pub scaling: Option<&'a Scaling>,
}

/// The steps in the order of the output's bytes. `prefix` goes before each part's name.
pub(super) fn steps<'a>(
    work: &mut Work<'_>,
    mut arrays: Vec<Array>,
    plan: &'a Plan,
    prefix: &str,
    output: Option<Container>,
) -> Result<Vec<Step<'a>>> {
    arrays.retain(|array| !plan.removes(array));
    if let Some(wanted) = &work.job.part {
        let names: Vec<&str> = arrays.iter().map(|array| array.name.as_str()).collect();
        arrays = vec![arrays.swap_remove(find_part(wanted, &names)?)];
    }
    warn_of_unread(&mut work.notices, &arrays);

    let mut steps = Vec::new();
    for source in arrays {
        let (name, action) = (format!("{prefix}{}", source.name), plan.actions.get(&source.name));
        let kept =
            work.keep.matches(&[&source.name, &name]) || matches!(action, Some(Action::Copy));
        let from = source.dtype.format().filter(|_| !kept);
        let mut result =
            from.map_or_else(|| source.clone(), |from| source.converted(from, work.to));
        if matches!(output, Some(Container::Raw | Container::Safetensors)) {
            result.make_plain();
        }
        work.parts.push(Part {
            name,
            dtype: from.map_or_else(|| source.dtype.to_string(), |from| from.to_string()),
            shape: source.shape.clone(),
            levels: 1,
            converted: from.is_some(),
            report: Report::default(),
        });
        let scaling =
            if let Some(Action::Dequantize(scaling)) = action { Some(scaling) } else { None };
        steps.push(Step { part: work.parts.len() - 1, source, result, from, scaling });
    }
    if output == Some(Container::Safetensors) {
        align(&mut steps);
    }
    Ok(steps)
}

/// Readers view a tensor in place, so it must start at a multiple of its values' size. The format
/// allows no gaps, so where that needs it, the widest go first.
fn align(steps: &mut [Step<'_>]) {
    let size = |step: &Step<'_>| step.result.dtype.bits().map_or(1, |bits| (bits / 8).max(1));
    let end = steps.iter().try_fold(0u64, |start, step| {
        let end = start.wrapping_add(step.result.bytes.unwrap_or(0));
        start.is_multiple_of(size(step)).then_some(end)
    });
    if end.is_none() {
        steps.sort_by_key(|step| std::cmp::Reverse(size(step)));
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

/// f16 holds every bf16 from 2^-17 to its largest, so ordinary weights hardly change. A tensor of
/// smaller values does, and gains nothing by it.
pub(in crate::files) fn warn_of_needless_loss(work: &mut Work<'_>, output: Option<Container>) {
    const NOTICEABLE: u64 = 10;
    let suffers = |part: &&Part| {
        let Report { values, inexact, overflowed, .. } = part.report;
        part.dtype == Format::Bf16.name() && inexact - overflowed > values / NOTICEABLE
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
