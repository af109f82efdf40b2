//! DirectDraw Surface: a header, a second one for DX10, then each layer with all its levels.

mod read;
mod write;

use ddsfile::{AlphaMode, DxgiFormat};

pub(super) use read::open;
pub(super) use write::write;

use crate::spec::Error;
use crate::spec::Format::{F16, F32};
use crate::spec::Packing::{Bc6h, Rg11b10, Rgb9e5};
use crate::texture::Sample::{self, Float, Packed, SignedBlock};
use crate::texture::{Alpha, Fact};

/// Each format's sample, number of channels, DX10 name and legacy code.
const FORMATS: [(Sample, usize, DxgiFormat, Option<u32>); 11] = [
    (Float(F16), 1, DxgiFormat::R16_Float, Some(111)),
    (Float(F16), 2, DxgiFormat::R16G16_Float, Some(112)),
    (Float(F16), 4, DxgiFormat::R16G16B16A16_Float, Some(113)),
    (Float(F32), 1, DxgiFormat::R32_Float, Some(114)),
    (Float(F32), 2, DxgiFormat::R32G32_Float, Some(115)),
    (Float(F32), 3, DxgiFormat::R32G32B32_Float, None),
    (Float(F32), 4, DxgiFormat::R32G32B32A32_Float, Some(116)),
    (Packed(Rg11b10), 1, DxgiFormat::R11G11B10_Float, None),
    (Packed(Rgb9e5), 1, DxgiFormat::R9G9B9E5_SharedExp, None),
    (Packed(Bc6h), 1, DxgiFormat::BC6H_UF16, None),
    (SignedBlock, 1, DxgiFormat::BC6H_SF16, None),
];

/// The alpha modes, in the order of their codes.
const ALPHA_MODES: [(AlphaMode, Alpha); 5] = [
    (AlphaMode::Unknown, Alpha::Unstated),
    (AlphaMode::Straight, Alpha::Straight),
    (AlphaMode::PreMultiplied, Alpha::Premultiplied),
    (AlphaMode::Opaque, Alpha::Opaque),
    (AlphaMode::Custom, Alpha::Data),
];

/// The length of the first header in 32-bit words, and the index of its flags.
const HEADER_WORDS: usize = 31;
const FLAGS: usize = 1;

/// The extras of an image whose file has no DX10 header.
struct LegacyHeader;

fn malformed(error: ddsfile::Error) -> Error {
    Error::damaged(format!("its DDS header is malformed: {error}"))
}

pub(super) fn holds(fact: &Fact) -> bool {
    matches!(fact, Fact::Alpha(_))
}
