//! Converts one file of arrays. A safetensors file counts as a model of one shard.

use std::path::Path;

use super::checkpoint::Checkpoint;
use super::codes::{QuantizedTensors, START_AGAIN};
use super::config::Configs;
use super::{folder, names, plan};
use crate::files::Container;
use crate::files::arrays::{self, Array, ArrayFile, Task};
use crate::files::input::Opened;
use crate::files::sniff::InputKind;
use crate::files::target::OpenOutput;
use crate::files::work::Work;
use crate::spec::{Error, Result, Setting, message};

/// Converts an input of arrays. `path` is `None` for a stream.
pub fn convert(
    work: &mut Work<'_>,
    kind: InputKind,
    opened: Opened<'_>,
    path: Option<&Path>,
    target: Option<OpenOutput<'_, '_>>,
) -> Result<()> {
    let (job, container) = (work.job, target.as_ref().map(|target| target.container));
    arrays::refuse_image_settings(job)?;
    let (mut arrays, file) = ArrayFile::open(job, kind, opened, container)?;
    let mut checkpoint = Checkpoint::default();
    if job.keeps_type() && !job.dequantize {
        // Codes and scales are read as they are, like any other tensors.
        arrays.iter_mut().for_each(|array| array.retype(work));
    } else if kind.container() == Container::Safetensors {
        checkpoint.shards.extend(file.shard(&arrays));
        let needs_configs = job.dequantize
            || job.quantize.is_some()
            || work.to.bits() == 8
            || arrays.iter().any(names::hints_at_codes);
        if let Some(path) = path.filter(|_| needs_configs) {
            let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
            let folder = folder.unwrap_or(Path::new("."));
            checkpoint.configs = Configs::read(job, folder)?;
            checkpoint.other_shards = folder::other_shards(folder, path);
        }
        let holds_many = matches!(container, None | Some(Container::Safetensors | Container::Npz));
        plan::plan(work, std::slice::from_mut(&mut checkpoint), holds_many && job.part.is_none())?;
    } else {
        arrays.iter_mut().for_each(|array| array.retype(work));
        let quantized = QuantizedTensors::in_arrays(&arrays);
        quantized.warn(&mut work.notices, "", &START_AGAIN.into());
        checkpoint.copy_codes(quantized);
    }

    let tasks = arrays::tasks(work, arrays, &checkpoint.actions, "", container)?;
    if let Some(container) = container.filter(|_| checkpoint.could_dequantize) {
        refuse_codes(work, &tasks, container)?;
    }
    work.progress.total =
        tasks.iter().try_fold(0u64, |total, task| total.checked_add(task.source_bytes()?));
    file.convert(work, &tasks, checkpoint.stale_metadata(), target)?;
    arrays::warn_of_needless_loss(work, container);
    Ok(())
}

/// Refuses fp8 codes that the output cannot hold, and advises dequantising them.
fn refuse_codes(work: &Work<'_>, tasks: &[Task<'_>], output: Container) -> Result<()> {
    let is_unfit = |array: &&Array| array.dtype.is_fp8() && array.dtype.format() != Some(work.to);
    match tasks.iter().map(|task| &task.result).find(is_unfit) {
        Some(Array { name, dtype, .. })
            if output == Container::Npz || output != Container::Safetensors && tasks.len() == 1 =>
        {
            let why = match work.job.reads {
                true => format!("holds codes of {dtype}, which are no values without their scales"),
                false => format!("would stay {dtype}, which this .{output} file cannot hold"),
            };
            Err(Error::unsupported(message!("{why}: pass ", Setting::Dequantize)).within(name))
        }
        _ => Ok(()),
    }
}
