//! TIFF of floats. The `tiff` crate writes the directories of tags. The strips and tiles, which are
//! called chunks here, are streamed by this module: the crate would hold a picture of one strip in
//! memory, drop unnamed extra samples, and use one thread.

mod codec;
mod directory;
mod meaning;
mod page;
mod pages;
mod profile;
mod read;
mod tags;
mod write;

pub(super) use meaning::{carries, holds, is_needed};
pub(in crate::files) use pages::check_holds_floats;
pub(super) use read::open;
pub(super) use write::write;

use crate::texture::Alpha;

/// The values of the tag ExtraSamples.
const ALPHA_MODES: [(u16, Alpha); 3] =
    [(0, Alpha::Unstated), (1, Alpha::Premultiplied), (2, Alpha::Straight)];
