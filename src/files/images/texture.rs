//! What KTX2 and DDS have in common.

use crate::spec::Error;

/// The error for a texture whose format has this name, and is not one of plain floats.
pub(super) fn refuse_texture(format: &str) -> Error {
    let has = |marks: &[&str]| marks.iter().any(|mark| format.contains(mark));
    let kind = if has(&["BLOCK", "BC", "DXT", "ATI"]) {
        "a block-compressed"
    } else if has(&["PACK", "R11G11B10", "SharedExp"]) {
        "a packed"
    } else {
        "an integer or unknown"
    };
    Error::unsupported(format!(
        "has {kind} texture format, {format}; halfpipe reads 1 to 4 channels of 16- or 32-bit float"
    ))
}
