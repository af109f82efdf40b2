//! `halfpipe devices`.

use halfpipe::wgpu::{AdapterInfo, DeviceType};
use halfpipe::{Converter, Device, DeviceInfo, internal};

use crate::console::{Console, Failure, print, print_table};
use crate::flags::Adapters;
use crate::json;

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
    let adapters = internal::adapters(&args.adapters.filter()).unwrap_or_else(|error| {
        console.warn(&[&error.to_string()]);
        Vec::new()
    });
    let describe = |info: AdapterInfo| {
        let class = match info.device_type {
            DeviceType::DiscreteGpu => "discrete",
            DeviceType::IntegratedGpu => "integrated",
            DeviceType::VirtualGpu => "virtual",
            DeviceType::Cpu => "software",
            DeviceType::Other => "other",
        };
        (
            DeviceInfo::from(&info),
            class,
            format!("{} {}", info.driver, info.driver_info).trim().to_owned(),
        )
    };
    let mut devices: Vec<_> = adapters.iter().map(|adapter| describe(adapter.get_info())).collect();
    devices.push((Converter::new(Device::Cpu)?.device_info(), "host", String::new()));

    if args.json {
        return devices.iter().try_for_each(|(device, class, driver)| {
            let mut value = json::device(device);
            (value["type"], value["driver"]) = ((*class).into(), driver.as_str().into());
            print(json::line(&value))
        });
    }
    let row = |(device, class, driver): (DeviceInfo, &str, String)| {
        [
            device.kind.to_string(),
            device.backend.unwrap_or("-").into(),
            class.into(),
            device.name,
            driver,
        ]
    };
    print_table(
        ["device", "backend", "type", "name", "driver"],
        &devices.into_iter().map(row).collect::<Vec<_>>(),
    )
}
