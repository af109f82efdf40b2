//! Creates buffers, and gives access to the bytes of mapped ones.

use std::ops::Deref;

use wgpu::BufferUsages;

use super::Gpu;
use crate::spec::{Error, ErrorKind, Result};

/// A storage buffer that can be copied both ways.
pub(super) const SCRATCH: BufferUsages =
    BufferUsages::STORAGE.union(BufferUsages::COPY_SRC).union(BufferUsages::COPY_DST);

/// A buffer that frees its memory when dropped. Drop it only after its last use has been submitted.
pub(super) struct Transient(pub wgpu::Buffer);

impl Deref for Transient {
    type Target = wgpu::Buffer;

    fn deref(&self) -> &wgpu::Buffer {
        &self.0
    }
}

impl Drop for Transient {
    /// A browser would keep the memory until its garbage collector runs. Native wgpu frees it
    /// unasked, and `destroy` would take a lock that the host's frame needs.
    fn drop(&mut self) {
        if cfg!(target_family = "wasm") {
            self.0.destroy();
        }
    }
}

/// Call these inside `Gpu::guarded`.
impl Gpu {
    /// A new buffer of zeros, of at least `size` bytes.
    pub(super) fn buffer(&self, label: &str, size: u64, usage: BufferUsages) -> wgpu::Buffer {
        create(self.device(), label, size, usage, false)
    }

    /// A new buffer that is mapped for writing.
    pub(super) fn mapped_buffer(
        &self,
        label: &str,
        size: u64,
        usage: BufferUsages,
    ) -> wgpu::Buffer {
        create(self.device(), label, size, usage, true)
    }

    /// A new buffer that starts with `bytes`.
    pub(super) fn buffer_with(
        &self,
        label: &str,
        bytes: &[u8],
        usage: BufferUsages,
    ) -> Result<wgpu::Buffer> {
        let buffer = self.mapped_buffer(label, bytes.len() as u64, usage);
        self.view_mut(&buffer, buffer.size())?.slice(..bytes.len()).copy_from_slice(bytes);
        buffer.unmap();
        Ok(buffer)
    }

    /// The first `size` bytes of a mapped buffer. Ask for no more than is needed, because a browser
    /// copies all of them.
    pub(super) fn view(&self, buffer: &wgpu::Buffer, size: u64) -> Result<wgpu::BufferView> {
        buffer.get_mapped_range(..size).map_err(|error| self.unmapped(&error))
    }

    pub(super) fn view_mut(&self, buffer: &wgpu::Buffer, size: u64) -> Result<wgpu::BufferViewMut> {
        buffer.get_mapped_range_mut(..size).map_err(|error| self.unmapped(&error))
    }

    fn unmapped(&self, error: &wgpu::MapRangeError) -> Error {
        self.fault(ErrorKind::MapFailed, format!("could not map a buffer: {error}"))
    }
}

/// Rounds up to a multiple of 4 bytes, which wgpu requires of copies and mappings.
pub(super) fn whole_words(bytes: u64) -> u64 {
    bytes.next_multiple_of(wgpu::COPY_BUFFER_ALIGNMENT)
}

fn create(
    device: &wgpu::Device,
    label: &str,
    size: u64,
    usage: BufferUsages,
    mapped_at_creation: bool,
) -> wgpu::Buffer {
    let (label, size) = (Some(label), whole_words(size.max(1)));
    device.create_buffer(&wgpu::BufferDescriptor { label, size, usage, mapped_at_creation })
}
