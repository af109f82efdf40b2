//! Narrow means of one channel, many at a time, with the bits of [`mean`](super::mean::mean).
//!
//! The integers of that definition are held in doubles here, because every instruction set has
//! vectors of those, and they need no normalising. No operation below rounds.

use std::ops::Range;

use super::mean::NARROW_BITS;
use crate::cpu::simd::InstructionSet;
use crate::spec::Format::{F32, F64};
use crate::spec::filter::{
    CANONICAL_NAN, Filtering, Pass, RowTap, RowWeights, Substitutes, Weights,
};

/// The neighbouring means whose sums are kept together, in the first-level cache.
const BLOCK: usize = 256;

/// Room that one thread reuses from row to row of one pass.
#[derive(Default)]
pub(super) struct Room {
    /// The rows of the source with their substitutes, if there are any.
    substituted: Vec<f64>,
    terms: Terms,
}

/// Room for means of any weights.
#[derive(Default)]
struct Terms {
    /// For means whose columns lie anywhere: the values and the weights of one block, term by term.
    gathered: Vec<[[f64; BLOCK]; 2]>,
    sums: Option<Box<Sums>>,
}

/// What is known so far of each mean of a block.
#[derive(Clone, Copy, bytemuck::Zeroable)]
#[repr(align(64))]
struct Sums {
    /// The largest magnitude of a value times its weight's power of two.
    largest: [f64; BLOCK],
    least: [f64; BLOCK],
    greatest: [f64; BLOCK],
    /// The plain sum, which shows an infinity or a NaN.
    unweighted: [f64; BLOCK],
    /// A whole product has more bits than a double, so a weight's factor is taken in two parts.
    upper: [f64; BLOCK],
    lower: [f64; BLOCK],
}

/// A value of the source, as it is stored.
trait Stored: bytemuck::Pod {
    fn widen(self) -> f64;
}

impl Stored for [u8; 4] {
    #[inline(always)]
    fn widen(self) -> f64 {
        f32::from_le_bytes(self).into()
    }
}

impl Stored for [u8; 8] {
    #[inline(always)]
    fn widen(self) -> f64 {
        f64::from_le_bytes(self)
    }
}

/// Makes one row of `means`.
pub(super) fn row(
    set: InstructionSet,
    job: &Filtering<'_>,
    source: &[u8],
    taps: &[RowTap],
    room: &mut Room,
    means: &mut [f64],
) {
    match job.samples.format {
        F32 => row_of::<[u8; 4]>(set, job, source.as_chunks().0, taps, room, means),
        _ => row_of::<[u8; 8]>(set, job, source.as_chunks().0, taps, room, means),
    }
}

fn row_of<T: Stored>(
    set: InstructionSet,
    job: &Filtering<'_>,
    source: &[T],
    taps: &[RowTap],
    room: &mut Room,
    means: &mut [f64],
) {
    let (width, substitutes) = (job.pass.from[0], job.samples.substitutes);
    if !substitutes.replace_any() {
        return row_as_stored(set, job, Rows { source, width, taps }, &mut room.terms, means);
    }
    room.substituted.resize(taps.len() * width, 0.0);
    for (index, line) in room.substituted.chunks_exact_mut(width).enumerate() {
        substitute(set, Rows { source, width, taps }.line(index), substitutes, line);
    }
    let taps: Vec<RowTap> = (0..).zip(taps).map(|(row, tap)| RowTap { row, ..*tap }).collect();
    let rows =
        Rows::<[u8; 8]> { source: bytemuck::cast_slice(&room.substituted), width, taps: &taps };
    row_as_stored(set, job, rows, &mut room.terms, means);
}

fn substitute<T: Stored>(
    set: InstructionSet,
    line: &[T],
    substitutes: Substitutes,
    values: &mut [f64],
) {
    set.run(
        #[inline(always)]
        || {
            for (value, stored) in values.iter_mut().zip(line) {
                *value = substitutes.apply(stored.widen());
            }
        },
    );
}

/// The rows of the source that make one row of means.
#[derive(Clone, Copy)]
struct Rows<'a, T> {
    source: &'a [T],
    width: usize,
    taps: &'a [RowTap],
}

impl<'a, T> Rows<'a, T> {
    #[inline(always)]
    fn line(self, index: usize) -> &'a [T] {
        &self.source[self.taps[index].row * self.width..][..self.width]
    }
}

fn row_as_stored<T: Stored>(
    set: InstructionSet,
    job: &Filtering<'_>,
    rows: Rows<'_, T>,
    terms: &mut Terms,
    means: &mut [f64],
) {
    let pass = job.pass;
    match (&pass.weights, rows.taps.len(), pass.across.most_taps) {
        (Weights::SolidAngles(table), ..) if pass.is_halving() => {
            let shares = [0, 1].map(|index| match rows.taps[index].weights {
                RowWeights::PerTap(first) => &table[first..][..rows.width],
                RowWeights::Uniform(_) => &[],
            });
            exact_row::<T, 2, 2, true>(set, rows, shares, means);
        }
        (Weights::Equal, 2, 2) => exact_row::<T, 2, 2, false>(set, rows, [&[]; 2], means),
        (Weights::Equal, 4, 2) => exact_row::<T, 4, 2, false>(set, rows, [&[]; 4], means),
        (Weights::Equal, 4, 4) => exact_row::<T, 4, 4, false>(set, rows, [&[]; 4], means),
        _ => set.run(
            #[inline(always)]
            || any_row(job, rows, terms, means),
        ),
    }
}

/// Means of `ROWS` × `TAPS` values each, whose weights add up to exactly one and share their power
/// of two. They are the `shares` if `WEIGHTED`, and else all equal. No clamp is needed, and a product
/// fits a double.
fn exact_row<T: Stored, const ROWS: usize, const TAPS: usize, const WEIGHTED: bool>(
    set: InstructionSet,
    rows: Rows<'_, T>,
    shares: [&[f64]; ROWS],
    means: &mut [f64],
) {
    set.run(
        #[inline(always)]
        || exact_means::<T, ROWS, TAPS, WEIGHTED>(rows, shares, means),
    );
}

#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "in this form the loop over the means vectorises")]
fn exact_means<T: Stored, const ROWS: usize, const TAPS: usize, const WEIGHTED: bool>(
    rows: Rows<'_, T>,
    shares: [&[f64]; ROWS],
    means: &mut [f64],
) {
    let (count, power) = (means.len(), 1.0 / (ROWS * TAPS) as f64);
    let mut lines: [&[[T; TAPS]]; ROWS] = [&[]; ROWS];
    let mut weights: [&[[f64; TAPS]]; ROWS] = [&[]; ROWS];
    for row in 0..ROWS {
        lines[row] = &rows.line(row).as_chunks().0[..count];
        weights[row] = &shares[row].as_chunks().0[..if WEIGHTED { count } else { 0 }];
    }
    for x in 0..count {
        let (mut values, mut largest) = ([[0.0; TAPS]; ROWS], TINY);
        for row in 0..ROWS {
            for tap in 0..TAPS {
                values[row][tap] = lines[row][x][tap].widen();
                largest = greater(largest, values[row][tap].abs());
            }
        }
        // An infinity or a NaN goes through the sum as it would through any.
        let (scale, mut sum) = (half_inverse_unit(largest), -0.0);
        for row in 0..ROWS {
            for tap in 0..TAPS {
                let aligned = odd_from_half(values[row][tap] * scale);
                sum += if WEIGHTED { aligned * weights[row][x][tap] } else { aligned };
            }
        }
        let units = if WEIGHTED { odd_from_half(sum * (0.5 / power)) } else { sum };
        means[x] = canonical(cut(units * (0.5 * power) * inverse(scale)));
    }
}

/// Means with any weights, a block at a time.
#[inline(always)]
fn any_row<T: Stored>(
    job: &Filtering<'_>,
    rows: Rows<'_, T>,
    terms: &mut Terms,
    means: &mut [f64],
) {
    let sums = terms.sums.get_or_insert_with(|| Box::new(bytemuck::Zeroable::zeroed()));
    let columns = job.pass.across.most_taps;
    for (first, means) in (0..).step_by(BLOCK).zip(means.chunks_mut(BLOCK)) {
        let block = first..first + means.len();
        sums.clear(block.len());
        if job.pass.table().is_empty() && job.pass.from[0] == job.pass.to[0] {
            // Each mean has one column, so the rows of the source are its terms as they lie.
            let weight = |index: usize| rows.taps[index].weights.of(&[], 0);
            for index in 0..rows.taps.len() {
                let weight = weight(index);
                sums.include(&rows.line(index)[block.clone()], |_| weight);
            }
            for index in 0..rows.taps.len() {
                let weight = weight(index);
                sums.add(&rows.line(index)[block.clone()], |_| weight);
            }
        } else {
            terms.gathered.resize(rows.taps.len() * columns, [[0.0; BLOCK]; 2]);
            for (index, term) in terms.gathered.iter_mut().enumerate() {
                let (row, column) = (index / columns, index % columns);
                gather(
                    job.pass,
                    rows.line(row),
                    rows.taps[row].weights,
                    column,
                    block.clone(),
                    term,
                );
                let [values, weights] = &*term;
                sums.include::<[u8; 8]>(bytemuck::cast_slice(&values[..block.len()]), |x| {
                    weights[x]
                });
            }
            for [values, weights] in &terms.gathered {
                sums.add::<[u8; 8]>(bytemuck::cast_slice(&values[..block.len()]), |x| weights[x]);
            }
        }
        sums.finish(means);
    }
}

/// Finds the term of each mean in `block` that is in this `column` of its footprint, and in this `line`.
#[inline(always)]
fn gather<T: Stored>(
    pass: &Pass,
    line: &[T],
    row: RowWeights,
    column: usize,
    block: Range<usize>,
    [values, weights]: &mut [[f64; BLOCK]; 2],
) {
    let own = &pass.across.columns()[column];
    for (value, &source) in values.iter_mut().zip(&own.sources[block.clone()]) {
        *value = line[source as usize].widen();
    }
    match pass.weights {
        Weights::ByColumn(_) => weights[..block.len()].copy_from_slice(&own.weights[block]),
        _ => {
            let (table, taps) =
                (pass.table(), own.weights[block.clone()].iter().zip(&pass.across.starts[block]));
            for (weight, (&across, start)) in weights.iter_mut().zip(taps) {
                *weight = if across > 0.0 { row.of(table, start + column) } else { 0.0 };
            }
        }
    }
}

#[allow(clippy::needless_range_loop, reason = "each loop walks several arrays")]
impl Sums {
    /// The bits in the upper part of a weight's factor.
    const UPPER_BITS: u32 = 15;

    #[inline(always)]
    fn clear(&mut self, count: usize) {
        for x in 0..count.min(BLOCK) {
            (self.largest[x], self.least[x], self.greatest[x]) =
                (TINY, f64::INFINITY, f64::NEG_INFINITY);
            (self.unweighted[x], self.upper[x], self.lower[x]) = (0.0, -0.0, -0.0);
        }
    }

    /// The first look at one term of each mean.
    #[inline(always)]
    fn include<T: Stored>(&mut self, values: &[T], weight: impl Fn(usize) -> f64) {
        for x in 0..values.len().min(BLOCK) {
            let value = values[x].widen();
            self.largest[x] = greater(self.largest[x], value.abs() * power_of(weight(x)));
            self.least[x] = lesser(self.least[x], value);
            self.greatest[x] = greater(self.greatest[x], value);
            self.unweighted[x] += value;
        }
    }

    /// Adds one term of each mean, once all have been included.
    #[inline(always)]
    fn add<T: Stored>(&mut self, values: &[T], weight: impl Fn(usize) -> f64) {
        for x in 0..values.len().min(BLOCK) {
            let aligned = odd_from_half(
                values[x].widen() * power_of(weight(x)) * half_inverse_unit(self.largest[x]),
            );
            let upper = factor_of(weight(x), Self::UPPER_BITS);
            self.upper[x] += aligned * upper;
            self.lower[x] += aligned * (factor_of(weight(x), NARROW_BITS) - upper);
        }
    }

    #[inline(always)]
    fn finish(&self, means: &mut [f64]) {
        // The lower sum is cut one place below the upper's last, where a sticky bit is enough.
        const PLACES: f64 = (1 << Sums::UPPER_BITS) as f64;
        for x in 0..means.len().min(BLOCK) {
            let lower = odd_from_half(self.lower[x] * (PLACES / 2.0)) * (1.0 / PLACES);
            let units = odd_from_half((self.upper[x] + lower) * 0.5);
            let mean = cut(units * 0.5 * inverse(half_inverse_unit(self.largest[x])));
            let mean = lesser(greater(mean, self.least[x]), self.greatest[x]);
            means[x] =
                if self.unweighted[x].abs() < HUGE { mean } else { canonical(self.unweighted[x]) };
        }
    }
}

/// Every narrow mean but zero lies far within these magnitudes.
const TINY: f64 = 1e-250;
const HUGE: f64 = 1e250;

/// `kept`, unless `other` is greater. Unlike `f64::max`, this is one instruction.
#[inline(always)]
fn greater(kept: f64, other: f64) -> f64 {
    if other > kept { other } else { kept }
}

#[inline(always)]
fn lesser(kept: f64, other: f64) -> f64 {
    if other < kept { other } else { kept }
}

/// The greatest power of two that is at most `number`, or zero for zero.
#[inline(always)]
fn power_of(number: f64) -> f64 {
    f64::from_bits(number.to_bits() & F64.exponent_mask())
}

/// The leading `bits` of a weight's significand, from one up to two.
#[inline(always)]
fn factor_of(weight: f64, bits: u32) -> f64 {
    let mask = F64.fraction_mask() & !(F64.fraction_mask() >> (bits - 1));
    f64::from_bits(weight.to_bits() & mask | F64.one())
}

/// The inverse of a power of two.
#[inline(always)]
fn inverse(power: f64) -> f64 {
    f64::from_bits((2 * F64.one()).wrapping_sub(power.to_bits()))
}

/// Half of the scale that makes `largest` an integer of `NARROW_BITS`. It is never zero.
#[inline(always)]
fn half_inverse_unit(largest: f64) -> f64 {
    inverse(power_of(lesser(largest, HUGE))) * f64::from(1 << (NARROW_BITS - 2))
}

/// Twice `half`, as an integer with a sticky bit: if it is not whole, the odd one of its neighbours.
#[inline(always)]
fn odd_from_half(half: f64) -> f64 {
    half.floor() + half.ceil()
}

/// Keeps `NARROW_BITS` of `number`, the last of them sticky.
#[inline(always)]
fn cut(number: f64) -> f64 {
    const REST: u64 = F64.fraction_mask() >> (NARROW_BITS - 1);
    let bits = number.to_bits();
    f64::from_bits((bits | ((bits & REST) + REST)) & !REST)
}

#[inline(always)]
fn canonical(mean: f64) -> f64 {
    if mean.is_nan() { CANONICAL_NAN } else { mean }
}
