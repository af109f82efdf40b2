//! Conversion of data that stays on the GPU: buffers, vertex attributes and textures.
//!
//! Start from [`Gpu::from_device`] inside an engine, or from [`Gpu::open`] in a tool.
//!
//! ```
//! use halfpipe::gpu::{AdapterFilter, Gpu};
//! use halfpipe::{Format, Layout, Options, wgpu};
//!
//! let gpu = Gpu::open(&AdapterFilter::default())?;
//! let storage = |size| {
//!     let usage = wgpu::BufferUsages::STORAGE;
//!     let descriptor = wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false };
//!     gpu.device().create_buffer(&descriptor)
//! };
//! let (floats, halves, options) = (storage(12), storage(8), Options::default());
//! gpu.upload(&[1.0f32, -2.0, 1e6], &floats, 0, Format::F32, &options)?;
//!
//! // Prepare once, and record as often as you like.
//! let layout = Layout::new(Format::F32, Format::F16, 3);
//! let conversion = gpu.prepare_with_report(&floats, &halves, &layout, &options)?;
//! let mut encoder = gpu.device().create_command_encoder(&Default::default());
//! conversion.record(&mut encoder);
//! gpu.queue().submit([encoder.finish()]);
//! assert_eq!(conversion.report()?.overflowed, 1);
//!
//! let mut bits = [0u16; 3];
//! gpu.download(&halves, 0, Format::F16, &mut bits, &options)?;
//! assert_eq!(bits, [0x3c00, 0xc000, 0x7c00]);
//! # Ok::<(), halfpipe::Error>(())
//! ```

// Each module imports only from the groups above its own.

// Talking to wgpu.
mod adapter;
mod buffer;
mod poll;
mod version;

mod submit;

// What a kernel is.
mod limits;
mod region;

mod kernels;

// How it is run.
mod texture;

mod commands;

mod pipeline;

mod foreign;
mod plan;

// In the caller's frame.
mod resident;

mod peers;
mod route;
mod timing;

mod image;

mod layers;

mod levels;

// To and from the host.
mod ring;

mod compress;
mod filter;
mod lighting;
mod transfer;

mod scaled;
mod stream;

use std::sync::Arc;
use std::time::Duration;

pub use adapter::AdapterFilter;
pub use image::{BufferImage, Image};
pub use kernels::kernel_wgsl;
pub use levels::TextureLevels;
pub use resident::Conversion;
pub use texture::TextureSlice;
pub(crate) use texture::format_of;
pub(crate) use version::texture_descriptor;

pub(crate) use adapter::is_software;
pub(crate) use lighting::DeviceSky;
pub(crate) use submit::Reading;

/// This module's share of `halfpipe::internal`.
pub(crate) mod internal {
    pub use super::adapter::{adapters, contenders, open};
    pub use super::foreign::ForeignShader;
    pub use super::kernels::convert::{Access, Convert};
    pub use super::kernels::{BufferContents, Description, Dispatch, Kernel, KnownAnswers};
    pub use super::limits::Limits;
    pub use super::peers::{bare_move, float_levels, texture_with_levels};
    pub use super::pipeline::build_checked;
    pub use super::resident::count_passes;
    pub use super::ring::{idle_slots, maps_storage};
    pub use super::submit::{map, read_after, storage};
    pub use super::timing::{time_by_clock, time_on_device};
    pub use super::version::texture_descriptor;
}

use crate::blocking::block;
use crate::spec::{Error, ErrorKind, Result};

/// A wgpu device with halfpipe's pipelines, which are built on first use and kept.
///
/// Clones share them, and any number of threads may convert at once. The first use of a pipeline
/// runs a known-answer check, and an adapter that fails it is refused.
#[derive(Clone)]
pub struct Gpu {
    shared: Arc<Shared>,
    timeout: Duration,
}

struct Shared {
    poller: poll::Poller,
    ring: ring::IdleSlots,
    pipelines: pipeline::Cache,
    device: wgpu::Device,
    queue: wgpu::Queue,
    info: wgpu::AdapterInfo,
    limits: limits::Limits,
    /// Whether halfpipe made the device, and so holds the last handle to it.
    owned: bool,
}

impl Gpu {
    /// Uses the caller's device. Default limits are enough, no optional feature is needed, and the
    /// device's error handler and device-lost callback stay the caller's.
    pub fn from_device(device: &wgpu::Device, queue: &wgpu::Queue) -> Self {
        Self::new(device.clone(), queue.clone(), false)
    }

    /// Opens the best adapter that fits `filter`: a software driver only if there is no other.
    ///
    /// Without a hardware adapter on another back end, this starts OpenGL, which unbinds any EGL
    /// context that is current on this thread. [`AdapterFilter::backends`] can rule that out.
    pub fn open(filter: &AdapterFilter) -> Result<Self> {
        block(Self::open_async(filter))
    }

    /// [`open`](Self::open), without blocking.
    pub async fn open_async(filter: &AdapterFilter) -> Result<Self> {
        Self::from_adapter(&filter.best().await?).await
    }

    /// Sets how long to wait for a submission before giving [`ErrorKind::Timeout`]. The default is
    /// 30 seconds. A browser keeps its own watch instead.
    #[must_use]
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// The device.
    pub fn device(&self) -> &wgpu::Device {
        &self.shared.device
    }

    /// The device's queue.
    pub fn queue(&self) -> &wgpu::Queue {
        &self.shared.queue
    }

    /// The adapter that the device is on.
    pub fn info(&self) -> &wgpu::AdapterInfo {
        &self.shared.info
    }

    fn new(device: wgpu::Device, queue: wgpu::Queue, owned: bool) -> Self {
        let shared = Shared {
            poller: poll::Poller::default(),
            ring: ring::IdleSlots::default(),
            pipelines: pipeline::Cache::default(),
            info: device.adapter_info(),
            limits: (&device.limits()).into(),
            device,
            queue,
            owned,
        };
        Self { shared: Arc::new(shared), timeout: Duration::from_secs(30) }
    }

    /// An error that names this adapter.
    fn fault(&self, kind: ErrorKind, what: impl std::fmt::Display) -> Error {
        Error::new(kind, format!("{} ({}) {what}", self.info().name, self.info().backend))
    }

    pub(crate) fn limits(&self) -> limits::Limits {
        self.shared.limits
    }

    fn limits_too_small(&self) -> Error {
        let what = format!(
            "allows only {} bytes in a storage binding, too few to work with: request wgpu's \
             default limits",
            self.limits().max_binding
        );
        self.fault(ErrorKind::OutOfMemory, what)
    }
}

impl std::fmt::Debug for Gpu {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Gpu").field("info", self.info()).finish_non_exhaustive()
    }
}
