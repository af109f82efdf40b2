//! `halfpipe bench`: this machine's own figures.

mod scaled;

use std::hint::black_box;
use std::time::{Duration, Instant};

use halfpipe::gpu::Gpu;
use halfpipe::internal::{self, Picture, probes};
use halfpipe::{
    Converter, Device, DeviceInfo, Element, Format, Layout, Method, Options, Packing, Result,
    Scheme, f16,
};
use serde_json::json;

use crate::cli::bug_report::{describe_adapter, print_summary};
use crate::cli::console::{Console, Failure, print, print_table};
use crate::cli::flags::Adapters;
use crate::cli::json;

/// Runs of each measurement, after one to warm up. The median counts.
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

struct Row {
    device: DeviceInfo,
    /// `memcpy`, `host` or `resident`.
    path: &'static str,
    method: Option<Method>,
    from: &'static str,
    to: &'static str,
    values: usize,
    /// Read and written.
    bytes: usize,
    /// `clock` or `timestamp`.
    timer: &'static str,
    seconds: f64,
}

pub fn run(args: &Args, console: &Console) -> Result<(), Failure> {
    let mut gpus = Vec::new();
    let warn = |error: halfpipe::Error| console.warn(&[&error.to_string()]);
    for adapter in internal::adapters(&args.adapters.filter()).map_err(warn).unwrap_or_default() {
        gpus.extend(internal::open(&adapter).map_err(warn));
    }
    let mut progress = console.progress("measuring", "{percent}%");
    let (mut rows, values) = (Vec::new(), args.values as usize);
    let mut record = |row: Result<Row>| {
        rows.extend(row.map_err(warn));
        let total = 2 * (1 + Method::ALL.len() * (1 + 2 * gpus.len()))
            + 1
            + gpus.len()
            + scaled::measurements(gpus.len());
        progress.update(rows.len() as u64, Some(total as u64));
    };
    measure::<f32, f16>(values, &gpus, &mut record)?;
    measure::<f16, f32>(values, &gpus, &mut record)?;
    scaled::measure(values, &gpus, &mut record)?;
    measure_blocks(values, &gpus, &mut record)?;
    drop(progress);

    let rates = |row: &Row| (row.values as f64 / row.seconds, row.bytes as f64 / row.seconds);
    if args.json {
        return rows.iter().try_for_each(|row| {
            print(json::line(&json!({
                "device": json::device(&row.device),
                "path": row.path,
                "method": row.method.map(Method::name),
                "from": row.from,
                "to": row.to,
                "timer": row.timer,
                "values": row.values,
                "seconds": row.seconds,
                "values_per_second": rates(row).0,
                "bytes_per_second": rates(row).1,
            })))
        });
    }
    let cells = |row: &Row| {
        [
            format!("{} -> {}", row.from, row.to),
            row.device.to_string(),
            row.path.into(),
            row.method.map_or("-", Method::name).into(),
            format!("{:9.1}", rates(row).0 / 1e6),
            format!("{:6.1}", rates(row).1 / 1e9),
            row.timer.into(),
        ]
    };
    let header = ["formats", "device", "path", "method", "Mvalues/s", "  GB/s", "timer"];
    print_table(header, &rows.iter().map(cells).collect::<Vec<_>>())?;
    print(format!(
        "\n{values} values, median of {RUNS}. GB/s counts bytes read and written; memcpy moves as many on one thread.\n\
         host: from host memory to host memory. resident: between two buffers on the GPU.\n\
         Scaled floats take a quarter as many values. bc6h takes a sixteenth, three to a texel."
    ))?;

    let cpu = Converter::new(Device::Cpu)?.device_info();
    let on_gpus = gpus.iter().map(|gpu| (describe_adapter(gpu.info()), gpu.info().into()));
    let devices = [(cpu.to_string(), cpu)].into_iter().chain(on_gpus);
    print_summary(devices.flat_map(|(name, device)| [name, summarise(&rows, &device)]))
}

/// One device's rates from f32 to f16 by the default method, to NVFP4, and to BC6H.
fn summarise(rows: &[Row], device: &DeviceInfo) -> String {
    let is_shown = |row: &&Row| match row.method {
        Some(method) => method == Method::default() && row.from == Format::F32.name(),
        None => {
            row.to == Packing::Bc6h.name() || (row.to, row.path) == (Scheme::Nvfp4.name(), "host")
        }
    };
    let rate = |row: &Row| {
        let millions = row.values as f64 / row.seconds / 1e6;
        format!("{} -> {} {} {millions:.1}", row.from, row.to, row.path)
    };
    let own_rows = rows.iter().filter(|row| row.device == *device);
    let rates: Vec<String> = own_rows.filter(is_shown).map(rate).collect();
    match rates.is_empty() {
        true => "  nothing could be measured: see the warnings".into(),
        false => format!("  Mvalues/s: {}", rates.join(", ")),
    }
}

fn measure<S: Element, T: Element>(
    values: usize,
    gpus: &[Gpu],
    record: &mut impl FnMut(Result<Row>),
) -> Result<()> {
    let (from, to) = (S::FORMAT, T::FORMAT);
    let bytes = probes::ordinary(from, values);
    let source: Vec<S> =
        bytes.chunks_exact(from.size()).map(bytemuck::pod_read_unaligned).collect();
    let mut target = vec![T::zeroed(); values];
    let cpu = Converter::new(Device::Cpu)?;
    let row = |converter: &Converter, path, method, (timer, seconds)| Row {
        device: converter.device_info(),
        path,
        method,
        from: from.name(),
        to: to.name(),
        values,
        bytes: values * (from.size() + to.size()),
        timer,
        seconds,
    };

    let original = vec![1u8; values * (from.size() + to.size()) / 2];
    let mut copy = original.clone();
    let memcpy = || {
        black_box(&mut copy).copy_from_slice(&original);
        Ok(None)
    };
    record(median(memcpy).map(|time| row(&cpu, "memcpy", None, time)));

    for gpu in [None].into_iter().chain(gpus.iter().map(Some)) {
        let converter = gpu.cloned().map_or_else(|| cpu.clone(), Converter::from_gpu);
        for &method in Method::ALL {
            let options = Options::default().method(method);
            let host = median(|| converter.convert(&source, &mut target, &options).map(|()| None));
            record(host.map(|time| row(&converter, "host", Some(method), time)));
            if let Some(gpu) = gpu {
                let time = resident(gpu, &bytes, from, to, &options);
                record(time.map(|time| row(&converter, "resident", Some(method), time)));
            }
        }
    }
    Ok(())
}

fn measure_blocks(values: usize, gpus: &[Gpu], record: &mut impl FnMut(Result<Row>)) -> Result<()> {
    let side = (values / 16 / 3).isqrt().max(1).next_multiple_of(Picture::BLOCK_SIDE);
    let picture = Picture { width: side, height: side };
    let halves = probes::hard_picture(picture, 0);
    let on_gpus = gpus.iter().cloned().map(Converter::from_gpu);
    for converter in [Converter::new(Device::Cpu)?].into_iter().chain(on_gpus) {
        let time = median(|| internal::encode_blocks(&converter, side, &halves).map(|_| None));
        record(time.map(|(timer, seconds)| Row {
            device: converter.device_info(),
            path: "host",
            method: None,
            from: Format::F16.name(),
            to: Packing::Bc6h.name(),
            values: 3 * side * side,
            bytes: picture.texel_bytes() + picture.block_bytes(),
            timer,
            seconds,
        }));
    }
    Ok(())
}

fn resident(
    gpu: &Gpu,
    bytes: &[u8],
    from: Format,
    to: Format,
    options: &Options,
) -> Result<(&'static str, f64)> {
    let values = bytes.len() / from.size();
    let source = internal::storage(gpu, bytes)?;
    let target = internal::storage(gpu, &vec![0; values * to.size()])?;
    let conversion =
        gpu.prepare(&source, &target, &Layout::new(from, to, values as u64), options)?;
    median(|| internal::time_on_device(gpu, &conversion))
}

/// The timer and its seconds. `run` gives the device's own time if it has one.
fn median(mut run: impl FnMut() -> Result<Option<Duration>>) -> Result<(&'static str, f64)> {
    run()?;
    let timed = |_| {
        let start = Instant::now();
        let on_device = run()?;
        Ok(on_device.map_or((start.elapsed(), "clock"), |time| (time, "timestamp")))
    };
    let mut times = (0..RUNS).map(timed).collect::<Result<Vec<_>>>()?;
    times.sort_unstable();
    let (time, timer) = times[RUNS / 2];
    Ok((timer, time.as_secs_f64().max(1e-9)))
}
