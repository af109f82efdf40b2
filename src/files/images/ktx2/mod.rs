//! KTX2: a header, an index of levels, a format descriptor, key/values, and the levels from the
//! smallest up.

mod read;
mod write;

use std::collections::BTreeMap;

use ktx2::{Format as VkFormat, TransferFunction};

pub(super) use read::open;
pub(super) use write::write;

use crate::spec::Format::{F16, F32};
use crate::spec::Lighting;
use crate::spec::Packing::{Bc6h, Rg11b10, Rgb9e5};
use crate::texture::Sample::{self, Float, Packed, SignedBlock};
use crate::texture::{Alpha, Fact};

/// Each format's sample, number of channels and Vulkan name.
const FORMATS: [(Sample, usize, VkFormat); 12] = [
    (Float(F16), 1, VkFormat::R16_SFLOAT),
    (Float(F16), 2, VkFormat::R16G16_SFLOAT),
    (Float(F16), 3, VkFormat::R16G16B16_SFLOAT),
    (Float(F16), 4, VkFormat::R16G16B16A16_SFLOAT),
    (Float(F32), 1, VkFormat::R32_SFLOAT),
    (Float(F32), 2, VkFormat::R32G32_SFLOAT),
    (Float(F32), 3, VkFormat::R32G32B32_SFLOAT),
    (Float(F32), 4, VkFormat::R32G32B32A32_SFLOAT),
    (Packed(Rg11b10), 1, VkFormat::B10G11R11_UFLOAT_PACK32),
    (Packed(Rgb9e5), 1, VkFormat::E5B9G9R9_UFLOAT_PACK32),
    (Packed(Bc6h), 1, VkFormat::BC6H_UFLOAT_BLOCK),
    (SignedBlock, 1, VkFormat::BC6H_SFLOAT_BLOCK),
];

pub(super) fn holds(fact: &Fact) -> bool {
    match fact {
        Fact::Primaries(primaries) => primaries.name().is_some(),
        Fact::Alpha(alpha) => matches!(alpha, Alpha::Straight | Alpha::Premultiplied),
        Fact::Transfer(_) | Fact::Swizzle(_) | Fact::Orientation(_) | Fact::Key(_) => true,
        _ => false,
    }
}

const WRITER: &str = "KTXwriter";
const WRITER_PARAMETERS: &str = "KTXwriterScParams";
const ORIENTATION: &str = "KTXorientation";
const SWIZZLE: &str = "KTXswizzle";

/// Our own key, whose value says which lighting the levels are prefiltered for.
const LIGHTING: &str = "halfpipeLighting";

fn lighting_value(lighting: Lighting) -> Vec<u8> {
    format!("{lighting}\0").into()
}

/// What a KTX2 file says beside its shape, its primaries and its alpha mode.
#[derive(Clone)]
struct KtxExtras {
    /// The key/value pairs, sorted as the format requires.
    key_values: BTreeMap<String, Vec<u8>>,
    transfer: Option<TransferFunction>,
    /// Whether the file asks its loader to make the smaller levels.
    generate_levels: bool,
}

impl Default for KtxExtras {
    fn default() -> Self {
        let transfer = Some(TransferFunction::Linear);
        Self { key_values: BTreeMap::new(), transfer, generate_levels: false }
    }
}
