//! The summary that ends `verify` and `bench`, for pasting into a bug report.

use std::env::consts::{ARCH, OS};

use crate::DeviceInfo;
use crate::cli::console::{Failure, print};
use crate::cpu::simd::InstructionSet;
use crate::spec::Printable;
use crate::wgpu::AdapterInfo;

/// Prints the version and the machine, and then `lines`.
pub fn print_summary(lines: impl IntoIterator<Item = String>) -> Result<(), Failure> {
    let threads = crate::parallel::available_threads();
    let (version, instructions) = (env!("CARGO_PKG_VERSION"), InstructionSet::best().name());
    print("\nFor a bug report:")?;
    print(format!("  halfpipe {version} on {OS} {ARCH}, {instructions}, {threads} threads"))?;
    lines.into_iter().try_for_each(|line| print(format!("  {}", Printable(&line))))
}

/// Names an adapter with its driver and its PCI numbers, which tell one card from another.
pub fn describe_adapter(info: &AdapterInfo) -> String {
    let (name, vendor, device) = (DeviceInfo::from(info), info.vendor, info.device);
    let driver = if name.driver.is_empty() { "not named" } else { &name.driver };
    format!("{name}, id {vendor:04x}:{device:04x}, driver {driver}")
}
