//! What happens to pixels between a reader and the rounding. Each step takes an
//! [`ImageFile`](super::model::ImageFile) and gives another, whose pixels read from the first. No
//! reader or writer knows of them. The steps that take means come last, in [`Filtered`].

mod cube;
mod filtered;
mod flip;
mod float_rows;
mod frame;
mod join;
mod levels;
mod resize;
mod select;
mod unfold;
mod unpack;

use std::path::Path;

use super::model::ImageFile;
use crate::files::work::Work;
use crate::files::{Container, NoticeKind};
use crate::spec::{Error, Result, Setting, message};
pub(super) use filtered::Filtered;
pub(super) use unfold::WIDE_CROSS;
pub(super) use unpack::decode_rows;

/// Takes the steps that the job asks for, from one input, the faces of a cube or the layers of an
/// array. `output` is `None` for an inspection.
pub(super) fn apply(
    work: &mut Work<'_>,
    inputs: Vec<(&Path, ImageFile)>,
    output: Option<Container>,
) -> Result<Filtered> {
    let (job, is_joined) = (work.job, inputs.len() > 1 || work.job.array);
    // What is averaged is seen as a texture would hold it, in an inspection too.
    let output = output.or((is_joined || job.texture.averages()).then_some(Container::Ktx2));
    let mut taken = Vec::new();
    for (path, file) in inputs {
        let file = take(work, file, output, is_joined).map_err(|error| error.in_file(path))?;
        taken.push((path, file));
    }
    let mut file =
        Filtered::new(if is_joined { join::join(taken, job.array)? } else { taken.remove(0).1 });
    if let Some((width, height)) = job.texture.resize {
        resize::resize(work, &mut file, width, height)?;
    }
    if let Some(side) = job.texture.cube {
        cube::cube(work, &mut file, side)?;
    }
    if job.texture.mips {
        levels::levels(work, &mut file)?;
    }
    Ok(file)
}

/// The steps that each input takes by itself.
fn take(
    work: &mut Work<'_>,
    file: ImageFile,
    output: Option<Container>,
    is_joined: bool,
) -> Result<ImageFile> {
    let mut file = select::select(work, unpack::unpack(file), output)?;
    let (job, parts, image) = (work.job, file.images.len(), &mut file.images[0]);
    let resizes = job.texture.resize.is_some();
    if resizes && parts > 1 {
        return Err(Error::unsupported(message!(
            "has {parts} parts, and ",
            Setting::Resize,
            " takes one: choose it with ",
            Setting::Part
        )));
    }
    if resizes && !job.texture.mips && image.levels.len() > 1 {
        let warning = message!(
            "its smaller levels are left out by ",
            Setting::Resize,
            ": for a texture, ",
            Setting::Mips,
            " makes them anew"
        );
        work.notices.warn(NoticeKind::LeftOut, warning);
    }
    if resizes || job.texture.mips || job.texture.cube.is_some() && image.slices(0) == 1 {
        // The smaller levels are made anew, or not wanted.
        image.levels.truncate(1);
        image.rip_columns = None;
    }
    if job.texture.flip {
        file = flip::flip(file)?;
    }
    if resizes || output.is_some_and(|output| output != Container::Exr) {
        file = frame::frame(work, file)?;
    }
    let (image, extent) = (&file.images[0], file.images[0].levels[0]);
    let is_face = is_joined && (!job.array || extent.width == extent.height);
    if job.texture.cube.is_some() && image.slices(0) == 1 && !is_face {
        return unfold::unfold(work, file);
    }
    Ok(file)
}
