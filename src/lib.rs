//! Half-precision conversion in bulk, on the GPU or the CPU, with the same bits on every device.
//!
//! Any of f16, bf16, f32, f64 and two 8-bit floats converts to any, with one rounding of your choice
//! and a [`Report`] of what was lost. The shaders use integer operations alone, because a GPU's own
//! conversions round, flush and overflow differently from driver to driver.
//!
//! ```
//! use halfpipe::{Converter, Device, Options, Overflow, f16};
//!
//! let converter = Converter::new(Device::Auto)?; // or Gpu, Cpu, Reference
//! let floats = [0.1f32, -2.0, 83456.0];
//! let mut halves = [f16::ZERO; 3];
//!
//! let options = Options::default().overflow(Overflow::Saturate);
//! let report = converter.convert_with_report(&floats, &mut halves, &options)?;
//! assert_eq!(halves.map(f16::to_bits), [0x2e66, 0xc000, 0x7bff]);
//! assert_eq!(report.overflowed, 1);
//! # Ok::<(), halfpipe::Error>(())
//! ```
//!
//! | To convert | Use | Cargo feature |
//! |---|---|---|
//! | slices in host memory | [`Converter`] | none; `gpu` for [`Device::Gpu`] |
//! | pixels in host memory: resizing, cubes, levels, lighting, BC6H | [`Converter::make_texture`] | none |
//! | buffers and textures on your own wgpu device | the module `gpu` | `gpu` |
//! | inside your own shader | [`wgsl()`] | none |
//! | models, arrays, images and textures in files | the module `files` | `files` |
//!
//! [`verify`] compares any device with the CPU reference. The feature `cli` builds the `halfpipe`
//! command. All three features are on by default. In place of `gpu`, an engine names its own version
//! of wgpu, `wgpu-30` or `wgpu-31`, which turns on no back end.
//!
//! The library never prints, and answers bad input with an [`Error`], not a panic.
#![warn(clippy::print_stdout, clippy::print_stderr, missing_debug_implementations)]

#[cfg(target_endian = "big")]
compile_error!("halfpipe reads slices as little-endian buffers, so it needs a little-endian host");

#[cfg(all(feature = "wgpu-30", not(feature = "wgpu-31")))]
pub extern crate wgpu30 as wgpu;

#[macro_use]
mod wgsl;

mod blocking;
#[cfg(feature = "cli")]
pub mod cli;
mod converter;
mod cpu;
#[cfg(feature = "files")]
pub mod files;
#[cfg(feature = "_wgpu")]
pub mod gpu;
mod parallel;
mod spec;
mod texture;
pub mod verify;

pub use converter::{BandedMatrix, Converter, Device, DeviceInfo};
pub use half::{bf16, f16};
pub use spec::notice::{Notice, NoticeKind};
pub use spec::{
    Element, Encoding, Error, ErrorKind, Format, HostImage, Layout, Lighting, Method, Nan, Options,
    Overflow, PackedColour, Packing, Projection, Quantized, Report, Result, Rounding, ScaleRule,
    ScaledLayout, ScaledPart, Scheme, Setting, Specular, SquaredError, Subnormals, Takes,
    TextureOptions, f8e4m3, f8e5m2,
};
pub use texture::{Compression, HostTexture};
#[cfg(feature = "wgpu-31")]
pub use wgpu;
pub use wgsl::wgsl;

/// Makes the tutorial's Rust code a doctest.
#[cfg(all(doctest, feature = "gpu"))]
#[doc = include_str!("../docs/tutorial.md")]
struct Tutorial;

/// What the tests and the benchmarks need beyond the API. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::converter::encode_blocks;
    pub use crate::cpu::anatomy::Anatomy;
    pub use crate::cpu::lighting::probes::lighting_probe_bits;
    pub use crate::cpu::packing::pack;
    pub use crate::cpu::reference::projection::ProjectionCheck;
    pub use crate::cpu::scaled::{Dequantizer, probes as scaled_probes, quantize};
    pub use crate::cpu::simd::{InstructionSet, Stores};
    pub use crate::cpu::{bc6h, probes};
    pub use crate::spec::{Bc6hGrid, Coding, Counting, Pair, Recipe};
    #[cfg(feature = "_wgpu")]
    pub use crate::{
        converter::auto::{auto_after_choosing, auto_rigged, has_raced},
        gpu::internal::*,
        verify::builtins::{BUILTIN_NARROW, BUILTIN_WIDEN, builtins},
    };
}
