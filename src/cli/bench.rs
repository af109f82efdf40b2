//! `halfpipe bench`: this machine's own figures.

use std::hint::black_box;
use std::time::{Duration, Instant};

use serde_json::json;

use crate::cli::bug_report::{describe_adapter, print_summary};
use crate::cli::console::{Console, Failure, print, print_table};
use crate::cli::flags::Adapters;
use crate::cli::json;
use crate::converter::{Converter, Device, DeviceInfo, encode_blocks};
use crate::cpu::probes;
use crate::files::device_json::device_json;
use crate::gpu::internal::{adapters, open, storage, time_on_device};
use crate::gpu::{Conversion, Gpu};
use crate::spec::Format::{Bf16, F16, F32};
use crate::spec::{
    Element, Encoding, Layout, Method, Options, Picture, Result, ScaledLayout, Scheme,
};
use crate::{bf16, f16};

/// One scheme for each kind of scale.
const SCHEMES: [Scheme; 3] = [Scheme::Fp8, Scheme::Mxfp4, Scheme::Nvfp4];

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

/// One conversion that is measured on each device.
#[derive(Clone, Copy)]
struct Work {
    from: Encoding,
    to: Encoding,
    method: Option<Method>,
    values: usize,
    /// Read and written.
    bytes: usize,
}

struct Row {
    work: Work,
    device: DeviceInfo,
    /// `memcpy`, `host` or `resident`.
    path: &'static str,
    /// `clock` or `timestamp`.
    timer: &'static str,
    seconds: f64,
}

impl Row {
    fn per_second(&self, count: usize) -> f64 {
        count as f64 / self.seconds
    }
}

/// The CPU and then each GPU, and what takes each measurement or its failure.
struct Bench<'a> {
    devices: Vec<Converter>,
    record: &'a mut dyn FnMut(Result<Row>),
}

pub fn run(args: &Args, console: &Console) -> Result<(), Failure> {
    let warn = |error: crate::Error| console.warn(&[&error.to_string()]);
    let adapters = adapters(&args.adapters.filter()).map_err(warn).unwrap_or_default();
    let gpus = adapters.iter().flat_map(|adapter| open(adapter).map_err(warn));
    let mut devices = vec![Converter::new(Device::Cpu)?];
    devices.extend(gpus.map(Converter::from_gpu));

    // A GPU has two paths, host and resident. BC6H takes the first alone, and memcpy the CPU alone.
    let paths = 2 * devices.len() - 1;
    let total = 2 * (1 + paths * (Method::ALL.len() + SCHEMES.len())) + devices.len();
    let mut progress = console.progress("measuring", "{percent}%");
    let (mut rows, values) = (Vec::new(), args.values as usize);
    let record = &mut |row: Result<Row>| {
        rows.extend(row.map_err(warn));
        progress.update(rows.len() as u64, Some(total as u64));
    };
    let mut bench = Bench { devices: devices.clone(), record };
    bench.floats::<f32, f16>(values);
    bench.floats::<f16, f32>(values);
    SCHEMES.into_iter().try_for_each(|scheme| bench.scaled(scheme, values / 4))?;
    bench.blocks(values / 16);
    drop(progress);

    if args.json {
        return rows.iter().try_for_each(|row| {
            print(json::line(&json!({
                "device": device_json(&row.device),
                "path": row.path,
                "method": row.work.method.map(Method::name),
                "from": row.work.from.name(),
                "to": row.work.to.name(),
                "timer": row.timer,
                "values": row.work.values,
                "seconds": row.seconds,
                "values_per_second": row.per_second(row.work.values),
                "bytes_per_second": row.per_second(row.work.bytes),
            })))
        });
    }
    let cells = |row: &Row| {
        [
            format!("{} -> {}", row.work.from, row.work.to),
            row.device.to_string(),
            row.path.into(),
            row.work.method.map_or("-", Method::name).into(),
            format!("{:9.1}", row.per_second(row.work.values) / 1e6),
            format!("{:6.1}", row.per_second(row.work.bytes) / 1e9),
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

    print_summary(devices.iter().flat_map(|converter| {
        let device = converter.device_info();
        let name = converter.gpu().map_or(device.to_string(), |gpu| describe_adapter(gpu.info()));
        [name, summarise(&rows, &device)]
    }))
}

/// One device's rates from f32 to f16 by the default method, to NVFP4, and to BC6H.
fn summarise(rows: &[Row], device: &DeviceInfo) -> String {
    let is_shown = |row: &&Row| match row.work.to {
        Encoding::Bc6h | Encoding::Scaled(Scheme::Nvfp4) => row.path == "host",
        _ => row.work.method == Some(Method::default()) && row.work.from == F32.into(),
    };
    let rate = |row: &Row| {
        let Work { from, to, values, .. } = row.work;
        format!("{from} -> {to} {} {:.1}", row.path, row.per_second(values) / 1e6)
    };
    let own_rows = rows.iter().filter(|row| row.device == *device);
    let rates: Vec<String> = own_rows.filter(is_shown).map(rate).collect();
    match rates.is_empty() {
        true => "  nothing could be measured: see the warnings".into(),
        false => format!("  Mvalues/s: {}", rates.join(", ")),
    }
}

impl Bench<'_> {
    fn floats<S: Element, T: Element>(&mut self, values: usize) {
        let (from, to) = (S::FORMAT, T::FORMAT);
        let source: Vec<S> = bytemuck::pod_collect_to_vec(&probes::ordinary(from, values));
        let mut target = vec![T::zeroed(); values];
        let bytes = values * (from.size() + to.size());
        let work = Work { from: from.into(), to: to.into(), method: None, values, bytes };

        let (original, mut copy) = (vec![1u8; bytes / 2], vec![0; bytes / 2]);
        self.measure(work, self.devices[0].device_info(), "memcpy", || {
            black_box(&mut copy).copy_from_slice(&original);
            Ok(None)
        });
        for converter in self.devices.clone() {
            for &method in Method::ALL {
                let work = Work { method: Some(method), ..work };
                let options = Options::default().method(method);
                self.host(work, &converter, || converter.convert(&source, &mut target, &options));
                self.resident(work, &converter, |gpu| {
                    let (source, target) = (upload(gpu, &source)?, upload(gpu, &target)?);
                    gpu.prepare(&source, &target, &Layout::new(from, to, values as u64), &options)
                });
            }
        }
    }

    /// From bf16 and back.
    fn scaled(&mut self, scheme: Scheme, values: usize) -> Result<()> {
        const COLUMNS: usize = 2048;
        let layout = ScaledLayout::new(scheme, values.div_ceil(COLUMNS).max(1), COLUMNS);
        let (values, options) = (layout.values(), Options::default());
        let source: Vec<bf16> = bytemuck::pod_collect_to_vec(&probes::ordinary(Bf16, values));
        let mut target = source.clone();
        let (mut codes, mut scales) = (vec![0; layout.code_bytes()], vec![0; layout.scale_bytes()]);
        let stored = self.devices[0].quantize(&source, &mut codes, &mut scales, &layout)?.layout;
        let (to, bytes) = (Encoding::Scaled(scheme), 2 * values + codes.len() + scales.len());
        let there = Work { from: Bf16.into(), to, method: None, values, bytes };
        let back = Work { from: there.to, to: there.from, ..there };
        for on in self.devices.clone() {
            self.host(there, &on, || on.quantize(&source, &mut codes, &mut scales, &layout));
            self.host(back, &on, || on.dequantize(&codes, &scales, &mut target, &stored, &options));
            // A GPU keeps the tensor scale after the scales of the blocks.
            let scales = [&scales[..], &1f32.to_le_bytes()].concat();
            for work in [there, back] {
                self.resident(work, &on, |gpu| {
                    let buffers =
                        [upload(gpu, &source)?, upload(gpu, &codes)?, upload(gpu, &scales)?];
                    let [values, codes, scales] = buffers.each_ref().map(|buffer| buffer.slice(..));
                    match work.to == to {
                        true => gpu.prepare_quantize(values, Bf16, codes, scales, &layout),
                        false => {
                            gpu.prepare_dequantize(codes, scales, values, Bf16, &layout, &options)
                        }
                    }
                });
            }
        }
        Ok(())
    }

    fn blocks(&mut self, values: usize) {
        let side = (values / 3).isqrt().max(1).next_multiple_of(Picture::BLOCK_SIDE);
        let picture = Picture { width: side, height: side };
        let halves = probes::hard_picture(picture, 0);
        let (values, bytes) = (3 * side * side, picture.texel_bytes() + picture.block_bytes());
        let work = Work { from: F16.into(), to: Encoding::Bc6h, method: None, values, bytes };
        for converter in self.devices.clone() {
            self.host(work, &converter, || encode_blocks(&converter, side, &halves));
        }
    }

    fn host<T>(&mut self, work: Work, converter: &Converter, mut run: impl FnMut() -> Result<T>) {
        self.measure(work, converter.device_info(), "host", || run().map(|_| None));
    }

    /// Measures nothing if `converter` is the CPU.
    fn resident(
        &mut self,
        work: Work,
        converter: &Converter,
        prepare: impl Fn(&Gpu) -> Result<Conversion>,
    ) {
        let Some(gpu) = converter.gpu() else { return };
        match prepare(gpu) {
            Ok(ready) => {
                self.measure(work, gpu.info().into(), "resident", || time_on_device(gpu, &ready))
            }
            Err(error) => (self.record)(Err(error)),
        }
    }

    /// Records the median time of `run`, which gives the device's own time if it has one.
    fn measure(
        &mut self,
        work: Work,
        device: DeviceInfo,
        path: &'static str,
        mut run: impl FnMut() -> Result<Option<Duration>>,
    ) {
        let timed = |_| {
            let start = Instant::now();
            Ok(run()?.map_or_else(|| (start.elapsed(), "clock"), |time| (time, "timestamp")))
        };
        let row = (0..=RUNS).map(timed).collect::<Result<Vec<_>>>().map(|mut times| {
            let (time, timer) = *times[1..].select_nth_unstable(RUNS / 2).1;
            Row { work, device, path, timer, seconds: time.as_secs_f64().max(1e-9) }
        });
        (self.record)(row);
    }
}

fn upload(gpu: &Gpu, values: &[impl bytemuck::Pod]) -> Result<wgpu::Buffer> {
    storage(gpu, bytemuck::cast_slice(values))
}
