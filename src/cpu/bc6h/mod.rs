//! The BC6H encoder. It is written once, over `Lanes`: with one lane it is the plain twin of
//! shaders/bc6h/, and with a vector's lanes it encodes that many blocks side by side.

mod block;
mod endpoints;
mod numbers;
mod pack;
mod search;
mod shapes;
mod tables;

use super::simd::{InstructionSet, Lanes, OnLanes};
use crate::parallel;
use crate::spec::Picture;
use block::{TEXELS, block_of};
use numbers::{Int, Rgb, rgb};
use tables::TABLES;

/// The blocks that a thread takes at a time: about a millisecond of work.
const BLOCKS_PER_TASK: usize = 512;

/// The tables that the shader binds.
pub fn tables() -> &'static [u8] {
    bytemuck::bytes_of(&*TABLES)
}

/// Encodes a picture of halves on at most `threads` threads.
pub fn encode(
    set: InstructionSet,
    picture: Picture,
    halves: &[u8],
    blocks: &mut [u8],
    threads: usize,
) {
    let tasks = blocks.as_chunks_mut().0.chunks_mut(BLOCKS_PER_TASK).enumerate();
    parallel::map(threads, tasks, |(place, blocks)| {
        set.run_on_lanes(Task { picture, halves, first: place * BLOCKS_PER_TASK, blocks });
    });
}

/// The same, one block at a time and in plain arithmetic.
pub fn encode_plainly(picture: Picture, halves: &[u8], blocks: &mut [u8]) {
    Task { picture, halves, first: 0, blocks: blocks.as_chunks_mut().0 }.run_plainly();
}

/// Some neighbouring blocks of a picture, from block `first`.
struct Task<'a> {
    picture: Picture,
    halves: &'a [u8],
    first: usize,
    blocks: &'a mut [[u8; Picture::BLOCK_BYTES]],
}

impl OnLanes for Task<'_> {
    #[inline(always)]
    fn run<L: Lanes>(self) {
        let (tables, lanes) = (&*TABLES, L::Array::default().as_ref().len());
        for (place, blocks) in self.blocks.chunks_mut(lanes).enumerate() {
            let first = self.first + place * lanes;
            let texels = load::<L>(self.picture, self.halves, first, blocks.len());
            let choice = search::search(tables, &block_of(texels));
            for (lane, block) in blocks.iter_mut().enumerate() {
                *block = pack::pack(tables, &choice, lane).to_le_bytes();
            }
        }
    }
}

/// The halves of `count` blocks, one block a lane.
#[inline(always)]
fn load<L: Lanes>(picture: Picture, halves: &[u8], first: usize, count: usize) -> [Rgb<L>; TEXELS] {
    let halves = halves.as_chunks::<{ Picture::TEXEL_BYTES }>().0;
    let mut arrays = [[L::Array::default(); 3]; TEXELS];
    for lane in 0..count {
        for (texel, at) in arrays.iter_mut().zip(picture.texels_of(first + lane)) {
            for (channel, half) in texel.iter_mut().zip(halves[at].as_chunks().0) {
                channel.as_mut()[lane] = u16::from_le_bytes(*half).into();
            }
        }
    }
    let mut texels = [rgb([0; 3]); TEXELS];
    for (texel, [r, g, b]) in texels.iter_mut().zip(arrays) {
        *texel = Rgb { r: Int(L::load(r)), g: Int(L::load(g)), b: Int(L::load(b)) };
    }
    texels
}
