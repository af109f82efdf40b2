//! Fits a line to a region's points: first along their main axis, and then by least squares to the
//! indices that they were given. Twin of shaders/bc6h/lines.wgsl.

use super::block::{MAX_OFFSET, SourceBlock, TEXELS};
use super::numbers::{Int, Rgb, SimdI32, dot, int, rgb, select};
use super::partitions::{Covariance, contains, covariance_of, moments_of};

/// A texel's weight says how much of its line's end is in it, from 0 to 2^6.
pub(super) const WEIGHT_BITS: i32 = 6;
/// What one index adds to a weight, with 8 fraction bits, with one region and with two.
const WEIGHT_PER_INDEX: [i32; 2] = [1092, 2341];
/// The largest component of an axis is 2^10.
const AXIS_BITS: i32 = 10;
const AXIS_ITERATIONS: i32 = 2;

/// A region's endpoints, as points. The start is the one nearer to the region's anchor.
#[derive(Clone, Copy)]
pub(super) struct Line<S> {
    pub start: Rgb<S>,
    pub end: Rgb<S>,
}

/// The direction of most variance, by power iteration from the channel that varies most.
#[inline(always)]
fn main_axis<S: SimdI32>(c: Covariance<S>) -> Rgb<S> {
    let most = c.squares.equals(c.squares.largest());
    let mut axis = select(select(rgb([0, 0, 1]), rgb([0, 1, 0]), most.g), rgb([1, 0, 0]), most.r);
    axis = axis << AXIS_BITS;
    for _ in 0..AXIS_ITERATIONS {
        let off_diagonal = c.products * axis.gbr() + (c.products * axis).gbr().gbr();
        axis = (c.squares * axis + off_diagonal) >> AXIS_BITS;
        axis = (axis * (int(1 << (16 + AXIS_BITS)) / axis.abs().largest().max(1))) >> 16;
    }
    axis
}

/// The stretch of a region's main axis that its `texels` cover.
#[inline(always)]
pub(super) fn main_line<S: SimdI32>(
    block: &SourceBlock<S>,
    texels: Int<S>,
    anchor: Int<S>,
) -> Line<S> {
    let covariance = covariance_of(moments_of(block, texels));
    let axis = main_axis(covariance);
    let (mut low, mut high, mut at_anchor) = (int(0), int(0), int(0));
    for i in 0..TEXELS {
        let along = dot(block.points[i] - covariance.mean, axis) & contains(texels, i);
        low = low.min(along);
        high = high.max(along);
        at_anchor = select(at_anchor, along, anchor.equals(i as i32));
    }
    let length = (dot(axis, axis) >> AXIS_BITS).max(1);
    let lowest = covariance.mean + ((axis * (low / length)) >> AXIS_BITS);
    let highest = covariance.mean + ((axis * (high / length)) >> AXIS_BITS);
    let reversed = (low + high).below(at_anchor * 2);
    Line { start: select(lowest, highest, reversed), end: select(highest, lowest, reversed) }
}

/// The index of texel `i`. Each word of `indices` is a row of the block, with four bits a texel.
#[inline(always)]
pub(super) fn index_at<S: SimdI32>(indices: &[Int<S>; 4], i: usize) -> Int<S> {
    (indices[i >> 2] >> (4 * (i & 3)) as i32) & 15
}

#[inline(always)]
pub(super) fn weight_of<S: SimdI32>(index: Int<S>, regions: usize) -> Int<S> {
    (index * WEIGHT_PER_INDEX[regions - 1] + (1 << 7)) >> 8
}

/// The line that best fits the indices of a region's `texels`. Equal indices give a point.
#[inline(always)]
pub(super) fn fit_line<S: SimdI32>(
    block: &SourceBlock<S>,
    texels: Int<S>,
    indices: &[Int<S>; 4],
    regions: usize,
) -> Line<S> {
    let (mut count, mut weights, mut squared_weights) = (int(0), int(0), int(0));
    let (mut points, mut weighted_points) = (rgb([0; 3]), rgb([0; 3]));
    for i in 0..TEXELS {
        let inside = contains(texels, i);
        let weight = weight_of(index_at(indices, i), regions) & inside;
        count = count + (inside & 1);
        weights = weights + weight;
        squared_weights = squared_weights + weight * weight;
        points = points + (block.points[i] & inside);
        weighted_points = weighted_points + block.points[i] * weight;
    }
    // Neither this nor the covariance passes 2^25, by the Cauchy-Schwarz inequality.
    let variance = squared_weights * count - weights * weights;
    let covariance = weighted_points * count - points * weights;
    let span = ((covariance << WEIGHT_BITS) / variance.max(1)).within(2 * MAX_OFFSET);
    let start = ((points << WEIGHT_BITS) - span * weights) / (count << WEIGHT_BITS);
    Line { start, end: start + span }
}
