//! What a job is to write: the file format, and the format of its values.

use std::path::Path;

use super::container::format_of_path;
use super::output::{Sink, is_special};
use super::sniff::Kind;
use super::work::listed;
use super::{Container, Job};
use crate::spec::{Error, Format, Result};

/// An output and its file format.
pub(super) struct Target<'a, 'b> {
    pub container: Container,
    pub sink: &'a mut Sink<'b>,
}

/// The output's file format, and the format of its values.
pub(super) fn choose_output(
    job: &Job,
    kind: Kind,
    input: &Path,
    output: &Path,
) -> Result<(Container, Format)> {
    let unnamed = output.extension().is_none()
        || output.extension() == input.extension()
        || is_special(output);
    let like_input = unnamed.then(|| kind.container());
    let writable = Container::ALL.iter().filter(|container| !container.holds().is_empty());
    let writable = listed(writable.map(|container| container.name()));
    let Some(container) = job.container.or(Container::of_path(output)).or(like_input) else {
        return Err(Error::usage(format!(
            "its extension names no format that halfpipe writes: use one of {writable}, or pass --ext"
        )));
    };
    let holds = container.holds();
    let named = format_of_path(output).filter(|_| container == Container::Raw);
    let to = match (job.to.or(named), holds) {
        (_, []) => {
            let advice = format!("use one of {writable} as the extension, or pass --ext");
            return Err(Error::usage(format!(
                ".{container} files are read and not written: {advice}"
            )));
        }
        (Some(to), _) | (None, &[to]) => to,
        (None, _) => Format::F16,
    };
    let is_texture = matches!(container, Container::Ktx2 | Container::Dds);
    if let Some(flag) = job.texture_flag().filter(|_| !is_texture) {
        return Err(Error::usage(format!(
            "{flag} is for KTX2 and DDS output, and a .{container} file cannot hold its result"
        )));
    }
    let refusal = match named {
        Some(named) if named != to => format!("its extension says {named}, but --to says {to}"),
        _ if !holds.contains(&to) => {
            let holds = listed(holds.iter().map(|format| format.name()));
            format!("a .{container} file cannot hold {to}, only {holds}")
        }
        _ if job.zstd.is_some() && container != Container::Ktx2 => {
            "--zstd is for KTX2 output".into()
        }
        _ if job.zstd.is_some_and(|level| !(1..=22).contains(&level)) => {
            "--zstd takes a level from 1 to 22".into()
        }
        _ if job.compression.is_some() && container != Container::Exr => {
            "--compression is for OpenEXR output".into()
        }
        _ => return Ok((container, to)),
    };
    Err(Error::usage(refusal))
}
