//! The summary that ends `verify` and `bench`, for pasting into a bug report.

use std::env::consts::{ARCH, OS};

use crate::DeviceInfo;
use crate::cli::console::{Failure, print};
use crate::cpu::simd::InstructionSet;
use crate::spec::Printable;
use crate::wgpu::AdapterInfo;

/// Prints the version and the machine, and then `lines`.
pub fn print_summary(lines: impl IntoIterator<Item = String>) -> Result<(), Failure> {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let (version, instructions) = (env!("CARGO_PKG_VERSION"), InstructionSet::best().name());
    print("\nFor a bug report:")?;
    print(format!("  halfpipe {version} on {OS} {ARCH}, {instructions}, {threads} threads"))?;
    lines.into_iter().try_for_each(|line| print(format!("  {}", Printable(&line))))
}

/// Names an adapter with its driver and its PCI numbers, which tell one card from another.
pub fn describe_adapter(info: &AdapterInfo) -> String {
    let driver = format!("{} {}", info.driver, info.driver_info);
    let driver = if driver.trim().is_empty() { "not named" } else { driver.trim() };
    let (name, vendor, device) = (DeviceInfo::from(info), info.vendor, info.device);
    format!("{name}, id {vendor:04x}:{device:04x}, driver {driver}")
}
