//! Lays a candidate out as a block's 128 bits. Twin of shaders/bc6h/pack.wgsl.

use super::block::TEXELS;
use super::lines::index_at;
use super::numbers::{Int, SimdI32};
use super::search::Candidate;
use super::tables::{ANCHORS, Modes, ONE_REGION, PARTITION_BITS};

/// Moves `bits` up, and puts the lowest `count` bits of `value` below them.
#[inline(always)]
fn push(bits: u128, value: i32, count: u32) -> u128 {
    (bits << (count & 31)) | u128::from(value as u32 & ((1 << count) - 1))
}

/// The block of one lane.
#[inline(always)]
pub(super) fn pack<S: SimdI32>(modes: &Modes, candidate: &Candidate<S>, lane: usize) -> u128 {
    let partition = candidate.partition.lane(lane);
    let mode = &modes[candidate.mode.lane(lane) as usize];
    let index_bits = if partition == ONE_REGION { 4 } else { 3 };

    let mut bits = 0;
    let indices = candidate.indices.map(|row| Int(row.lane(lane)));
    for i in (0..TEXELS).rev() {
        let is_anchor = i == 0 || i == ANCHORS[partition as usize] as usize;
        bits = push(bits, index_at(&indices, i).0, index_bits - u32::from(is_anchor));
    }
    if partition != ONE_REGION {
        bits = push(bits, partition, PARTITION_BITS as u32);
    }

    let endpoints = candidate.endpoints;
    let channels = [endpoints.r, endpoints.g, endpoints.b].map(|channel| channel.lane(lane));
    for field in &mode.fields {
        bits = push(bits, channels[field.channel as usize] >> field.shift, field.count);
    }
    push(bits, mode.number, if mode.number < 2 { 2 } else { 5 })
}
