//! What happens to pixels between a reader and the rounding. Each step takes an
//! [`ImageFile`](super::model::ImageFile) and gives another, whose pixels read from the first. No
//! reader or writer knows of them.

mod cube;
mod faces;
mod flip;
mod frame;
mod levels;
mod light;
mod resize;
mod select;
mod unpack;

use std::path::Path;

use super::model::ImageFile;
use crate::files::Container;
use crate::files::work::Work;
use crate::spec::Result;

/// Takes the steps that the job asks for, from one input or from the six faces of a cube. `output`
/// is `None` for an inspection.
pub(super) fn apply(
    work: &mut Work<'_>,
    inputs: Vec<(&Path, ImageFile)>,
    output: Option<Container>,
) -> Result<ImageFile> {
    let (job, of_faces) = (work.job, inputs.len() > 1);
    // What is averaged is seen as a texture would hold it, in an inspection too.
    let output = output.or((of_faces || job.averages()).then_some(Container::Ktx2));
    let mut taken = Vec::new();
    for (path, file) in inputs {
        taken.push((path, take(work, file, output).map_err(|error| error.in_file(path))?));
    }
    let mut file = if of_faces { faces::join(taken)? } else { taken.remove(0).1 };
    if let Some(side) = job.cube.or(of_faces.then_some(None)) {
        file = cube::cube(work, file, side)?;
    }
    if job.mips {
        file = levels::levels(work, file)?;
    }
    Ok(file)
}

/// The steps that each input takes by itself.
fn take(work: &mut Work<'_>, file: ImageFile, output: Option<Container>) -> Result<ImageFile> {
    let mut file = select::select(work, unpack::unpack(file), output)?;
    let image = &mut file.images[0];
    if work.job.mips || work.job.cube.is_some() && image.slices(0) == 1 {
        // The smaller levels are made anew, or not wanted.
        image.levels.truncate(1);
        image.rip_columns = None;
    }
    if work.job.flip {
        file = flip::flip(file)?;
    }
    if output.is_some_and(|output| output != Container::Exr) {
        file = frame::frame(work, file)?;
    }
    Ok(file)
}
