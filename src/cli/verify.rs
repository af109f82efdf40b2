//! `halfpipe verify`.

use std::time::Instant;

use indicatif::HumanCount;

use crate::cli::bug_report::{describe_adapter, print_summary};
use crate::cli::console::{Console, Failure, print, print_table};
use crate::cli::flags::{Devices, OptionFlags, names};
use crate::gpu::Gpu;
use crate::spec::Printable;
use crate::verify::builtins::{Finding, builtins};
use crate::verify::sweep::exhaustive_into;
use crate::verify::{self, Check};
use crate::{Converter, Device, DeviceInfo, Error, Format};

const EXAMPLES: &str = "\
Examples:
  halfpipe verify
  halfpipe verify --exhaustive --backend dx12 --round toward-zero
  halfpipe verify --builtins";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("device", |device| device.default_value("gpu")))]
pub struct Args {
    /// Also run all 2^32 floats through f32 -> f16, or the format of --to
    #[arg(long)]
    exhaustive: bool,

    /// The format that --exhaustive converts to
    #[arg(long, default_value_t = Format::F16, value_parser = names!(Format), requires = "exhaustive")]
    to: Format,

    /// Show instead how the driver's own pack2x16float and unpack2x16float differ from IEEE 754
    #[arg(long, conflicts_with = "exhaustive")]
    builtins: bool,

    #[command(flatten)]
    conversion: OptionFlags,

    #[command(flatten)]
    devices: Devices,
}

pub fn run(args: &Args, console: &Console) -> Result<(), Failure> {
    if args.builtins {
        return survey(&args.devices);
    }
    let (converter, options) = (args.devices.converter()?, args.conversion.options());
    let start = Instant::now();
    let checks = run_checks(args, &converter, console);
    let summarise = |result: String| {
        let adapter = converter.gpu().map(|gpu| describe_adapter(gpu.info()));
        let device = adapter.unwrap_or_else(|| converter.device_info().to_string());
        let exhaustive = if args.exhaustive { " --exhaustive" } else { "" };
        print_summary([device, options.to_string(), format!("verify{exhaustive}: {result}")])
    };
    // An adapter that is refused or lost is the case that most needs a report. The error matters
    // more than a failure to print it.
    let checks = checks.inspect_err(|error| _ = summarise(format!("stopped: {error}")))?;

    let device = Printable(&converter.device_info().to_string()).to_string();
    let values = HumanCount(checks.iter().map(Check::values).sum());
    let mut lines = vec![format!("{device}\n{options}")];
    lines.extend(checks.iter().map(Check::to_string));
    let mismatches: u64 = checks.iter().map(Check::mismatches).sum();
    if mismatches == 0 {
        lines.push(format!("all {values} values equal the reference, in {:.1?}", start.elapsed()));
    }
    let mut result = format!("{values} values, {mismatches} mismatches");
    if let Some(failed) = checks.iter().find(|check| !check.passed()) {
        let words: Vec<_> = failed.to_string().split_whitespace().map(String::from).collect();
        result += &format!("; first: {}", words.join(" "));
    }
    let printed = print(lines.join("\n")).and_then(|()| summarise(result));
    match mismatches {
        0 => printed,
        _ => Err(Failure::check_failed(format!("{device}: {mismatches} mismatches"))),
    }
}

fn run_checks(args: &Args, converter: &Converter, console: &Console) -> Result<Vec<Check>, Error> {
    let options = args.conversion.options();
    let mut checks = verify::sample(converter, &options)?;
    if args.exhaustive {
        let mut progress = console.progress("all 2^32 floats", "{percent}%");
        checks.push(exhaustive_into(converter, args.to, &options, |done, total| {
            progress.update(done, Some(total))
        })?);
    }
    Ok(checks)
}

fn survey(devices: &Devices) -> Result<(), Failure> {
    if devices.device != Device::Gpu {
        return Err(Failure::usage("--builtins needs --device gpu: they are the driver's"));
    }
    let gpu = Gpu::open(&devices.adapters.filter())?;
    let findings = builtins(&gpu)?;
    print(Printable(&DeviceInfo::from(gpu.info()).to_string()))?;
    let row = |Finding { function, class, values, differences, example }: &Finding| {
        let [values, differences] = [values, differences].map(u64::to_string);
        let example = example.clone().unwrap_or_default();
        [function.to_string(), class.to_string(), values, differences, example]
    };
    let rows: Vec<_> = findings.iter().map(row).collect();
    print_table(["built-in", "class", "values", "not IEEE", "example"], &rows)?;
    print(match findings.iter().map(|finding| finding.differences).sum() {
        0 => "This driver's built-ins matched IEEE 754 here. WGSL does not promise that, and others do not.".into(),
        total => format!("{} results differ from IEEE 754. halfpipe does not use these built-ins.", HumanCount(total)),
    })
}
