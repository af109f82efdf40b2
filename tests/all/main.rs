//! Every test, in one binary. Those in `sweeps` take the longest.

mod bc6h;
#[cfg(feature = "cli")]
mod command;
mod devices;
#[cfg(feature = "files")]
mod files;
#[cfg(feature = "_wgpu")]
mod gpu;
mod oracles;
mod packing;
mod simd;
mod support;
mod sweeps;
