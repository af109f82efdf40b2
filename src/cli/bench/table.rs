//! Prints the measurements of `halfpipe bench`.

use serde_json::json;

use super::kernels::MOVE;
use super::{Bench, Path, RUNS, Row, Timer, Workload};
use crate::cli::bug_report::{describe_adapter, print_summary};
use crate::cli::console::{Failure, print, print_table};
use crate::cli::json;
use crate::files::device_json::device_json;
use crate::spec::Method;

impl Row {
    fn per_second(&self, count: usize) -> f64 {
        count as f64 / self.seconds
    }

    /// The row's bandwidth over that of a bare move: a shader's for resident work, or `memcpy`'s.
    fn share_of_move(&self, rows: &[Self]) -> Option<f64> {
        let is_its_move = |other: &&Self| match self.path {
            Path::Resident => (other.path, other.device) == (self.path, self.device),
            Path::Host | Path::Memcpy => other.path == Path::Memcpy,
        };
        let moves = rows.iter().filter(|row| row.work.kernel == MOVE).filter(is_its_move);
        let fastest = moves.map(|row| row.per_second(row.work.bytes)).reduce(f64::max)?;
        Some(self.per_second(self.work.bytes) / fastest)
    }

    fn path_name(&self) -> &'static str {
        match self.path {
            Path::Memcpy => "memcpy",
            Path::Host => "host",
            Path::Resident => "resident",
        }
    }

    fn timer_name(&self) -> &'static str {
        match self.timer {
            Timer::Clock => "clock",
            Timer::Timestamp => "timestamp",
        }
    }
}

pub(super) fn print_json(bench: &Bench<'_>) -> Result<(), Failure> {
    bench.rows.iter().try_for_each(|row| {
        print(json::line(&json!({
            "device": device_json(&bench.device_info(row)),
            "kernel": row.work.kernel,
            "path": row.path_name(),
            "method": row.work.method.map(Method::name),
            "from": row.work.from.name(),
            "to": row.work.to.name(),
            "timer": row.timer_name(),
            "values": row.work.values,
            "seconds": row.seconds,
            "values_per_second": row.per_second(row.work.values),
            "bytes_per_second": row.per_second(row.work.bytes),
            "share_of_move": row.share_of_move(&bench.rows),
            "right": row.is_right,
        })))
    })
}

/// Explains the columns, names the machine and its devices, and ends with the one table.
pub(super) fn print_report(bench: &Bench<'_>) -> Result<(), Failure> {
    print(format!(
        "Each figure is the median of {RUNS} runs. GB/s counts the bytes that the work must read and write.\n\
         path: host is from host memory to host memory, and resident stays on the GPU.\n\
         of a move: the share of a bare move's GB/s, which is a shader's if resident, and else memcpy's on one thread.\n\
         bits: whether every result equals that of the plain reference on the CPU."
    ))?;
    let label = |device: usize| if device == 0 { "CPU".into() } else { format!("GPU {device}") };
    print_summary(bench.devices.iter().enumerate().map(
        |(device, converter)| match converter.gpu() {
            Some(gpu) => format!("{}: {}", label(device), describe_adapter(gpu.info())),
            None => converter.device_info().to_string(),
        },
    ))?;

    let cells = |row: &Row| {
        let Workload { kernel, from, to, method, values, bytes } = row.work;
        let formats = if kernel == MOVE { "-".into() } else { format!("{from} -> {to}") };
        [
            label(row.device),
            row.path_name().into(),
            method.map_or(kernel.into(), |method| format!("{kernel}, {method}")),
            formats,
            format!("{values:>8}"),
            format!("{:9.1}", row.per_second(values) / 1e6),
            format!("{:6.1}", row.per_second(bytes) / 1e9),
            row.share_of_move(&bench.rows)
                .map_or("-".into(), |share| format!("{:8.1}%", 100.0 * share)),
            row.is_right.map_or("-", |is_right| if is_right { "right" } else { "WRONG" }).into(),
            row.timer_name().into(),
        ]
    };
    let mut rows: Vec<&Row> = bench.rows.iter().collect();
    rows.sort_by_key(|row| (row.device, row.path as u8));
    let header = [
        "device",
        "path",
        "kernel",
        "formats",
        "  values",
        "Mvalues/s",
        "  GB/s",
        "of a move",
        "bits",
        "timer",
    ];
    print("")?;
    print_table(header, &rows.into_iter().map(cells).collect::<Vec<_>>())
}
