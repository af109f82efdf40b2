//! The kernel that makes levels and resizes.

use super::{Contents, Description, Dispatch, KnownAnswers, STAMP, UNTOUCHED};
use crate::cpu::check::Check;
use crate::cpu::filter::probes::Probe;
use crate::gpu::limits::Limits;
use crate::spec::Format::F64;
use crate::spec::filter::{Filtering, RowTap, RowWeights};
use crate::wgsl::link;

/// `WORKGROUP_SIZE` in `shaders/filter/main.wgsl`.
const WORKGROUP_SIZE: u64 = 64;

pub(in crate::gpu) struct FilterKernel;

impl FilterKernel {
    /// The texels of so many `channels` that a step can read or write within `limits`. That leaves
    /// room for the weights, and for the rows that neighbouring steps share.
    pub fn most_texels(limits: Limits, channels: usize) -> usize {
        let values = (limits.max_binding / 64).min(limits.max_workgroups * WORKGROUP_SIZE);
        usize::try_from(values).unwrap_or(usize::MAX) / channels
    }
}

/// The contents of the binding `weights` for one call, as `shaders/filter/main.wgsl` lays them out.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(in crate::gpu) struct WeightTables {
    words: Vec<u32>,
    /// Where the row starts, the column taps and the row taps begin.
    offsets: [u32; 3],
}

impl WeightTables {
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
        for tap in &across.taps {
            let [low, high] = words_of(tap.weight);
            words.extend([tap.source as u32, low, high]);
        }

        // Of a cube's table, only the rows that these taps use.
        let table_rows = taps.iter().filter_map(|tap| match tap.weights {
            RowWeights::PerTap(first) => Some(first..first + across.taps.len()),
            RowWeights::Uniform(_) => None,
        });
        let used = table_rows.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
        let used = used.unwrap_or_default();
        let mut doubles = job.pass.solid_angles[used.clone()].to_vec();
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

    /// The call for `job`, which these tables were made for. `starts` are the bytes at which the
    /// bindings `input`, `weights` and `output` start in their buffers, and `first_row` is the row of
    /// `output` that the means start at. `None` if that is beyond `limits`.
    pub fn dispatch(
        &self,
        job: &Filtering<'_>,
        starts: [u64; 3],
        first_row: usize,
        stamp: u32,
        limits: Limits,
    ) -> Option<Dispatch> {
        let Filtering { pass, samples, clamps, .. } = *job;
        let (first_output, count) = (first_row * job.row_values(), job.mean_count());
        let mut params =
            [samples.substitutes.for_nan, samples.substitutes.for_infinity].map(words_of).concat();
        let sizes = [pass.from[0], pass.to[0], samples.channels, count, first_output];
        params.extend(sizes.map(|size| size as u32));
        params
            .extend([samples.format == F64, clamps, !pass.solid_angles.is_empty()].map(u32::from));
        params.extend(self.offsets.into_iter().chain([stamp]));

        let bytes = [job.source_bytes(), self.bytes().len(), (first_output + count) * F64.size()];
        let range = |at: usize| starts[at]..starts[at] + bytes[at] as u64;
        let workgroups = (count as u64).div_ceil(WORKGROUP_SIZE);
        let fits =
            |at| bytes[at] as u64 <= limits.max_binding && range(at).end <= limits.max_buffer;
        ((0..3).all(fits) && workgroups <= limits.max_workgroups).then(|| Dispatch {
            params: bytemuck::cast_slice(&params).to_vec(),
            ranges: vec![
                ("input", range(0)),
                ("weights", range(1)),
                ("output", range(2)),
                ("ran", 0..4),
            ],
            workgroups: [workgroups, 1],
        })
    }
}

fn words_of(double: f64) -> [u32; 2] {
    bytemuck::cast(double)
}

impl Description for FilterKernel {
    fn name(&self) -> String {
        "filter".into()
    }

    fn source(&self) -> String {
        link(&[], &["filter/main"])
    }

    /// The plain twin's means, for every kind of pass and every class of value.
    fn known_answers(&self, limits: Limits) -> KnownAnswers {
        // Like every kernel's, the known answers take what wgpu's smallest limits allow.
        let limits =
            Limits { alignment: limits.alignment, ..(&wgpu::Limits::downlevel_defaults()).into() };
        let probes = Probe::all(1, 3).unwrap_or_default();
        let mut contents = [Vec::new(), Vec::new(), Vec::new()];
        let (mut dispatches, mut outputs) = (Vec::new(), Vec::new());
        for probe in &probes {
            let (job, tables) = (probe.job(), WeightTables::new(&probe.job()));
            // The means start after one row that must stay as it is.
            let untouched = vec![UNTOUCHED; (job.row_values() + job.mean_count()) * F64.size()];
            let mut starts = [0; 3];
            for (at, bytes) in [&probe.source, tables.bytes(), &untouched].into_iter().enumerate() {
                starts[at] = (contents[at].len() as u64).next_multiple_of(limits.alignment);
                contents[at].resize(starts[at] as usize, UNTOUCHED);
                contents[at].extend_from_slice(bytes);
            }
            dispatches.extend(tables.dispatch(&job, starts, 1, STAMP, limits));
            outputs.push(starts[2] as usize + job.row_values() * F64.size());
        }
        let failure = move |mut written: Contents| {
            let mut output = written.remove("output").unwrap_or_default();
            let mut check = Check::of_filter("known answers", F64);
            for (probe, start) in probes.iter().zip(outputs) {
                let means = &mut output[start..][..probe.job().mean_count() * F64.size()];
                check.compare_means(&probe.job(), &probe.source, means);
                means.fill(UNTOUCHED);
            }
            let stray = output.iter().any(|&byte| byte != UNTOUCHED);
            check.failure().or(stray.then(|| "filter: bytes beside the means changed".into()))
        };
        let [input, weights, output] = contents;
        let buffers =
            [("input", input), ("weights", weights), ("output", output), ("ran", vec![0; 4])];
        KnownAnswers { buffers: buffers.into(), dispatches, failure: Box::new(failure) }
    }
}
