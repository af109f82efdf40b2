//! The BC6H encoder. It is written once, over `SimdI32`. With plain `i32` it is the twin of
//! shaders/bc6h/, and with a vector it encodes one block in each lane.

mod block;
mod endpoints;
mod lines;
mod pack;
mod partitions;
mod search;
mod tables;

use super::numbers;
use super::simd::{InstructionSet, SimdI32, SimdTask};
use crate::parallel;
use crate::spec::Picture;
use block::{SourceBlock, TEXELS, raise_black, source_block};
use numbers::{Int, Rgb, rgb};
use search::{Candidate, search};
pub use tables::wgsl_tables;
use tables::{MODES, Modes};

/// The blocks that a thread takes at a time: about a millisecond of work.
const BLOCKS_PER_TASK: usize = 512;

/// Encodes a picture of halves on at most `threads` threads.
pub fn encode(
    set: InstructionSet,
    picture: Picture,
    halves: &[u8],
    blocks: &mut [u8],
    threads: usize,
) {
    let tasks = blocks.as_chunks_mut().0.chunks_mut(BLOCKS_PER_TASK).enumerate();
    parallel::map(threads, tasks, |(index, blocks)| {
        set.run_task(Task { picture, halves, first: index * BLOCKS_PER_TASK, blocks });
    });
}

/// Does what [`encode`] does, one block at a time and without SIMD.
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

impl SimdTask for Task<'_> {
    #[inline(always)]
    fn run<S: SimdI32>(self) {
        let (modes, lanes) = (&*MODES, S::Array::default().as_ref().len());
        for (index, blocks) in self.blocks.chunks_mut(lanes).enumerate() {
            let first = self.first + index * lanes;
            let texels = load::<S>(self.picture, self.halves, first, blocks.len());
            let best = search_twice_if_needed(modes, source_block(texels));
            for (lane, block) in blocks.iter_mut().enumerate() {
                *block = pack::pack(modes, &best, lane).to_le_bytes();
            }
        }
    }
}

/// Searches again if raising the block's black helps. A lane whose points did not move gets the
/// same result again. The loop keeps one inlined copy of the search.
#[inline(always)]
fn search_twice_if_needed<S: SimdI32>(modes: &Modes, mut block: SourceBlock<S>) -> Candidate<S> {
    let mut attempt = 1;
    loop {
        let best = search(modes, &block);
        if attempt == 2 || !raise_black(&mut block, best.error) {
            return best;
        }
        attempt += 1;
    }
}

/// The bits of the halves of `count` blocks, with one block in each lane.
#[inline(always)]
fn load<S: SimdI32>(
    picture: Picture,
    halves: &[u8],
    first: usize,
    count: usize,
) -> [Rgb<S>; TEXELS] {
    let halves = halves.as_chunks::<{ Picture::TEXEL_BYTES }>().0;
    let mut arrays = [[S::Array::default(); 3]; TEXELS];
    for lane in 0..count {
        for (texel, at) in arrays.iter_mut().zip(picture.texels_of(first + lane)) {
            for (channel, half) in texel.iter_mut().zip(halves[at].as_chunks().0) {
                channel.as_mut()[lane] = u16::from_le_bytes(*half).into();
            }
        }
    }
    let mut texels = [rgb([0; 3]); TEXELS];
    for (texel, [r, g, b]) in texels.iter_mut().zip(arrays) {
        *texel = Rgb { r: Int(S::load(r)), g: Int(S::load(g)), b: Int(S::load(b)) };
    }
    texels
}
