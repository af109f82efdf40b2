//! The weights of one pass. They come from integers and from IEEE 754's basic operations alone, so
//! they have the same bits on every platform.

use std::ops::Range;
use std::sync::OnceLock;

use super::{Size, Slab};
use crate::spec::{Result, zeroed};

/// One texel of the source along an axis, and its weight in one texel of the target. No weight is
/// zero, so a NaN reaches only the texels that cover it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tap {
    pub source: usize,
    pub weight: f64,
}

/// The taps of every texel along one axis of the target.
#[derive(Debug)]
pub(crate) struct Axis {
    pub taps: Vec<Tap>,
    /// Where each texel's taps start, and where the last texel's end.
    pub starts: Vec<usize>,
    /// The most taps that one texel has.
    pub most_taps: usize,
    columns: OnceLock<Vec<Column>>,
}

/// The first tap of every texel, or the second, and so on. A texel that has fewer taps repeats its
/// last, with a weight of zero.
#[derive(Debug)]
pub(crate) struct Column {
    pub sources: Vec<u32>,
    pub weights: Vec<f64>,
}

impl Axis {
    fn of<T: Iterator<Item = Tap>>(texels: usize, taps_of: impl Fn(u64) -> T) -> Self {
        let mut axis =
            Self { taps: Vec::new(), starts: vec![0], most_taps: 0, columns: OnceLock::new() };
        for texel in 0..texels as u64 {
            axis.taps.extend(taps_of(texel));
            axis.starts.push(axis.taps.len());
            axis.most_taps = axis.most_taps.max(axis.taps_of(texel as usize).len());
        }
        axis
    }

    /// A source texel weighs as much as it overlaps the target texel.
    fn by_area(from: usize, to: usize) -> Self {
        // A source texel is `short` units long, and a target texel `long`.
        let (long, short) = (from as u64, to as u64);
        Self::of(to, |texel| {
            let (start, end) = (texel * long, (texel + 1) * long);
            (start / short..end.div_ceil(short)).map(move |source| {
                let overlap = end.min((source + 1) * short) - start.max(source * short);
                Tap { source: source as usize, weight: overlap as f64 / long as f64 }
            })
        })
    }

    /// Linear between the centres of the source's texels, with the edge repeated.
    fn linear(from: usize, to: usize) -> Self {
        // Centres of the source are `unit` apart, and the first is at zero.
        let (from, unit) = (from as u64, 2 * to as u64);
        Self::of(to, |texel| {
            let centre = ((2 * texel + 1) * from).saturating_sub(unit / 2).min((from - 1) * unit);
            let (before, beyond) = (centre / unit, centre % unit);
            let shares = [(before, unit - beyond), (before + 1, beyond)].into_iter();
            shares.filter(|&(_, share)| share > 0).map(move |(source, share)| Tap {
                source: source as usize,
                weight: share as f64 / unit as f64,
            })
        })
    }

    /// The indices of a texel's taps.
    #[inline(always)]
    pub fn taps_of(&self, texel: usize) -> Range<usize> {
        self.starts[texel]..self.starts[texel + 1]
    }

    /// The taps in the order in which vectors take them.
    pub fn columns(&self) -> &[Column] {
        let column = |index: usize| {
            let tap = |texel: usize| {
                let own = &self.taps[self.taps_of(texel)];
                let padding = Tap { weight: 0.0, ..own[own.len() - 1] };
                let Tap { source, weight } = own.get(index).copied().unwrap_or(padding);
                (source as u32, weight)
            };
            let (sources, weights) = (0..self.starts.len() - 1).map(tap).unzip();
            Column { sources, weights }
        };
        self.columns.get_or_init(|| (0..self.most_taps).map(column).collect())
    }

    /// The texels of the source that `texels` of the target read.
    pub fn sources(&self, texels: &Range<usize>) -> Range<usize> {
        let (first, end) = (self.starts[texels.start], self.starts[texels.end]);
        self.taps[first].source..self.taps[end - 1].source + 1
    }
}

/// The weight of a source row in a target row.
#[derive(Clone, Copy, Debug)]
pub(crate) enum RowWeights {
    /// The same in every column.
    Uniform(f64),
    /// One for each tap across, from this index of [`Pass::table`] on.
    PerTap(usize),
}

impl RowWeights {
    /// The weight at the tap `across`, in a pass that has this `table`.
    #[inline(always)]
    pub fn of(self, table: &[f64], across: usize) -> f64 {
        match self {
            Self::Uniform(weight) => weight,
            Self::PerTap(first) => table[first + across],
        }
    }
}

/// One row of the source, counted within the rows at hand, and its weight.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RowTap {
    pub row: usize,
    pub weights: RowWeights,
}

/// The most terms in a mean whose weights are all one power of two.
const MOST_EQUAL_TAPS: usize = 16;

/// The weights that make an image of one size from an image of another. A mean has one term for each
/// pair of a row tap and a tap across.
#[derive(Debug)]
pub(crate) struct Pass {
    pub from: Size,
    pub to: Size,
    pub across: Axis,
    pub down: Axis,
    pub deep: Axis,
    pub weights: Weights,
}

/// Where the weight of a term comes from.
#[derive(Debug)]
pub(crate) enum Weights {
    /// Every axis shrinks by a power of two, or stays, so all terms have the same exact weight.
    Equal,
    /// The width stays, so a weight depends on the row tap alone.
    ByRow,
    /// Only the width changes. The table has the weight of each tap across.
    ByColumn(Vec<f64>),
    /// For a cube, each pair of a tap down and a tap across has its share of the target texel's
    /// solid angle. The table stops at the middle of the face, since the lower half mirrors the upper.
    SolidAngles(Vec<f64>),
    /// The pass is run as two: the first keeps the width, and the second changes nothing else.
    Separable(Box<[Pass; 2]>),
}

impl Pass {
    pub fn new(from: Size, to: Size, cube: bool) -> Result<Self> {
        let [across, down, deep] = [0, 1, 2].map(|axis| match cube || to[axis] <= from[axis] {
            true => Axis::by_area(from[axis], to[axis]),
            false => Axis::linear(from[axis], to[axis]),
        });
        let taps = [0, 1, 2].map(|axis| from[axis] / to[axis]);
        let is_even =
            |axis: usize| taps[axis].is_power_of_two() && from[axis].is_multiple_of(to[axis]);
        let weights = if cube {
            Weights::SolidAngles(solid_angle_shares(&across)?)
        } else if (0..3).all(is_even) && taps.iter().product::<usize>() <= MOST_EQUAL_TAPS {
            Weights::Equal
        } else if from[0] == to[0] {
            Weights::ByRow
        } else if from[1..] == to[1..] {
            Weights::ByColumn(across.taps.iter().map(|tap| tap.weight).collect())
        } else {
            let columns = [from[0], to[1], to[2]];
            let stages = [Self::new(from, columns, false)?, Self::new(columns, to, false)?];
            Weights::Separable(Box::new(stages))
        };
        let mut pass = Self { from, to, across, down, deep, weights };
        if let (true, Weights::SolidAngles(table)) = (pass.is_halving(), &mut pass.weights) {
            round_to_sum_to_one(table, from[0]);
        }
        Ok(pass)
    }

    /// Whether each mean covers 2 × 2 texels. Its four weights are then multiples of 2^-24, and
    /// their sum is exactly one.
    pub fn is_halving(&self) -> bool {
        self.from == [2 * self.to[0], 2 * self.to[1], self.to[2]]
    }

    /// A weight is split into a power of two, which moves the value's exponent, and a factor below
    /// two. The power is at least this. Halving gives all four weights the same power, so that
    /// equal values stay equal when they are aligned.
    pub fn least_power(&self) -> f64 {
        if self.is_halving() { 0.25 } else { f64::MIN_POSITIVE }
    }

    /// The weights that [`RowWeights::PerTap`] points into.
    #[inline(always)]
    pub fn table(&self) -> &[f64] {
        match &self.weights {
            Weights::ByColumn(table) | Weights::SolidAngles(table) => table,
            Weights::Equal | Weights::ByRow | Weights::Separable(_) => &[],
        }
    }

    /// The taps of the target's row `y` in `slice`, among the rows of `source`.
    pub fn row_taps(&self, source: &Slab, [slice, y]: [usize; 2]) -> impl Iterator<Item = RowTap> {
        let (item, z) = (slice / self.to[2], slice % self.to[2]);
        self.deep.taps[self.deep.taps_of(z)].iter().flat_map(move |deep| {
            self.down.taps_of(y).map(move |index| {
                let (down, count) = (self.down.taps[index], self.down.taps.len());
                let weights = match self.weights {
                    Weights::ByColumn(_) => RowWeights::PerTap(0),
                    Weights::SolidAngles(_) => {
                        RowWeights::PerTap(index.min(count - 1 - index) * count)
                    }
                    Weights::Equal | Weights::ByRow | Weights::Separable(_) => {
                        RowWeights::Uniform(deep.weight * down.weight * self.across.taps[0].weight)
                    }
                };
                let row = source.index([item * self.from[2] + deep.source, down.source]);
                RowTap { row, weights }
            })
        })
    }
}

/// Rounds the solid angles that halve a face of this `side` to multiples of 2^-24, so that each
/// texel's four add up to exactly one. Mirrored texels keep mirrored weights.
fn round_to_sum_to_one(table: &mut [f64], side: usize) {
    // The last place of this number is 2^-24.
    const ROUNDER: f64 = (3u64 << 27) as f64;
    let round = |weight: f64| (weight + ROUNDER) - ROUNDER;
    let set = |pair: &mut [f64; 2], average: f64| {
        let difference = round((pair[0] - pair[1]) / 2.0);
        *pair = [average + difference, average - difference];
    };
    for rows in table.chunks_mut(2 * side) {
        let (upper, lower) = rows.as_chunks_mut::<2>().0.split_at_mut(side / 2);
        if lower.is_empty() {
            // The middle of the face: the lower row is the mirror image of this one.
            upper.iter_mut().for_each(|pair| set(pair, 0.25));
        }
        for (upper, lower) in upper.iter_mut().zip(lower) {
            let average = round((upper[0] + upper[1]) / 2.0);
            set(upper, average);
            set(lower, 0.5 - average);
        }
    }
}

/// The table of [`Weights::SolidAngles`], for a face whose sides are both cut as `axis` is.
fn solid_angle_shares(axis: &Axis) -> Result<Vec<f64>> {
    let (texels, count) = (axis.starts.len() - 1, axis.taps.len());
    let (half, nodes) = (count.div_ceil(2), Quadrature::new(axis));
    let mut table: Vec<f64> = zeroed(half * count)?;
    let mut densities = vec![0.0; half * nodes.per_tap];
    for (down, row) in table.chunks_exact_mut(count).enumerate() {
        // A point (s, t) of the face has the solid angle (1 + s² + t²)^(−3/2) ds dt.
        densities.fill(0.0);
        for t_squared in &nodes.squares[down * nodes.per_tap..][..nodes.per_tap] {
            for (density, s_squared) in densities.iter_mut().zip(&nodes.squares) {
                let distance_squared = 1.0 + (s_squared + t_squared);
                *density += 1.0 / (distance_squared * distance_squared.sqrt());
            }
        }
        for (across, densities) in densities.chunks_exact(nodes.per_tap).enumerate() {
            let area = axis.taps[across].weight * axis.taps[down].weight;
            row[across] = area * densities.iter().sum::<f64>();
            row[count - 1 - across] = row[across];
        }
    }

    let mut totals = vec![0.0; texels];
    for y in 0..texels.div_ceil(2) {
        totals.fill(0.0);
        for down in axis.taps_of(y) {
            let row = &table[down.min(count - 1 - down) * count..];
            for (x, total) in totals.iter_mut().enumerate() {
                *total += row[axis.taps_of(x)].iter().sum::<f64>();
            }
        }
        for down in axis.taps_of(y).filter(|&down| down < half) {
            let row = &mut table[down * count..];
            for (x, total) in totals.iter().enumerate() {
                row[axis.taps_of(x)].iter_mut().for_each(|angle| *angle /= total);
            }
        }
    }
    Ok(table)
}

/// Gauss's two-point rule over the stretch of a face that each tap covers. Unlike the closed form,
/// it stays accurate for the slivers that odd sizes have.
struct Quadrature {
    /// The squares of the nodes' coordinates, which run from −1 to 1.
    squares: Vec<f64>,
    per_tap: usize,
}

impl Quadrature {
    /// With at least this many intervals along a face, the relative error is below 2^-24.
    const INTERVALS: usize = 64;

    fn new(axis: &Axis) -> Self {
        let texels = axis.starts.len() - 1;
        let sources = axis.sources(&(0..texels)).len();
        let intervals = Self::INTERVALS.div_ceil(texels.max(sources));
        let offset = 0.5 / 3f64.sqrt();
        let mut squares = Vec::new();
        for texel in 0..texels {
            let mut start = texel as f64;
            for tap in &axis.taps[axis.taps_of(texel)] {
                for interval in 0..intervals {
                    for node in [0.5 - offset, 0.5 + offset] {
                        let along = tap.weight * (interval as f64 + node) / intervals as f64;
                        let coordinate = 2.0 * (start + along) / texels as f64 - 1.0;
                        squares.push(coordinate * coordinate);
                    }
                }
                start += tap.weight;
            }
        }
        Self { squares, per_tap: 2 * intervals }
    }
}
