//! The BC6H encoder. It is written once, over `SimdI32`. With plain `i32` it is the twin of
//! shaders/bc6h/, and with a vector it encodes one block in each lane.

mod block;
mod endpoints;
mod light;
mod lines;
mod pack;
mod partitions;
mod search;
mod tables;

use super::numbers;
use super::simd::{InstructionSet, SimdI32, SimdTask};
use crate::parallel;
use crate::spec::Bc6hGrid;
use block::{SourceBlock, TEXELS, raise_black, source_block};
use light::keep_light;
use numbers::{Int, Rgb, int, rgb, select};
use search::{Candidate, TRIALS, better, search};
pub use tables::wgsl_tables;
use tables::{MODES, Modes};

/// The blocks that a thread takes at a time: about a millisecond of work.
const BLOCKS_PER_TASK: usize = 512;

/// Encodes a picture of halves on at most `threads` threads.
pub fn encode(
    set: InstructionSet,
    picture: Bc6hGrid,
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
pub fn encode_plainly(picture: Bc6hGrid, halves: &[u8], blocks: &mut [u8]) {
    Task { picture, halves, first: 0, blocks: blocks.as_chunks_mut().0 }.run_plainly();
}

/// Some neighbouring blocks of a picture, from block `first`.
struct Task<'a> {
    picture: Bc6hGrid,
    halves: &'a [u8],
    first: usize,
    blocks: &'a mut [[u8; Bc6hGrid::BLOCK_BYTES]],
}

impl SimdTask for Task<'_> {
    #[inline(always)]
    fn run<S: SimdI32>(self) {
        let (modes, lanes) = (&*MODES, S::Array::default().as_ref().len());
        for (index, blocks) in self.blocks.chunks_mut(lanes).enumerate() {
            let first = self.first + index * lanes;
            let texels = load::<S>(self.picture, self.halves, first, blocks.len());
            let best = encode_block(modes, source_block(texels), self.picture.columns() as i32);
            for (lane, block) in blocks.iter_mut().enumerate() {
                *block = pack::pack(modes, &best, lane).to_le_bytes();
            }
        }
    }
}

/// Searches again if raising the block's black helps; a lane whose points did not move gets the same
/// result again. A block that still misses its light is also tried as one region, whose endpoints
/// are finer. The loop keeps one inlined copy of the search.
#[inline(always)]
fn encode_block<S: SimdI32>(
    modes: &Modes,
    mut block: SourceBlock<S>,
    columns: i32,
) -> Candidate<S> {
    let (mut is_first, mut missed) = (true, None);
    loop {
        let mut found = search(modes, &block, if missed.is_some() { 1 } else { TRIALS });
        if std::mem::take(&mut is_first) && raise_black(&mut block, found.error) {
            continue;
        }
        let misses_light = keep_light(modes, &block, columns, &mut found);
        if let Some((earlier, lanes)) = missed {
            found.error = select(int(i32::MAX), found.error, lanes);
            return better(earlier, found);
        }
        if !misses_light.any() {
            return found;
        }
        missed = Some((found, misses_light));
    }
}

/// The bits of the halves of `count` blocks, with one block in each lane.
#[inline(always)]
fn load<S: SimdI32>(
    picture: Bc6hGrid,
    halves: &[u8],
    first: usize,
    count: usize,
) -> [Rgb<S>; TEXELS] {
    let halves = halves.as_chunks::<{ Bc6hGrid::TEXEL_BYTES }>().0;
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
