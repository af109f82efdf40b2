//! `halfpipe bench`: this machine's own figures. This file measures, `kernels` says what, and `table`
//! prints the rows.

mod kernels;
mod table;

use std::time::{Duration, Instant};

use crate::cli::console::{Console, Failure};
use crate::cli::flags::Adapters;
use crate::converter::{Converter, Device, DeviceInfo};
use crate::gpu::internal::{adapters, open, time_by_clock, time_on_device};
use crate::gpu::{Conversion, Gpu};
use crate::spec::{Encoding, Method, Result};

/// The number of runs of each measurement, after one to warm up. The median is reported.
const RUNS: usize = 5;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  halfpipe bench --backend vulkan --json")]
pub struct Args {
    /// The values in each conversion
    #[arg(long, default_value_t = 1 << 24, value_parser = clap::value_parser!(u32).range(1..=1 << 26))]
    values: u32,

    /// Print one line of JSON for each measurement
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    adapters: Adapters,
}

/// One piece of work that is measured on each device.
#[derive(Clone, Copy)]
struct Workload {
    /// What is done, such as `convert` or `levels`.
    kernel: &'static str,
    from: Encoding,
    to: Encoding,
    method: Option<Method>,
    values: usize,
    /// The bytes that the work must read and write.
    bytes: usize,
}

/// Where the values come from and go to.
#[derive(Clone, Copy, PartialEq)]
enum Path {
    /// No conversion: a copy in host memory, on one thread.
    Memcpy,
    Host,
    Resident,
}

#[derive(Clone, Copy, PartialEq)]
enum Timer {
    /// The host's clock, which also counts submitting and waiting.
    Clock,
    /// The device's own timestamps around one compute pass, or the clock if it has none.
    Timestamp,
}

struct Row {
    work: Workload,
    /// The index of the device, of which the CPU is 0.
    device: usize,
    path: Path,
    timer: Timer,
    seconds: f64,
    /// Whether the results had the reference's bits. A peer's are not compared.
    is_right: Option<bool>,
}

/// The devices, and the measurements so far.
struct Bench<'a> {
    /// The CPU, and then each GPU.
    devices: Vec<Converter>,
    /// The slow, plain code that gives the right bits.
    reference: Converter,
    rows: Vec<Row>,
    console: &'a Console,
}

/// Workload that is prepared on a GPU, and a check of whether its results are right.
type Prepared<'a> = (Conversion, Option<Box<dyn Fn() -> Result<bool> + 'a>>);

pub fn run(args: &Args, console: &Console) -> Result<(), Failure> {
    let warn = |error: crate::Error| console.warn(&[&error.to_string()]);
    let adapters = adapters(&args.adapters.filter()).map_err(warn).unwrap_or_default();
    let gpus = adapters.iter().flat_map(|adapter| open(adapter).map_err(warn));
    let mut devices = vec![Converter::new(Device::Cpu)?];
    devices.extend(gpus.map(Converter::from_gpu));

    let reference = Converter::new(Device::Reference)?;
    let mut bench = Bench { devices, reference, rows: Vec::new(), console };
    let mut progress = console.progress("measuring", "{percent}%");
    for (done, measure) in (0..).zip(kernels::ALL) {
        progress.update(done, Some(kernels::ALL.len() as u64));
        measure(&mut bench, args.values as usize)?;
    }
    drop(progress);

    match args.json {
        true => table::print_json(&bench)?,
        false => table::print_report(&bench)?,
    }
    match bench.rows.iter().filter(|row| row.is_right == Some(false)).count() {
        0 => Ok(()),
        wrong => Err(Failure::check_failed(format!("{wrong} of the measurements gave wrong bits"))),
    }
}

impl Bench<'_> {
    /// Measures `run` on each device, from host memory to host memory. It gets a copy of `blank` to
    /// fill, which must then equal `expected`.
    fn host<T: Clone + PartialEq>(
        &mut self,
        work: Workload,
        blank: &T,
        expected: &T,
        run: impl Fn(&Converter, &mut T) -> Result<()>,
    ) {
        for (device, converter) in self.devices.clone().iter().enumerate() {
            let mut results = blank.clone();
            let time = median(|| run(converter, &mut results).map(|()| None));
            self.add(work, device, Path::Host, time.map(|time| (time, Some(results == *expected))));
        }
    }

    /// Measures what `prepare` gives on each GPU. Timestamps do not cover the copies to and from a
    /// texture, so work on textures takes the clock as its `timer`.
    fn resident<'a>(
        &mut self,
        work: Workload,
        timer: Timer,
        prepare: impl Fn(&Gpu) -> Result<Prepared<'a>>,
    ) {
        for (device, converter) in self.devices.clone().iter().enumerate() {
            let Some(gpu) = converter.gpu() else { continue };
            let measured = prepare(gpu).and_then(|(conversion, is_right)| {
                let time = match timer {
                    Timer::Timestamp => median(|| time_on_device(gpu, &conversion))?,
                    Timer::Clock => {
                        (median(|| time_by_clock(gpu, &conversion).map(Some))?.0, timer)
                    }
                };
                Ok((time, is_right.map(|check| check()).transpose()?))
            });
            self.add(work, device, Path::Resident, measured);
        }
    }

    /// Keeps a measurement, or warns of its failure: the other devices may still work.
    fn add(
        &mut self,
        work: Workload,
        device: usize,
        path: Path,
        measured: Result<((Duration, Timer), Option<bool>)>,
    ) {
        match measured {
            Ok(((time, timer), is_right)) => {
                let seconds = time.as_secs_f64().max(1e-9);
                self.rows.push(Row { work, device, path, timer, seconds, is_right });
            }
            Err(error) => self.console.warn(&[&error.to_string()]),
        }
    }

    fn device_info(&self, row: &Row) -> DeviceInfo {
        self.devices[row.device].device_info()
    }
}

/// The median time of `run`, which gives its own time if it knows better than the clock.
fn median(mut run: impl FnMut() -> Result<Option<Duration>>) -> Result<(Duration, Timer)> {
    let timed = |_| {
        let start = Instant::now();
        Ok(run()?.map_or_else(|| (start.elapsed(), Timer::Clock), |time| (time, Timer::Timestamp)))
    };
    let mut times = (0..=RUNS).map(timed).collect::<Result<Vec<_>>>()?;
    Ok(*times[1..].select_nth_unstable_by_key(RUNS / 2, |time| time.0).1)
}
