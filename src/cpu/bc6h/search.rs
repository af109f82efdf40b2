//! The search for a block's best encoding. Twin of shaders/bc6h/search.wgsl.
//!
//! The whole block gets a trial, and so does each of the best-ranked partitions. A round of a trial
//! rounds the lines to a mode, gives each texel its nearest index, and fits the lines to those
//! indices again. The round with the least error is kept, and of equal ones the first.

use super::block::{Block, REACH, TEXELS, to_point};
use super::endpoints::{Endpoints, level_at, round_lines};
use super::numbers::{Int, Lanes, Rgb, dot, int, rgb, select};
use super::shapes::{Line, RANKED, SHAPE_BITS, has, main_line, rank_partitions};
use super::tables::{Tables, WHOLE};

/// The rounds of each trial.
const ROUNDS: [i32; RANKED + 1] = [3, 3, 2];
/// By the number of regions: the last index, and what one adds to a weight, with 8 fraction bits.
const LAST_INDEX: [i32; 2] = [15, 7];
const INDEX_STRIDE: [i32; 2] = [1092, 2341];
/// A weight says how much of a line's end is in a texel, from 0 to 64.
const WEIGHT_BITS: i32 = 6;
const RULER_BITS: i32 = 27;
/// The most that a texel adds to the error, so that sixteen do not overflow.
const WORST_MISS: i32 = 1 << 26;

/// An encoding of a block.
#[derive(Clone, Copy)]
pub(super) struct Choice<L> {
    pub error: Int<L>,
    pub shape: Int<L>,
    pub mode: Int<L>,
    pub codes: [Rgb<L>; 4],
    /// Four bits a texel: the words take turns, and the last texel is lowest in the last word.
    pub indices: [Int<L>; 3],
}

/// A rounded line, as points, ready to measure texels along.
#[derive(Clone, Copy)]
struct Ruler<L> {
    start: Rgb<L>,
    span: Rgb<L>,
    length: Int<L>,
    /// Indices a unit of `length`.
    scale: Int<L>,
}

/// The sums over some texels that least squares needs.
#[derive(Clone, Copy)]
struct Sums<L> {
    count: Int<L>,
    weights: Int<L>,
    squares: Int<L>,
    points: Rgb<L>,
    weighted: Rgb<L>,
}

#[inline(always)]
fn ruler<L: Lanes>(block: &Block<L>, codes: &[Rgb<L>], shift: Int<L>, last: i32) -> Ruler<L> {
    let start = to_point(block, level_at(codes[0], shift));
    let span = to_point(block, level_at(codes[1], shift)) - start;
    let length = (dot(span, span) >> 4).max(1);
    Ruler { start, span, length, scale: int(last << RULER_BITS) / length }
}

#[inline(always)]
fn with_texel<L: Lanes>(s: Sums<L>, point: Rgb<L>, weight: Int<L>, inside: Int<L>) -> Sums<L> {
    Sums {
        count: s.count + (inside & 1),
        weights: s.weights + (weight & inside),
        squares: s.squares + ((weight * weight) & inside),
        points: s.points + (point & inside),
        weighted: s.weighted + ((point * weight) & inside),
    }
}

/// The line that best fits a region's weights. Where they are all one, `old` is only moved.
#[inline(always)]
fn fitted<L: Lanes>(s: Sums<L>, old: Line<L>) -> Line<L> {
    // Neither this nor the covariance passes 2^25, by Cauchy and Schwarz.
    let variance = s.squares * s.count - s.weights * s.weights;
    let covariance = s.weighted * s.count - s.points * s.weights;
    let rise = (covariance << WEIGHT_BITS) / variance.max(1);
    let span = select(rise, old.end - old.start, variance.equals(0)).within(2 * REACH);
    let starts = (s.points << WEIGHT_BITS) - span * s.weights;
    let start = starts / (s.count.max(1) << WEIGHT_BITS);
    Line { start, end: start + span }
}

/// Gives each texel its index, and fits `lines` to those.
#[inline(always)]
fn choose_indices<L: Lanes>(
    tables: &Tables,
    block: &Block<L>,
    (shape, regions): (Int<L>, usize),
    Endpoints { mode, shift, codes }: Endpoints<L>,
    lines: &mut [Line<L>; 2],
) -> Choice<L> {
    let second_region = shape.look_up(|shape| tables.second_regions[shape]);
    let anchors = (int(1) << shape.look_up(|shape| tables.anchors[shape])) | 1;
    let (last, stride) = (LAST_INDEX[regions - 1], INDEX_STRIDE[regions - 1]);
    let first = ruler(block, &codes[..2], shift, last);
    let second = ruler(block, &codes[2..], shift, last);

    let (zero, black) = (int(0), rgb([0; 3]));
    let mut choice = Choice { error: zero, shape, mode, codes, indices: [zero; 3] };
    let mut sums =
        [Sums { count: zero, weights: zero, squares: zero, points: black, weighted: black }; 2];
    for i in 0..TEXELS {
        let in_second = has(second_region, i);
        let offset = block.points[i] - select(first.start, second.start, in_second);
        let span = select(first.span, second.span, in_second);
        let length = select(first.length, second.length, in_second);
        let scale = select(first.scale, second.scale, in_second);

        let along = (dot(offset, span) >> 4).max(0).min(length);
        let nearest = (along * scale + (1 << (RULER_BITS - 1))) >> RULER_BITS;
        let index = nearest.min(select(int(last), int(last >> 1), has(anchors, i)));
        let weight = (index * stride + (1 << 7)) >> 8;
        let miss = offset - ((span * weight + (1 << (WEIGHT_BITS - 1))) >> WEIGHT_BITS);

        choice.error = choice.error + dot(miss, miss).min(WORST_MISS);
        choice.indices = [choice.indices[1], choice.indices[2], (choice.indices[0] << 4) | index];
        sums[0] = with_texel(sums[0], block.points[i], weight, in_second.equals(0));
        sums[1] = with_texel(sums[1], block.points[i], weight, in_second);
    }
    *lines = [fitted(sums[0], lines[0]), fitted(sums[1], lines[1])];
    choice
}

#[inline(always)]
fn better<L: Lanes>(mut best: Choice<L>, other: Choice<L>) -> Choice<L> {
    let wins = other.error.below(best.error);
    best.error = select(best.error, other.error, wins);
    best.shape = select(best.shape, other.shape, wins);
    best.mode = select(best.mode, other.mode, wins);
    for i in 0..4 {
        best.codes[i] = select(best.codes[i], other.codes[i], wins);
    }
    for i in 0..3 {
        best.indices[i] = select(best.indices[i], other.indices[i], wins);
    }
    best
}

#[inline(always)]
pub(super) fn search<L: Lanes>(tables: &Tables, block: &Block<L>) -> Choice<L> {
    let ranks = rank_partitions(tables, block);
    let (zero, codes) = (int(0), [rgb([0; 3]); 4]);
    let mut best =
        Choice { error: int(i32::MAX), shape: zero, mode: zero, codes, indices: [zero; 3] };
    for trial in 0..=RANKED {
        let (shape, regions) = match trial {
            0 => (int(WHOLE), 1),
            _ => (ranks[trial - 1] & ((1 << SHAPE_BITS) - 1), 2),
        };
        let second_region = shape.look_up(|shape| tables.second_regions[shape]);
        let mut lines = [main_line(block, int(-1) - second_region, zero); 2];
        if regions == 2 {
            lines[1] = main_line(block, second_region, shape.look_up(|at| tables.anchors[at]));
        }
        for round in 0..ROUNDS[trial] {
            let endpoints = round_lines(tables, block, &lines, regions, round & 1 == 1);
            let choice = choose_indices(tables, block, (shape, regions), endpoints, &mut lines);
            best = better(best, choice);
        }
    }
    best
}
