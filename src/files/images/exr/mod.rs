//! OpenEXR. The `exr` crate knows the geometry and the codecs. The attributes are copied as bytes,
//! so that each survives in its place, whether or not any library knows it.

mod attributes;
mod chunks;
mod codec;
mod dwa;
mod header;
mod huffman;
mod meaning;
mod noise;
mod offsets;
mod piz;
mod read;
mod write;
mod zip;

use exr::compression::Compression;

pub(super) use attributes::ExrHeader;
pub(super) use meaning::holds;
pub(super) use read::open;
pub(super) use write::write;

use crate::files::ExrCompression;
use crate::spec::Error;

impl ExrCompression {
    fn codec(self) -> Compression {
        match self {
            Self::None => Compression::Uncompressed,
            Self::Rle => Compression::RLE,
            Self::Zips => Compression::ZIP1,
            Self::Zip => Compression::ZIP16,
            Self::Piz => Compression::PIZ,
        }
    }
}

fn failure(error: exr::error::Error) -> Error {
    match error {
        exr::error::Error::Io(error) => error.into(),
        exr::error::Error::NotSupported(what) => Error::unsupported(format!(
            "uses a part of OpenEXR that halfpipe does not read: {what}"
        )),
        other => Error::damaged(format!("is a cut or damaged OpenEXR file: {other}")),
    }
}

fn damaged() -> Error {
    Error::damaged("is damaged: a block of pixels does not unpack")
}
