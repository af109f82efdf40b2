//! The limits of a device that decide how work is split.

use std::ops::Range;

use super::buffer::whole_words;

/// The size of a `vec4<u32>`, the widest thing that a kernel loads.
pub(super) const VECTOR: u64 = 16;

/// What one binding and one dispatch can take.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The bytes of one buffer, in whole vectors.
    pub(crate) max_buffer: u64,
    /// The bytes that one binding can cover. Shaders count them in a `u32`.
    pub(crate) max_binding: u64,
    /// A binding starts at a multiple of this.
    pub(crate) alignment: u64,
    /// The workgroups along each axis of a dispatch.
    pub(crate) max_workgroups: u64,
}

impl From<&wgpu::Limits> for Limits {
    fn from(limits: &wgpu::Limits) -> Self {
        let max_binding = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size);
        Self {
            max_buffer: limits.max_buffer_size / VECTOR * VECTOR,
            max_binding: max_binding.min(1 << 31),
            alignment: u64::from(limits.min_storage_buffer_offset_alignment).max(VECTOR),
            max_workgroups: limits.max_compute_workgroups_per_dimension.max(1).into(),
        }
    }
}

impl Limits {
    /// The smallest range that can be bound and covers `bytes`.
    pub(super) fn bindable(self, bytes: Range<u64>) -> Range<u64> {
        bytes.start / self.alignment * self.alignment..whole_words(bytes.end)
    }
}

/// Splits `0..total` into pieces of at most `most`, and gives the first index and the length of
/// each.
pub(super) fn split(total: u64, most: u64) -> impl Iterator<Item = (u64, u64)> {
    (0..total.div_ceil(most)).map(move |index| (index * most, most.min(total - index * most)))
}
