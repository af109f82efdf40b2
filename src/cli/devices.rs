//! `halfpipe devices`.

use crate::cli::console::{Console, Failure, print, print_table};
use crate::cli::flags::Adapters;
use crate::cli::json;
use crate::{Converter, Device, DeviceInfo};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  halfpipe devices --backend vulkan")]
pub struct Args {
    /// Print one line of JSON for each device
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    adapters: Adapters,
}

/// The first adapter is the one that `--device gpu` takes. The CPU comes last.
pub fn run(args: &Args, console: &Console) -> Result<(), Failure> {
    let mut devices = DeviceInfo::of_adapters(&args.adapters.filter()).unwrap_or_else(|error| {
        console.warn(&[&error.to_string()]);
        Vec::new()
    });
    devices.push(Converter::new(Device::Cpu)?.device_info());
    if args.json {
        return devices.iter().try_for_each(|device| print(json::line(&device.to_json())));
    }
    let row = |DeviceInfo { kind, backend, class, name, driver, .. }| {
        [kind.to_string(), backend.unwrap_or("-").into(), class.into(), name, driver]
    };
    let rows: Vec<_> = devices.into_iter().map(row).collect();
    print_table(["device", "backend", "type", "name", "driver"], &rows)
}
