//! Narrow means of one channel, many at a time, with the bits of [`mean`](super::mean::mean).
//!
//! The integers of that definition are held in doubles here, because every instruction set has
//! vectors of those, and they need no normalising. No operation below rounds.

use std::array::from_fn;

use super::mean::NARROW_BITS;
use crate::cpu::simd::InstructionSet;
use crate::spec::Format::{F32, F64};
use crate::spec::filter::{CANONICAL_NAN, Filtering, RowTap, RowWeights, Weights};

/// The neighbouring means that are found together.
const LANES: usize = 16;

type Lanes = [f64; LANES];

/// One term of each of those means.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(super) struct Terms {
    values: Lanes,
    weights: Lanes,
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

/// Makes one row of `means`. `terms` is room to work in.
pub(super) fn row(
    set: InstructionSet,
    job: &Filtering<'_>,
    source: &[u8],
    taps: &[RowTap],
    terms: &mut Vec<Terms>,
    means: &mut [f64],
) {
    match job.samples.format {
        F32 => row_of::<[u8; 4]>(set, job, source.as_chunks().0, taps, terms, means),
        _ => row_of::<[u8; 8]>(set, job, source.as_chunks().0, taps, terms, means),
    }
}

fn row_of<T: Stored>(
    set: InstructionSet,
    job: &Filtering<'_>,
    source: &[T],
    taps: &[RowTap],
    terms: &mut Vec<Terms>,
    means: &mut [f64],
) {
    let Filtering { pass, samples, .. } = *job;
    let is_exact = matches!(pass.weights, Weights::Equal) || pass.is_halving();
    let is_regular = is_exact || matches!(pass.weights, Weights::ByRow);
    let shrink = pass.from[0].div_ceil(pass.to[0]);
    let columns = if is_regular { shrink } else { pass.across.most_taps };
    terms.resize(taps.len() * columns, Terms::default());
    for (terms, tap) in terms.chunks_exact_mut(columns).zip(taps) {
        if let RowWeights::Uniform(weight) = tap.weights {
            terms.iter_mut().for_each(|terms| terms.weights = [weight; LANES]);
        }
    }
    // All terms of an exact mean have this power of two.
    let power = 1.0 / (terms.len() as f64);
    let (terms, table) = (&mut terms[..], pass.table());
    set.run(
        #[inline(always)]
        || {
            for (first, means) in (0..).step_by(LANES).zip(means.chunks_mut(LANES)) {
                for (index, tap) in taps.iter().enumerate() {
                    let line = &source[tap.row * pass.from[0]..][..pass.from[0]];
                    let terms = &mut terms[index * columns..][..columns];
                    let weights = match tap.weights {
                        RowWeights::PerTap(start) => &table[start..],
                        RowWeights::Uniform(_) => &[],
                    };
                    match (is_regular, columns) {
                        (true, 1) => split::<T, 1>(line, &[], first, terms),
                        (true, 2) => split::<T, 2>(line, weights, first, terms),
                        (true, 4) => split::<T, 4>(line, &[], first, terms),
                        (true, _) => split::<T, 8>(line, &[], first, terms),
                        (false, _) => gather(job, line, weights, first..first + means.len(), terms),
                    }
                }
                if samples.substitutes.replace_any() {
                    for value in terms.iter_mut().flat_map(|terms| &mut terms.values) {
                        *value = samples.substitutes.apply(*value);
                    }
                }
                let all = if is_exact { exact_means(terms, power) } else { any_means(terms) };
                match means.first_chunk_mut() {
                    Some(means) => *means = all,
                    None => means.copy_from_slice(&all[..means.len()]),
                }
            }
        },
    );
}

/// Fills the `terms` of one row for the means from `first` on, each of which has `TAPS` columns of
/// its own. Without `weights`, those in `terms` stay.
#[inline(always)]
fn split<T: Stored, const TAPS: usize>(
    line: &[T],
    weights: &[f64],
    first: usize,
    terms: &mut [Terms],
) {
    let values = groups::<T, TAPS>(&line[first * TAPS..]);
    for tap in 0..TAPS {
        terms[tap].values = lanes(|lane| values[lane][tap].widen());
    }
    if !weights.is_empty() {
        let weights = groups::<f64, TAPS>(&weights[first * TAPS..]);
        for tap in 0..TAPS {
            terms[tap].weights = lanes(|lane| weights[lane][tap]);
        }
    }
}

/// The start of `items` as a group for each lane, with zeros past its end.
#[inline(always)]
fn groups<T: bytemuck::Pod, const TAPS: usize>(items: &[T]) -> [[T; TAPS]; LANES] {
    let groups = items.as_chunks().0;
    match groups.first_chunk() {
        Some(whole) => *whole,
        None => from_fn(|lane| groups.get(lane).copied().unwrap_or([T::zeroed(); TAPS])),
    }
}

/// Fills the `terms` of one row for some means whose columns lie anywhere. A mean that has fewer
/// columns than the others repeats its last with a weight of zero.
#[inline(always)]
fn gather<T: Stored>(
    job: &Filtering<'_>,
    line: &[T],
    weights: &[f64],
    means: std::ops::Range<usize>,
    terms: &mut [Terms],
) {
    let across = &job.pass.across;
    for (lane, x) in (0..LANES).zip(means) {
        let own = across.taps_of(x);
        let values = &line[across.taps[own.start].source..][..own.len()];
        let (own, padding) = terms.split_at_mut(own.len());
        let mut last = 0.0;
        for ((terms, value), &weight) in
            own.iter_mut().zip(values).zip(&weights[across.starts[x]..])
        {
            last = value.widen();
            (terms.values[lane], terms.weights[lane]) = (last, weight);
        }
        for terms in padding {
            (terms.values[lane], terms.weights[lane]) = (last, 0.0);
        }
    }
}

/// The means of terms whose weights add up to exactly one, and all have this `power` of two.
#[inline(always)]
fn exact_means(terms: &[Terms], power: f64) -> Lanes {
    let mut largest = [TINY; LANES];
    for Terms { values, .. } in terms {
        largest = lanes(|lane| greater(largest[lane], values[lane].abs()));
    }
    // An infinity or a NaN goes through these sums as it would through any.
    let scales = lanes(|lane| half_inverse_unit(lesser(largest[lane], HUGE)));
    let mut sums = [-0.0; LANES];
    for Terms { values, weights } in terms {
        sums =
            lanes(|lane| sums[lane] + odd_from_half(values[lane] * scales[lane]) * weights[lane]);
    }
    let half_inverse_power = 0.5 / power;
    lanes(|lane| {
        let units = odd_from_half(sums[lane] * half_inverse_power);
        canonical(cut(units * (0.5 * power) * inverse(scales[lane])))
    })
}

/// The means of terms with any weights.
#[inline(always)]
fn any_means(terms: &[Terms]) -> Lanes {
    let (mut largest, mut unweighted) = ([TINY; LANES], [0.0; LANES]);
    let (mut least, mut greatest) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]);
    for Terms { values, weights } in terms {
        largest =
            lanes(|lane| greater(largest[lane], values[lane].abs() * power_of(weights[lane])));
        least = lanes(|lane| lesser(least[lane], values[lane]));
        greatest = lanes(|lane| greater(greatest[lane], values[lane]));
        unweighted = lanes(|lane| unweighted[lane] + values[lane]);
    }
    let scales = lanes(|lane| half_inverse_unit(lesser(largest[lane], HUGE)));

    // A whole product has more bits than a double, so the factor is taken in two parts.
    const UPPER_BITS: u32 = 15;
    let (mut upper_sums, mut lower_sums) = ([-0.0; LANES], [-0.0; LANES]);
    for Terms { values, weights } in terms {
        let aligned =
            lanes(|lane| odd_from_half(values[lane] * power_of(weights[lane]) * scales[lane]));
        let upper = lanes(|lane| factor_of(weights[lane], UPPER_BITS));
        let lower = lanes(|lane| factor_of(weights[lane], NARROW_BITS) - upper[lane]);
        upper_sums = lanes(|lane| upper_sums[lane] + aligned[lane] * upper[lane]);
        lower_sums = lanes(|lane| lower_sums[lane] + aligned[lane] * lower[lane]);
    }
    lanes(|lane| {
        // The lower sum is cut one place below the upper's last, where a sticky bit is enough.
        const PLACES: f64 = (1 << UPPER_BITS) as f64;
        let lower = odd_from_half(lower_sums[lane] * (PLACES / 2.0)) * (1.0 / PLACES);
        let units = odd_from_half((upper_sums[lane] + lower) * 0.5);
        let mean = cut(units * 0.5 * inverse(scales[lane]));
        let mean = lesser(greater(mean, least[lane]), greatest[lane]);
        if unweighted[lane].is_finite() { mean } else { canonical(unweighted[lane]) }
    })
}

/// Every narrow mean but zero lies far within these magnitudes.
const TINY: f64 = 1e-250;
const HUGE: f64 = 1e250;

/// `from_fn` would not be compiled for the caller's instruction set.
#[inline(always)]
fn lanes(value: impl Fn(usize) -> f64) -> Lanes {
    let mut all = [0.0; LANES];
    for (lane, slot) in all.iter_mut().enumerate() {
        *slot = value(lane);
    }
    all
}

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

/// Half of the scale that makes `largest` an integer of `NARROW_BITS`.
#[inline(always)]
fn half_inverse_unit(largest: f64) -> f64 {
    inverse(power_of(largest)) * f64::from(1 << (NARROW_BITS - 2))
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
