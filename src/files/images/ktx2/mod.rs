//! KTX2: a header, an index of levels, a format descriptor, key/values, and the levels from the
//! smallest up.

mod read;
mod write;

use ktx2::Format as VkFormat;

pub(super) use read::open;
pub(super) use write::write;

use super::meaning::{Alpha, Fact};
use crate::spec::Format::{self, F16, F32};

/// The values' format, the channels, and Vulkan's name.
const FORMATS: [(Format, usize, VkFormat); 8] = [
    (F16, 1, VkFormat::R16_SFLOAT),
    (F16, 2, VkFormat::R16G16_SFLOAT),
    (F16, 3, VkFormat::R16G16B16_SFLOAT),
    (F16, 4, VkFormat::R16G16B16A16_SFLOAT),
    (F32, 1, VkFormat::R32_SFLOAT),
    (F32, 2, VkFormat::R32G32_SFLOAT),
    (F32, 3, VkFormat::R32G32B32_SFLOAT),
    (F32, 4, VkFormat::R32G32B32A32_SFLOAT),
];

pub(super) fn holds(fact: &Fact) -> bool {
    match fact {
        Fact::Primaries(primaries) => primaries.name().is_some(),
        Fact::Alpha(alpha) => matches!(alpha, Alpha::Straight | Alpha::Premultiplied),
        Fact::Transfer(_) | Fact::Swizzle(_) | Fact::Orientation(_) | Fact::Key(_) => true,
        _ => false,
    }
}
