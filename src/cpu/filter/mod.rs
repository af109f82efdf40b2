//! Weighted means. [`plain`] is the twin of `shaders/filter/main.wgsl`, and [`filter`] gives the same
//! bits many means at a time.

mod lanes;
mod mean;
pub(crate) mod probes;

use super::simd::InstructionSet;
use crate::parallel;
use crate::spec::filter::{Filtering, Precision, RowTap};

/// The values of the source that are worth handing to a thread.
const VALUES_A_TASK: usize = 1 << 15;

/// The source of a call of the kernel, and room for its means.
pub(crate) type Plane<'a> = (&'a [u8], &'a mut [f64]);

/// Finds each mean by itself.
pub(crate) fn plain(job: &Filtering<'_>, source: &[u8], means: &mut [f64]) {
    InstructionSet::best().run_floats(|| each_row(job, source, 0, means, plain_row));
}

/// Filters each of `planes` alike, on at most `threads` threads.
pub(crate) fn filter(
    set: InstructionSet,
    job: &Filtering<'_>,
    planes: &mut [Plane<'_>],
    threads: usize,
) {
    let values = job.source.row_count() * job.pass.from[0];
    let rows = job.target.row_count().div_ceil(values.div_ceil(VALUES_A_TASK));
    let threads = threads.min((planes.len() * values).div_ceil(VALUES_A_TASK));
    let tasks = planes.iter_mut().flat_map(|(source, means)| {
        let bands = (0..).step_by(rows).zip(means.chunks_mut(rows * job.row_values()));
        bands.map(|(first_row, means)| (*source, first_row, means))
    });
    parallel::map(threads, tasks, |(source, first_row, means)| {
        let mut room = lanes::Room::default();
        let row = |job: &Filtering<'_>, source: &[u8], taps: &[RowTap], means: &mut [f64]| match (
            job.precision,
            job.samples.channels,
        ) {
            (Precision::Narrow, 1) => lanes::row(set, job, source, taps, &mut room, means),
            _ => plain_row(job, source, taps, means),
        };
        set.run_floats(|| each_row(job, source, first_row, means, row));
    });
}

/// Fills `means` with the rows of the target from `first_row` on. `filter_row` makes one row of a
/// pass that is not separable, from the rows of a source that its taps name.
fn each_row(
    job: &Filtering<'_>,
    source: &[u8],
    first_row: usize,
    means: &mut [f64],
    mut filter_row: impl FnMut(&Filtering<'_>, &[u8], &[RowTap], &mut [f64]),
) {
    let (stages, mut taps, mut columns) = (job.stages(), Vec::new(), Vec::new());
    for (row, means) in (first_row..).zip(means.chunks_exact_mut(job.row_values())) {
        let (mut last, mut source) = (job, source);
        if let Some([down, across]) = &stages {
            columns.resize(down.row_values(), 0.0);
            taps.splice(.., down.row_taps(row));
            filter_row(down, source, &taps, &mut columns);
            (last, source) = (across, bytemuck::cast_slice(&columns));
        }
        // The second stage reads one row, which is the first in `columns`.
        taps.splice(.., last.row_taps(if stages.is_some() { 0 } else { row }));
        filter_row(last, source, &taps, means);
    }
}

fn plain_row(job: &Filtering<'_>, source: &[u8], row_taps: &[RowTap], means: &mut [f64]) {
    let Filtering { pass, samples, precision, .. } = *job;
    let (format, channels, mut terms) = (samples.format, samples.channels, Vec::new());
    for (index, slot) in means.iter_mut().enumerate() {
        terms.clear();
        for down in row_taps {
            for across in pass.across.taps_of(index / channels) {
                let texel = down.row * pass.from[0] + pass.across.taps[across].source;
                let start = (texel * channels + index % channels) * format.size();
                let value = mean::widen(format.load(&source[start..][..format.size()]), format);
                let weight = down.weights.of(pass.table(), across);
                terms.push((samples.substitutes.apply(f64::from_bits(value)), weight));
            }
        }
        *slot = mean::mean(&terms, pass.least_power(), precision);
    }
}

/// Stores `means` as f32, rounded to odd: an inexact result has its last bit set. Rounding that to
/// any narrower format gives what rounding the mean itself would give.
pub(crate) fn round_to_odd(means: &[f64], floats: &mut [u8]) {
    InstructionSet::best().run_floats(
        #[inline(always)]
        || {
            for (float, &mean) in floats.as_chunks_mut().0.iter_mut().zip(means) {
                let nearest = mean as f32;
                let (error, bits) = (f64::from(nearest).abs() - mean.abs(), nearest.to_bits());
                let odd = (bits - u32::from(error > 0.0)) | u32::from(error.abs() > 0.0);
                *float = if mean.is_nan() { 0x7fc0_0000 } else { odd }.to_le_bytes();
            }
        },
    );
}
