//! The search for a block's best encoding. Twin of shaders/bc6h/search.wgsl.
//!
//! The block gets a *trial* as one region, and one for each of the two best partitions. Each
//! iteration of a trial rounds the lines to a mode, gives each texel its nearest index, and fits
//! the lines to those indices. The first result with the least error is kept.

use super::block::{ALL_TEXELS, SourceBlock, TEXELS, to_point};
use super::endpoints::{Endpoints, round_lines};
use super::lines::{WEIGHT_BITS, fit_line, main_line, weight_of};
use super::numbers::{Int, Rgb, SimdI32, dot, int, rgb, select};
use super::partitions::{best_partitions, contains};
use super::tables::{ANCHORS, Modes, ONE_REGION, SECOND_REGIONS};

/// The trials of a whole search. A search of one trial gives one region.
pub(super) const TRIALS: usize = 3;
/// How often each trial fits its lines again.
const REFITS: [i32; TRIALS] = [2, 2, 1];
/// The highest index, with one region and with two.
const LAST_INDEX: [i32; 2] = [15, 7];
/// The fraction bits of `LineSegment::indices_per_length`.
const INDEX_SCALE_BITS: i32 = 27;
/// The most that a texel adds to the error, so that sixteen do not overflow.
const MAX_TEXEL_ERROR: i32 = 1 << 26;

/// An encoding of a block.
#[derive(Clone, Copy)]
pub(super) struct Candidate<S> {
    /// The sum of the texels' squared distances, in points.
    pub error: Int<S>,
    pub partition: Int<S>,
    pub mode: Int<S>,
    /// `Endpoints::stored`.
    pub endpoints: Rgb<S>,
    /// As `index_at` reads them.
    pub indices: [Int<S>; 4],
}

/// A line as a decoder sees it, in points, prepared for projecting texels onto it.
#[derive(Clone, Copy)]
struct LineSegment<S> {
    start: Rgb<S>,
    span: Rgb<S>,
    /// A 16th of the square of `span`.
    length: Int<S>,
    indices_per_length: Int<S>,
}

#[inline(always)]
fn segment<S: SimdI32>(
    block: &SourceBlock<S>,
    start: Rgb<S>,
    end: Rgb<S>,
    last: i32,
) -> LineSegment<S> {
    let start = to_point(block, start);
    let span = to_point(block, end) - start;
    let length = (dot(span, span) >> 4).max(1);
    LineSegment { start, span, length, indices_per_length: int(last << INDEX_SCALE_BITS) / length }
}

/// Gives each texel the nearest index on its line.
#[inline(always)]
fn choose_indices<S: SimdI32>(
    block: &SourceBlock<S>,
    partition: Int<S>,
    regions: usize,
    Endpoints { mode, stored, decoded }: Endpoints<S>,
) -> Candidate<S> {
    let second_region = partition.look_up(|partition| SECOND_REGIONS[partition]);
    let anchors = (int(1) << partition.look_up(|partition| ANCHORS[partition])) | 1;
    let last = LAST_INDEX[regions - 1];
    let first = segment(block, decoded[0], decoded[1], last);
    let second = segment(block, decoded[2], decoded[3], last);

    let (mut error, mut indices) = (int(0), [int(0); 4]);
    for i in 0..TEXELS {
        let in_second = contains(second_region, i);
        let offset = block.points[i] - select(first.start, second.start, in_second);
        let span = select(first.span, second.span, in_second);
        let length = select(first.length, second.length, in_second);
        let scale = select(first.indices_per_length, second.indices_per_length, in_second);

        let along = (dot(offset, span) >> 4).max(0).min(length);
        let nearest = (along * scale + (1 << (INDEX_SCALE_BITS - 1))) >> INDEX_SCALE_BITS;
        let index = nearest.min(select(int(last), int(last >> 1), contains(anchors, i)));
        let weight = weight_of(index, regions);
        let residual = offset - ((span * weight + (1 << (WEIGHT_BITS - 1))) >> WEIGHT_BITS);

        error = error + dot(residual, residual).min(MAX_TEXEL_ERROR);
        indices[i >> 2] = indices[i >> 2] | (index << (4 * (i & 3)) as i32);
    }
    Candidate { error, partition, mode, endpoints: stored, indices }
}

#[inline(always)]
pub(super) fn better<S: SimdI32>(mut best: Candidate<S>, other: Candidate<S>) -> Candidate<S> {
    let wins = other.error.below(best.error);
    best.error = select(best.error, other.error, wins);
    best.partition = select(best.partition, other.partition, wins);
    best.mode = select(best.mode, other.mode, wins);
    best.endpoints = select(best.endpoints, other.endpoints, wins);
    for i in 0..4 {
        best.indices[i] = select(best.indices[i], other.indices[i], wins);
    }
    best
}

#[inline(always)]
pub(super) fn search<S: SimdI32>(
    modes: &Modes,
    block: &SourceBlock<S>,
    trials: usize,
) -> Candidate<S> {
    let [first, second] = best_partitions(block);
    let (zero, endpoints) = (int(0), rgb([0; 3]));
    let mut best = Candidate {
        error: int(i32::MAX),
        partition: zero,
        mode: zero,
        endpoints,
        indices: [zero; 4],
    };
    for (trial, partition) in [int(ONE_REGION), first, second].into_iter().take(trials).enumerate()
    {
        let regions = if trial == 0 { 1 } else { 2 };
        let second_region = partition.look_up(|partition| SECOND_REGIONS[partition]);
        let first_region = int(ALL_TEXELS) - second_region;
        let mut lines = [main_line(block, first_region, zero); 2];
        if regions == 2 {
            let anchor = partition.look_up(|partition| ANCHORS[partition]);
            lines[1] = main_line(block, second_region, anchor);
        }
        for iteration in 0.. {
            let endpoints = round_lines(modes, block, &lines, regions, iteration);
            let candidate = choose_indices(block, partition, regions, endpoints);
            best = better(best, candidate);
            if iteration == REFITS[trial] {
                break;
            }
            lines[0] = fit_line(block, first_region, &candidate.indices, regions);
            if regions == 2 {
                lines[1] = fit_line(block, second_region, &candidate.indices, regions);
            }
        }
    }
    best
}
