//! The kernel that takes weighted means of any footprint, for resizing and for levels.

use super::rows::{RowBuffers, stray_write, take_rows};
use super::{BufferContents, Description, Dispatch, KnownAnswers, STAMP};
use crate::cpu::check::Check;
use crate::cpu::filter::probes::Probe;
use crate::gpu::limits::Limits;
use crate::gpu::region::Region;
use crate::spec::Format::{F16, F32, F64};
use crate::spec::filter::{Filtering, Precision, RowTap, RowWeights};
use crate::spec::{Format, Options, Side};
use crate::wgsl::{constant, link, name, option_constants};

/// `WORKGROUP_SIZE` in `shaders/filter/main.wgsl`.
const WORKGROUP_SIZE: u64 = 64;

/// One variant of the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FilterKernel {
    source: Format,
    /// The channels that an invocation takes: 1 or 2. Four would need too many registers.
    lanes: usize,
    precision: Precision,
}

impl FilterKernel {
    /// The variant that runs `job`.
    pub(in crate::gpu) fn of(job: &Filtering<'_>) -> Self {
        let in_pairs = job.samples.channels.is_multiple_of(2) && job.precision == Precision::Narrow;
        let lanes = if in_pairs { 2 } else { 1 };
        Self { source: job.samples.format, lanes, precision: job.precision }
    }

    pub(super) fn all() -> impl Iterator<Item = Self> {
        let narrow =
            |source| [1, 2].map(|lanes| Self { source, lanes, precision: Precision::Narrow });
        let wide = Self { source: F64, lanes: 1, precision: Precision::Wide };
        [F32, F16, F64].into_iter().flat_map(narrow).chain([wide])
    }

    /// The most means that one call can make within `limits`.
    pub(in crate::gpu) fn most_means(limits: Limits) -> u64 {
        limits.max_workgroups * WORKGROUP_SIZE
    }
}

/// The contents of the binding `weights` for one call, as `shaders/filter/main.wgsl` lays them out.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(in crate::gpu) struct WeightTables {
    words: Vec<u32>,
    /// Where the row starts, the column taps and the row taps begin.
    offsets: [u32; 3],
}

/// Where one call finds its source and its tables, and puts its means. The first two start where a
/// binding can.
#[derive(Clone, Copy)]
pub(in crate::gpu) struct FilterPlaces {
    pub input: Region,
    pub weights: u64,
    pub output: Region,
}

impl WeightTables {
    /// The tables for `job`, whose pass must not be separable: split such a job into its stages
    /// first.
    pub fn new(job: &Filtering<'_>) -> Self {
        let (across, rows) = (&job.pass.across, job.target.row_count());
        let mut words: Vec<u32> = across.starts.iter().map(|&start| start as u32).collect();
        let row_starts = words.len();
        let mut taps: Vec<RowTap> = Vec::new();
        words.push(0);
        for row in 0..rows {
            taps.extend(job.row_taps(row));
            words.push(taps.len() as u32);
        }
        let column_taps = words.len();
        words.extend(across.taps.iter().map(|tap| tap.source as u32));

        // Of the pass's table, only the rows that these taps use.
        let table_rows = taps.iter().filter_map(|tap| match tap.weights {
            RowWeights::PerTap(first) => Some(first..first + across.taps.len()),
            RowWeights::Uniform(_) => None,
        });
        let used = table_rows.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
        let used = used.unwrap_or_default();
        let mut doubles = job.pass.table()[used.clone()].to_vec();
        let (row_taps, first_weight) = (words.len(), words.len() + 2 * taps.len());
        for tap in taps {
            let index = match tap.weights {
                RowWeights::PerTap(first) => first - used.start,
                RowWeights::Uniform(weight) => {
                    doubles.push(weight);
                    doubles.len() - 1
                }
            };
            words.extend([tap.row as u32, (first_weight + 2 * index) as u32]);
        }
        words.extend_from_slice(bytemuck::cast_slice(&doubles));
        Self { words, offsets: [row_starts, column_taps, row_taps].map(|offset| offset as u32) }
    }

    pub fn bytes(&self) -> &[u8] {
        bytemuck::cast_slice(&self.words)
    }

    /// The call for `job`, which these tables were made for. `None` if it is beyond `limits`.
    pub fn dispatch(
        &self,
        job: &Filtering<'_>,
        FilterPlaces { input, weights, output }: FilterPlaces,
        stamp: u32,
        limits: Limits,
    ) -> Option<Dispatch> {
        let Filtering { pass, samples, .. } = *job;
        let written = limits.bindable(output.bytes());
        let items_in_row = (job.row_values() / FilterKernel::of(job).lanes) as u64;
        let items = items_in_row * output.rows;
        let numbers = [
            input.pitch / samples.format.size() as u64,
            output.pitch / F64.size() as u64,
            samples.channels as u64,
            items_in_row,
            items,
            (output.row.offset - written.start) / F64.size() as u64,
            pass.least_power().to_bits() >> F64.fraction_bits(),
            u64::from(!pass.table().is_empty()),
        ];
        let substitutes = [samples.substitutes.for_nan, samples.substitutes.for_infinity];
        let mut params: Vec<u32> = bytemuck::cast_slice(&substitutes).to_vec();
        params.extend(numbers.map(|number| number as u32));
        params.extend(self.offsets.into_iter().chain([stamp]));
        let dispatch = Dispatch {
            params: bytemuck::cast_slice(&params).to_vec(),
            ranges: vec![
                ("input", limits.bindable(input.bytes())),
                ("weights", weights..weights + self.bytes().len() as u64),
                ("output", written),
                ("ran", 0..4),
            ],
            workgroups: [items.div_ceil(WORKGROUP_SIZE), 1],
        };
        dispatch.fits(limits).then_some(dispatch)
    }
}

/// The first row of the source of `job`, and of its means.
pub(in crate::gpu) fn first_rows(job: &Filtering<'_>) -> [Side; 2] {
    let sides = [(job.samples.format, job.pass.from), (F64, job.pass.to)];
    sides
        .map(|(format, size)| Side::contiguous(format, job.samples.channels as u32, size[0] as u64))
}

impl Description for FilterKernel {
    fn name(&self) -> String {
        let variant = match (self.source, self.precision) {
            (_, Precision::Wide) => "-wide".into(),
            (F32, Precision::Narrow) => String::new(),
            (source, Precision::Narrow) => format!("-{source}"),
        };
        format!("filter{variant}{}", if self.lanes == 2 { "-pairs" } else { "" })
    }

    fn source(&self) -> String {
        let constants = [
            constant("SOURCE", name(self.source.name())),
            constant("LANES", format_args!("{}u", self.lanes)),
            constant("WIDE", self.precision == Precision::Wide),
            option_constants(&Options::default()),
        ];
        link(&constants, &["filter/main"])
    }

    /// Checks the kernel against the plain twin's means, for every kind of pass and every class of
    /// value.
    fn known_answers(&self, limits: Limits) -> KnownAnswers {
        let mut buffers = RowBuffers::new(limits);
        let channels = self.lanes + 2;
        let probes = Probe::all(1, self.source, channels, self.precision).unwrap_or_default();
        let (mut dispatches, mut outputs) = (Vec::new(), Vec::new());
        for probe in &probes {
            let job = probe.job();
            let (tables, [source, means]) = (WeightTables::new(&job), first_rows(&job));
            let places = FilterPlaces {
                input: buffers.source("input", source, &probe.source),
                weights: buffers.add("weights", tables.bytes()),
                output: buffers.results("output", means, job.target.row_count() as u64),
            };
            dispatches.extend(tables.dispatch(&job, places, STAMP, buffers.limits));
            outputs.push(places.output);
        }
        buffers.add("ran", &[0; 4]);
        let mut check = Check::of_filter("known answers", self.source);
        let failure = move |mut written: BufferContents| {
            let mut output = written.remove("output").unwrap_or_default();
            for (probe, region) in probes.iter().zip(outputs) {
                check.compare_means(&probe.job(), &probe.source, &take_rows(&mut output, region));
            }
            check.failure().or_else(|| stray_write(&output))
        };
        KnownAnswers { buffers: buffers.contents, dispatches, failure: Box::new(failure) }
    }
}
