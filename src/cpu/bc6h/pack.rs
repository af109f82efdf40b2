//! Lays a choice out as a block's 128 bits. Twin of shaders/bc6h/pack.wgsl.

use super::block::TEXELS;
use super::numbers::Lanes;
use super::search::Choice;
use super::tables::{PARTITION_SHIFT, Tables, WHOLE};

/// Moves `bits` up, and puts the lowest `count` of `value` below them.
#[inline(always)]
fn push(bits: u128, value: i32, count: u32) -> u128 {
    (bits << (count & 31)) | u128::from(value as u32 & ((1 << count) - 1))
}

/// A channel's endpoints, one after another. They take at most 26 bits.
#[inline(always)]
fn channel_word(codes: [i32; 4], bits: i32, stored: i32, regions: usize) -> i32 {
    let base = if stored < bits { codes[0] } else { 0 };
    let mut word = 0;
    for code in codes[1..2 * regions].iter().rev() {
        word = (word << stored) | ((code - base) & ((1 << stored) - 1));
    }
    (word << bits) | codes[0]
}

/// The block of one lane.
#[inline(always)]
pub(super) fn pack<L: Lanes>(tables: &Tables, choice: &Choice<L>, lane: usize) -> u128 {
    let shape = choice.shape.lane(lane);
    let mode = &tables.modes[choice.mode.lane(lane) as usize];
    let regions = if shape == WHOLE { 1 } else { 2 };
    let codes = choice.codes.map(|code| [code.r, code.g, code.b].map(|code| code.lane(lane)));
    let word =
        |c: usize| channel_word(codes.map(|code| code[c]), mode.bits, mode.stored[c], regions);
    let words = [word(0), word(1), word(2), mode.number | (shape << PARTITION_SHIFT)];

    let mut bits = 0;
    let mut indices = choice.indices.map(|word| word.lane(lane));
    for i in (0..TEXELS as i32).rev() {
        let anchor = i == 0 || i == tables.anchors[shape as usize];
        bits = push(bits, indices[2], 5 - regions as u32 - u32::from(anchor));
        indices = [indices[2] >> 4, indices[0], indices[1]];
    }
    for run in &mode.runs {
        bits = push(bits, words[run.word as usize] >> run.shift, run.count);
    }
    bits
}
