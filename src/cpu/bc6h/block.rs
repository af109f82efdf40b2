//! A block's texels, in the space that the search works in. Twin of shaders/bc6h/block.wgsl.
//!
//! A *level* is the 16-bit number that a decoder interpolates: a half's bits times 64/31. A *point*
//! is a texel's levels, centred and scaled so that every block spans at most 2^12. That bounds
//! every sum, and the scale of each channel makes a distance stand for an error in stops.

use super::numbers::{Lanes, Rgb, int, rgb, select};

pub(super) const TEXELS: usize = 16;
pub(super) const TOP_LEVEL: i32 = 0xffff;
/// How far from the centre an endpoint may lie, in points: twice as far as any texel.
pub(super) const REACH: i32 = 1 << 12;

const LARGEST_HALF: i32 = 0x7bff;
const INFINITY: i32 = 0x7c00;
const FRACTION_BITS: i32 = 10;
/// 32/31, with 15 fraction bits.
const LEVELS_A_HALF_STEP: i32 = 33825;
const GAIN_BITS: i32 = 14;
const LOSS_BITS: i32 = 12;
/// A flatter block is scaled as one of this range, so that a coarse endpoint stays within reach.
const LEAST_RANGE: i32 = 256;
const LEAST_GAIN: i32 = 256;

pub(super) struct Block<L> {
    pub points: [Rgb<L>; TEXELS],
    pub centre: Rgb<L>,
    /// Points a level, and levels a point.
    pub gain: Rgb<L>,
    pub loss: Rgb<L>,
}

/// Negatives and NaN become 0, and infinity the largest half.
#[inline(always)]
fn storable<L: Lanes>(bits: Rgb<L>) -> Rgb<L> {
    select(rgb([0; 3]), bits.min(LARGEST_HALF), bits.below(INFINITY + 1))
}

/// The middle of the levels that decode to these bits.
#[inline(always)]
fn level_of<L: Lanes>(bits: Rgb<L>) -> Rgb<L> {
    ((bits * 2 + 1) * LEVELS_A_HALF_STEP + (1 << 14)) >> 15
}

/// What a step of these bits costs in stops: its size over the value plus 2^-10. At most 2^10.
#[inline(always)]
fn slope<L: Lanes>(bits: Rgb<L>) -> Rgb<L> {
    let exponent = (bits >> FRACTION_BITS).max(1);
    let significand = bits - ((exponent - 1) << FRACTION_BITS);
    rgb([1 << 20; 3]) / (significand + (rgb([1 << 15; 3]) >> exponent))
}

#[inline(always)]
pub(super) fn block_of<L: Lanes>(mut texels: [Rgb<L>; TEXELS]) -> Block<L> {
    let (mut low, mut high, mut weight) = (rgb([TOP_LEVEL; 3]), rgb([0; 3]), rgb([0; 3]));
    for texel in &mut texels {
        let bits = storable(*texel);
        *texel = level_of(bits);
        low = low.min(*texel);
        high = high.max(*texel);
        weight = weight + slope(bits);
    }
    let range = (high - low).largest().max(LEAST_RANGE);
    let gain = (weight * (int(REACH << GAIN_BITS) / weight.largest()) / range).max(LEAST_GAIN);
    let loss = rgb([1 << (GAIN_BITS + LOSS_BITS); 3]) / gain;
    let mut block = Block { points: texels, centre: (low + high) >> 1, gain, loss };
    for i in 0..TEXELS {
        block.points[i] = to_point(&block, block.points[i]);
    }
    block
}

#[inline(always)]
pub(super) fn to_point<L: Lanes>(block: &Block<L>, level: Rgb<L>) -> Rgb<L> {
    // `REACH` is one with `LOSS_BITS` fraction bits, so `loss` is also the reach in levels.
    let offset = (level - block.centre).within(block.loss);
    (offset * block.gain + (1 << (GAIN_BITS - 1))) >> GAIN_BITS
}

#[inline(always)]
pub(super) fn to_level<L: Lanes>(block: &Block<L>, point: Rgb<L>) -> Rgb<L> {
    let offset = (point.within(REACH) * block.loss + (1 << (LOSS_BITS - 1))) >> LOSS_BITS;
    (block.centre + offset).clamp(0, TOP_LEVEL)
}
