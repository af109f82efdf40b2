//! What the readers of textures have in common.

use crate::files::notice::{NoticeKind, Notices};
use crate::spec::{Error, Result, Setting, message};

/// The error for a texture whose format has this name, and is not one that is read.
pub(super) fn refuse_texture(format: &str) -> Error {
    let has = |marks: &[&str]| marks.iter().any(|mark| format.contains(mark));
    let kind = if has(&["D15", "D16", "D24", "D32", "S8_UINT"]) {
        "a depth format"
    } else if has(&["BC6H_Typeless"]) {
        "a typeless texture format, which does not say whether it is signed"
    } else if has(&["BLOCK", "BC", "DXT", "ATI"]) {
        "a block-compressed texture format"
    } else if has(&["PACK"]) {
        "a packed texture format"
    } else if has(&["64_SFLOAT"]) {
        "a texture format of 64-bit floats"
    } else if has(&["Typeless"]) {
        "a typeless texture format"
    } else {
        "an integer or unknown texture format"
    };
    Error::unsupported(format!(
        "has {kind}, {format}; halfpipe reads 1 to 4 colour channels of 16- or 32-bit float, \
         rg11b10, rgb9e5 and bc6h"
    ))
}

/// What to do about bytes that follow the last pixel, and that the header does not account for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Surplus {
    /// A row or more is refused, since it can be pixels that the header does not count.
    Refused,
    Ignored,
}

impl Surplus {
    /// Checks a surplus of `bytes`, in a file whose rows take `row` bytes each.
    pub fn check(self, notices: &mut Notices, bytes: u64, row: u64) -> Result<()> {
        // Writers pad files to whole words, which can be more than a tiny row.
        if self == Self::Refused && bytes >= row.max(4) {
            return Err(Error::damaged(message!(
                "has {bytes} bytes after its last pixel, so its header may count too few rows, \
                 levels or layers: to take just those that it counts, pass ",
                Setting::AsStored
            )));
        }
        if bytes > 0 {
            let warning = format!("{bytes} bytes after its last pixel are ignored");
            notices.warn(NoticeKind::DoubtfulInput, warning);
        }
        Ok(())
    }
}
