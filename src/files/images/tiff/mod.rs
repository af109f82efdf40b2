//! TIFF of floats. The `tiff` crate reads and writes the directories of tags. The strips and tiles,
//! which are called chunks here, are streamed by this module: the crate would hold a picture of one
//! strip in memory, drop unnamed extra samples, and use one thread.

mod codec;
mod page;
mod read;
mod write;

use tiff::TiffError;

pub(in crate::files) use page::check_holds_floats;
pub(super) use read::open;
pub(super) use write::write;

use crate::spec::Error;
use crate::texture::{Alpha, Fact};

/// The values of the tag ExtraSamples.
const ALPHA_MODES: [(u16, Alpha); 3] =
    [(0, Alpha::Unstated), (1, Alpha::Premultiplied), (2, Alpha::Straight)];

pub(super) fn holds(fact: &Fact) -> bool {
    matches!(fact, Fact::Alpha(Alpha::Straight | Alpha::Premultiplied | Alpha::Data))
}

fn failure(error: TiffError) -> Error {
    match error {
        TiffError::IoError(error) => error.into(),
        TiffError::UnsupportedError(what) => {
            Error::unsupported(format!("is a kind of TIFF that halfpipe does not read: {what}"))
        }
        other => Error::damaged(format!("is a cut or damaged TIFF file: {other}")),
    }
}
