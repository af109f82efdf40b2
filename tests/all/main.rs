//! Every test, in one binary. Those with `sweeps` in their name are long: `scripts/test` leaves
//! them to `scripts/test-long`.

mod bc6h;
#[cfg(feature = "cli")]
mod command;
mod devices;
#[cfg(feature = "files")]
mod files;
mod filter;
#[cfg(feature = "_wgpu")]
mod gpu;
mod lighting;
mod oracles;
mod packing;
#[cfg(feature = "files")]
mod programs;
mod scaled;
mod simd;
mod support;
mod sweeps;
#[cfg(all(feature = "cli", unix))]
mod tutorial;
