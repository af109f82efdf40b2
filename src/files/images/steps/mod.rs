//! What happens to pixels between a reader and the rounding. Each step takes an
//! [`ImageFile`](super::model::ImageFile) and gives another, whose pixels read from the first. No
//! reader or writer knows of them. The steps that take means come last, in [`Filtered`].

mod cube;
mod faces;
mod filtered;
mod flip;
mod float_rows;
mod frame;
mod levels;
mod resize;
mod select;
mod unpack;

use std::path::Path;

use super::model::ImageFile;
use crate::files::work::Work;
use crate::files::{Container, NoticeKind};
use crate::spec::{Error, Result, Setting, message};
pub(super) use filtered::Filtered;

/// Takes the steps that the job asks for, from one input or from the six faces of a cube. `output`
/// is `None` for an inspection.
pub(super) fn apply(
    work: &mut Work<'_>,
    inputs: Vec<(&Path, ImageFile)>,
    output: Option<Container>,
) -> Result<Filtered> {
    let (job, of_faces) = (work.job, inputs.len() > 1);
    // What is averaged is seen as a texture would hold it, in an inspection too.
    let output = output.or((of_faces || job.averages()).then_some(Container::Ktx2));
    let mut taken = Vec::new();
    for (path, file) in inputs {
        taken.push((path, take(work, file, output).map_err(|error| error.in_file(path))?));
    }
    let mut file = Filtered::new(if of_faces { faces::join(taken)? } else { taken.remove(0).1 });
    if let Some((width, height)) = job.resize {
        resize::resize(work, &mut file, width, height)?;
    }
    if let Some(side) = job.cube.or(of_faces.then_some(None)) {
        cube::cube(work, &mut file, side)?;
    }
    if job.mips {
        levels::levels(work, &mut file)?;
    }
    Ok(file)
}

/// The steps that each input takes by itself.
fn take(work: &mut Work<'_>, file: ImageFile, output: Option<Container>) -> Result<ImageFile> {
    let mut file = select::select(work, unpack::unpack(file), output)?;
    let (job, parts, image) = (work.job, file.images.len(), &mut file.images[0]);
    let resizes = job.resize.is_some();
    if resizes && parts > 1 {
        return Err(Error::unsupported(message!(
            "has {parts} parts, and ",
            Setting::Resize,
            " takes one: choose it with ",
            Setting::Part
        )));
    }
    if resizes && !job.mips && image.levels.len() > 1 {
        let warning = message!(
            "its smaller levels are left out by ",
            Setting::Resize,
            ": for a texture, ",
            Setting::Mips,
            " makes them anew"
        );
        work.notices.warn(NoticeKind::LeftOut, warning);
    }
    if resizes || job.mips || job.cube.is_some() && image.slices(0) == 1 {
        // The smaller levels are made anew, or not wanted.
        image.levels.truncate(1);
        image.rip_columns = None;
    }
    if job.flip {
        file = flip::flip(file)?;
    }
    if resizes || output.is_some_and(|output| output != Container::Exr) {
        file = frame::frame(work, file)?;
    }
    Ok(file)
}
