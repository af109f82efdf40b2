//! Preserves the total light of a block that is far brighter than the rest of its picture. Twin of
//! shaders/bc6h/light.wgsl.
//!
//! The search minimises the error in stops. By that measure a sun is only one texel of sixteen, and
//! a coarse mode can get it wrong by 20%. An engine that lights a scene from the picture needs the
//! right *light*: the sum of a channel's values. So each fraction of the light that is lost or
//! added gets a *price*, in the units of the search's error, and the endpoints move for as long as
//! that lowers the sum of error and price.

use super::block::{FRACTION_BITS, MAX_INTENSITY, SourceBlock, TEXELS, to_intensity, to_point};
use super::endpoints::{Grid, code_at, grid_of, move_endpoint, unquantize};
use super::lines::{WEIGHT_BITS, index_at, weight_of};
use super::numbers::{Int, Rgb, SimdI32, int, rgb, select, total};
use super::partitions::contains;
use super::search::Candidate;
use super::tables::{Modes, ONE_REGION, SECOND_REGIONS};

/// The intensity of 2^-10. A texel with no channel above it is black.
const BLACK: i32 = 10570;
/// Black counts as five stops below the darkest other texel, or any shape on black would be a sun.
const BLACK_DEPTH: i32 = 10570;
/// A *share* is a fraction of the block's light, with this many bits below the point.
const LIGHT_SHARE_BITS: i32 = 10;
/// Missing the light by 1.6% is free. The finest mode that any block fits has steps of about 2%.
const FREE_SHARE: i32 = 16;
/// The change of intensity that changes a value by one unit of a share.
const INTENSITIES_PER_SHARE: i32 = 3;
/// The range of importance over which the price rises. See `light_of`.
const MIN_IMPORTANCE: i32 = 8;
const MAX_IMPORTANCE: i32 = MIN_IMPORTANCE + 256;
/// These limits keep the cost of three channels below 2^31.
const MAX_PRICE: i32 = 1 << 17;
const MAX_RESIDUAL: i32 = 1 << 12;
/// Each of the four endpoints is moved three times.
const MOVES: i32 = 12;

/// The light of a block's source texels, in the units of `value_of`, and the price of a share of it.
#[derive(Clone, Copy)]
struct Light<S> {
    sum: Rgb<S>,
    price: Rgb<S>,
}

/// How good an encoding is, in each channel. Channels do not affect each other while the indices stay.
#[derive(Clone, Copy)]
struct Cost<S> {
    /// The sum of the texels' squared distances, in points.
    error: Rgb<S>,
    /// The share by which the decoded light is too high, and the price of that.
    excess: Rgb<S>,
    penalty: Rgb<S>,
}

/// The value that an intensity decodes to, scaled so that the block's ceiling is below 2^16.
#[inline(always)]
fn value_of<S: SimdI32>(block: &SourceBlock<S>, intensity: Rgb<S>) -> Rgb<S> {
    let bits = (intensity * 31) >> 6;
    let exponent = (bits >> FRACTION_BITS).max(1);
    let significand = bits - ((exponent - 1) << FRACTION_BITS);
    let highest_exponent = (block.ceiling * 31) >> (6 + FRACTION_BITS);
    (significand << 5) >> (highest_exponent - exponent).clamp(0, 30)
}

/// A block's *importance* estimates how much of its picture's light it holds. It is the block's
/// light above the level of its darkest texel, in multiples of that texel, divided by the picture's
/// `columns` of blocks.
#[inline(always)]
fn light_of<S: SimdI32>(block: &SourceBlock<S>, columns: i32) -> Light<S> {
    let (mut sum, mut darkest, mut depth) = (rgb([0; 3]), int(MAX_INTENSITY), int(0));
    for i in 0..TEXELS {
        let intensity = to_intensity(block, block.points[i]);
        sum = sum + value_of(block, intensity);
        let is_black = intensity.largest().below(BLACK + 1);
        darkest = select(darkest.min(intensity.largest()), darkest, is_black);
        depth = select(depth, int(BLACK_DEPTH), is_black);
    }
    let background = value_of(block, block.ceiling.min(darkest - depth)).max(1);
    let importance = (sum / background - TEXELS as i32) / columns;
    let importance = importance.clamp(MIN_IMPORTANCE, MAX_IMPORTANCE) - MIN_IMPORTANCE;
    // A stop is about 2^11 intensities. This is that distance in points.
    let stop = (block.scale >> 3).min(1 << 11);
    Light { sum, price: (((stop * stop) >> 8) * importance).min(MAX_PRICE) }
}

/// The cost of a candidate's indices with the endpoints `stored`.
#[inline(always)]
fn cost_of<S: SimdI32>(
    block: &SourceBlock<S>,
    light: Light<S>,
    candidate: &Candidate<S>,
    grid: Grid<S>,
    stored: Rgb<S>,
) -> Cost<S> {
    let second_region = candidate.partition.look_up(|partition| SECOND_REGIONS[partition]);
    let is_one_region = candidate.partition.equals(ONE_REGION);
    let mut decoded = [stored; 4];
    for (index, endpoint) in decoded.iter_mut().enumerate() {
        *endpoint = unquantize(code_at(grid, stored, index as i32), grid.shift);
    }
    let (mut error, mut sum) = (rgb([0; 3]), rgb([0; 3]));
    for i in 0..TEXELS {
        let in_second = contains(second_region, i);
        let start = select(decoded[0], decoded[2], in_second);
        let span = select(decoded[1], decoded[3], in_second) - start;
        let index = index_at(&candidate.indices, i);
        let weight = select(weight_of(index, 2), weight_of(index, 1), is_one_region);
        let intensity = start + ((span * weight + (1 << (WEIGHT_BITS - 1))) >> WEIGHT_BITS);
        let residual = (to_point(block, intensity) - block.points[i]).within(MAX_RESIDUAL);
        error = error + residual * residual;
        sum = sum + value_of(block, intensity);
    }
    // Dividing by the mean of the two sums makes this close to the logarithm of their ratio.
    let excess = ((sum - light.sum) << LIGHT_SHARE_BITS) / ((sum + light.sum) >> 1).max(1);
    Cost { error, excess, penalty: (excess.abs() - FREE_SHARE).max(0) * light.price }
}

/// Whether the light is missed by enough to be worth more work.
#[inline(always)]
fn misses_light<S: SimdI32>(error: Rgb<S>, penalty: Rgb<S>) -> Rgb<S> {
    (error >> 3).below(penalty)
}

/// Moves the endpoints of a candidate that misses the light, and says whether it still does. Where
/// the light has a price, the candidate's error then includes it.
#[inline(always)]
pub(super) fn keep_light<S: SimdI32>(
    modes: &Modes,
    block: &SourceBlock<S>,
    columns: i32,
    candidate: &mut Candidate<S>,
) -> Int<S> {
    let light = light_of(block, columns);
    if !light.price.largest().any() {
        return int(0);
    }
    let grid = grid_of(modes, block, candidate.mode);
    let regions = select(int(2), int(1), candidate.partition.equals(ONE_REGION));
    let mut best = cost_of(block, light, candidate, grid, candidate.endpoints);
    let needs_moves = misses_light(best.error, best.penalty);
    for turn in 0..if total(needs_moves).any() { MOVES } else { 0 } {
        // This step would remove the excess if all the light lay at the endpoint.
        let half_code = (int(1) << grid.shift) >> 1;
        let step = ((best.excess.abs() * INTENSITIES_PER_SHARE + half_code) >> grid.shift).max(1);
        let step = select(rgb([0; 3]) - step, step, best.excess.below(0));
        let moved = move_endpoint(grid, candidate.endpoints, regions, turn & 3, step);
        let cost = cost_of(block, light, candidate, grid, moved);
        let wins = (cost.error + cost.penalty).below(best.error + best.penalty) & needs_moves;
        candidate.endpoints = select(candidate.endpoints, moved, wins);
        best.error = select(best.error, cost.error, wins);
        best.excess = select(best.excess, cost.excess, wins);
        best.penalty = select(best.penalty, cost.penalty, wins);
    }
    candidate.error = total(best.error + best.penalty);
    misses_light(total(best.error).into(), total(best.penalty).into()).r
}
