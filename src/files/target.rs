//! What a job is to write: the file format, and the format of its values.

use std::path::Path;

use super::container::format_of_path;
use super::names::listed;
use super::output::{Sink, is_special};
use super::{Container, Job};
use crate::spec::harm::{Holder, HolderKind};
use crate::spec::{Error, Format, Packing, Result, Setting, message};

/// An open output and its file format.
pub(super) struct OpenOutput<'a, 'b> {
    pub container: Container,
    pub sink: &'a mut Sink<'b>,
}

/// What the job and the output's name say that the output is to be.
#[derive(Clone, Copy)]
pub(super) struct Destination {
    pub container: Container,
    pub to: Format,
    /// The format that a raw output's extension names.
    pub named: Option<Format>,
}

impl Destination {
    /// Chooses for the file `output`, and refuses settings that such a file cannot take.
    pub fn choose(job: &Job, (input, from): (&Path, Container), output: &Path) -> Result<Self> {
        if job.reads {
            return Self::array(job);
        }
        let like_input = output.extension().is_none()
            || output.extension() == input.extension()
            || is_special(output);
        let container = job.container.or(Container::of_path(output)).or(like_input.then_some(from));
        let Some(container) = container.filter(|container| container.is_written()) else {
            let fault = match container {
                Some(container) => format!(".{container} files are read and not written"),
                None => "its extension names no format that halfpipe writes".into(),
            };
            let suitable = Container::ALL.iter().filter(|to| to.suits(job, from));
            let suitable = listed(suitable.map(|to| to.name()));
            return Err(Error::usage(message!(
                "{fault}: use one of {suitable} as the extension, or pass ",
                Setting::Ext
            )));
        };
        let capacity = container.capacity();
        let named = format_of_path(output).filter(|_| container == Container::Raw);
        let only = if let &[only] = capacity.formats { Some(only) } else { None };
        let to = job
            .texture
            .packing()
            .map(|_| Format::F16)
            .or(job.format())
            .or(named)
            .or(only)
            .unwrap_or(Format::F16);
        let refusal = if let Some(setting) = job.texture_setting().filter(|_| !capacity.texture) {
            message!(
                setting,
                " is for KTX2 and DDS output, and a .{container} file cannot hold its result"
            )
        } else if let Some(packing) = job.texture.packing().filter(|_| !capacity.packed) {
            message!(
                Setting::To.with(packing),
                " is for KTX2 and DDS output, or raw, and a .{container} file cannot hold its result"
            )
        } else if let Some(named) =
            named.filter(|&named| named != to || job.texture.packing().is_some())
        {
            let to = job.texture.packing().map_or(to.name(), Packing::name);
            message!("its extension says {named}, but ", Setting::To, " says {to}")
        } else if !capacity.formats.contains(&to) {
            let formats = listed(capacity.formats.iter().map(|format| format.name()));
            message!("a .{container} file cannot hold {to}, only {formats}")
        } else if job.zstd.is_some() && container != Container::Ktx2 {
            message!(Setting::Zstd, " is for KTX2 output")
        } else if job.zstd.is_some_and(|level| !(1..=22).contains(&level)) {
            message!(Setting::Zstd, " takes a level from 1 to 22")
        } else if job.compression.is_some() && container != Container::Exr {
            message!(Setting::Compression, " is for OpenEXR output")
        } else {
            return Ok(Self { container, to, named });
        };
        Err(Error::usage(refusal))
    }

    /// An array in memory follows the rules of a .npy, but holds any format. If the job has none,
    /// the input's own type takes the place of f32 once that is known.
    fn array(job: &Job) -> Result<Self> {
        if let Some(packing) = job.texture.packing() {
            return Err(Error::usage(message!("an array cannot hold ", Setting::To.with(packing))));
        }
        Ok(Self { container: Container::Npy, to: job.format().unwrap_or(Format::F32), named: None })
    }

    /// What the judge of harm needs to know of the output. An inspection has none.
    pub fn holder(output: Option<Self>) -> Holder {
        let Some(Self { container, named, .. }) = output else {
            return Holder { kind: HolderKind::Inspection, formats: Format::ALL };
        };
        let kind = match container {
            Container::Raw => HolderKind::Raw,
            _ if container.capacity().mixed_types => HolderKind::MixedTypes,
            _ => HolderKind::OneType,
        };
        Holder { kind, formats: if named.is_some() { &[] } else { container.capacity().formats } }
    }
}

impl Container {
    /// Whether it is worth advising as the output of `job`, for an input in the format `from`.
    pub(super) fn suits(self, job: &Job, from: Self) -> bool {
        let (to, from_image) = (self.capacity(), from.capacity().image);
        let can_be_image = from_image || from == Self::Npy || job.shape.is_some();
        self.is_written()
            && job.format().is_none_or(|format| to.formats.contains(&format))
            && (job.zstd.is_none() || self == Self::Ktx2)
            && (job.compression.is_none() || self == Self::Exr)
            && (to.packed || job.texture.packing().is_none())
            && (to.texture || job.texture_setting().is_none())
            && if to.image { can_be_image } else { !(from_image && to.mixed_types) }
    }
}
