//! Weighted means. [`plain`] is the twin of `shaders/filter/main.wgsl`, and [`filter`] does the same
//! operations on whole rows, in an order that vectorises.
//!
//! The processor's doubles are IEEE 754's, which the shader follows in integers.

pub(crate) mod probes;

use super::simd::InstructionSet;
use crate::parallel;
use crate::spec::Format;
use crate::spec::filter::{CANONICAL_NAN, Filtering, RowTap, RowWeights, Substitutes};

/// The values of the source that are worth handing to a thread.
const VALUES_A_TASK: usize = 1 << 15;

/// Adding this changes no value, not even a zero's sign.
const EMPTY_SUM: f64 = -0.0;

/// The source of a call of the kernel, and room for its means.
pub(crate) type Plane<'a> = (&'a [u8], &'a mut [f64]);

/// Finds each mean by itself.
pub(crate) fn plain(job: &Filtering<'_>, source: &[u8], means: &mut [f64]) {
    InstructionSet::best().run_floats(|| plain_rows(job, source, 0, means));
}

fn plain_rows(job: &Filtering<'_>, source: &[u8], first_row: usize, means: &mut [f64]) {
    for (row, means) in (first_row..).zip(means.chunks_exact_mut(job.row_values())) {
        let row_taps: Vec<RowTap> = job.row_taps(row).collect();
        for (index, slot) in means.iter_mut().enumerate() {
            *slot = mean(job, source, &row_taps, index);
        }
    }
}

/// The value at `index` of the row that has these taps.
fn mean(job: &Filtering<'_>, source: &[u8], row_taps: &[RowTap], index: usize) -> f64 {
    let (pass, channels) = (job.pass, job.samples.channels);
    let (mut mean, mut least, mut greatest) = (EMPTY_SUM, f64::INFINITY, f64::NEG_INFINITY);
    for across in pass.across.taps_of(index / channels) {
        let tap = pass.across.taps[across];
        let mut column = EMPTY_SUM;
        for down in row_taps {
            let texel = down.row * pass.from[0] + tap.source;
            let value = load(source, job.samples.format, texel * channels + index % channels);
            let value = job.samples.substitutes.apply(value);
            column += value
                * match down.weights {
                    RowWeights::Uniform(weight) => weight,
                    RowWeights::PerTap(first) => pass.solid_angles[first + across],
                };
            least = if value < least { value } else { least };
            greatest = if value > greatest { value } else { greatest };
        }
        mean += column * tap.weight;
    }
    match mean {
        _ if mean.is_nan() => CANONICAL_NAN,
        _ if job.clamps && mean < least => least,
        _ if job.clamps && mean > greatest => greatest,
        _ => mean,
    }
}

#[inline(always)]
fn load(source: &[u8], format: Format, index: usize) -> f64 {
    match format == Format::F32 {
        true => f32::from_le_bytes(source.as_chunks().0[index]).into(),
        false => f64::from_le_bytes(source.as_chunks().0[index]),
    }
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
        set.run_floats(
            #[inline(always)]
            || match job.clamps || job.samples.channels > 1 {
                true => plain_rows(job, source, first_row, means),
                false => whole_rows(job, source, first_row, means),
            },
        );
    });
}

/// Sums the columns of a whole row first, and then adds those up across.
#[inline(always)]
fn whole_rows(job: &Filtering<'_>, source: &[u8], first_row: usize, means: &mut [f64]) {
    let (pass, format) = (job.pass, job.samples.format);
    let (taps, substitutes) = (&pass.across.taps, job.samples.substitutes);
    // On a cube, two taps of one column have different weights, so each needs a sum of its own.
    let sum_per_tap = !pass.solid_angles.is_empty() && taps.len() != pass.from[0];
    let mut columns = vec![0.0; if sum_per_tap { taps.len() } else { pass.from[0] }];
    for (row, means) in (first_row..).zip(means.chunks_exact_mut(pass.to[0])) {
        columns.fill(EMPTY_SUM);
        for down in job.row_taps(row) {
            let line = &source[down.row * job.source_pitch()..][..job.source_pitch()];
            if sum_per_tap {
                let values = taps.iter().map(|tap| load(line, format, tap.source));
                add_row(job, &mut columns, values, down.weights, substitutes);
            } else if format == Format::F32 {
                let values = line.as_chunks().0.iter().map(|&it| f32::from_le_bytes(it).into());
                add_row(job, &mut columns, values, down.weights, substitutes);
            } else {
                let values = line.as_chunks().0.iter().map(|&it| f64::from_le_bytes(it));
                add_row(job, &mut columns, values, down.weights, substitutes);
            }
        }
        let weight = taps[0].weight;
        if pass.from[0] == 2 * pass.to[0] {
            add_across::<2>(&columns, weight, means);
        } else if pass.from[0] == 4 * pass.to[0] {
            add_across::<4>(&columns, weight, means);
        } else {
            for (x, mean) in means.iter_mut().enumerate() {
                *mean = canonical(pass.across.taps_of(x).fold(EMPTY_SUM, |sum, across| {
                    let tap = taps[across];
                    sum + columns[if sum_per_tap { across } else { tap.source }] * tap.weight
                }));
            }
        }
    }
}

#[inline(always)]
fn add_row(
    job: &Filtering<'_>,
    columns: &mut [f64],
    values: impl Iterator<Item = f64>,
    weights: RowWeights,
    substitutes: Substitutes,
) {
    let pairs = columns.iter_mut().zip(values);
    match weights {
        RowWeights::Uniform(weight) => {
            for (column, value) in pairs {
                *column += substitutes.apply(value) * weight;
            }
        }
        RowWeights::PerTap(first) => {
            for ((column, value), weight) in pairs.zip(&job.pass.solid_angles[first..]) {
                *column += substitutes.apply(value) * weight;
            }
        }
    }
}

/// The usual case, in which every mean has `TAPS` columns of its own, all of one weight.
#[inline(always)]
fn add_across<const TAPS: usize>(columns: &[f64], weight: f64, means: &mut [f64]) {
    for (mean, columns) in means.iter_mut().zip(columns.as_chunks::<TAPS>().0) {
        *mean = canonical(columns.iter().fold(EMPTY_SUM, |sum, column| sum + column * weight));
    }
}

#[inline(always)]
fn canonical(mean: f64) -> f64 {
    if mean.is_nan() { CANONICAL_NAN } else { mean }
}
