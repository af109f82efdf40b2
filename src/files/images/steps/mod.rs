//! What happens to pixels between a reader and the rounding. Each step takes an
//! [`ImageFile`](super::model::ImageFile) and gives another, whose pixels read from the first. No
//! reader or writer knows of them.

mod flip;
mod frame;
mod select;

use super::model::ImageFile;
use crate::files::Container;
use crate::files::work::Work;
use crate::spec::Result;

/// Takes the steps that the job asks for. `output` is `None` for an inspection.
pub(super) fn apply(
    work: &mut Work<'_>,
    file: ImageFile,
    output: Option<Container>,
) -> Result<ImageFile> {
    let mut file = select::select(work, file, output)?;
    if work.job.flip {
        file = flip::flip(file)?;
    }
    if output.is_some_and(|output| output != Container::Exr) {
        file = frame::frame(work, file)?;
    }
    Ok(file)
}
