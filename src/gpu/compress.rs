//! BC6H from host to host: a picture goes through the ring in strips of whole rows of blocks.

use super::Gpu;
use super::kernels::Kernel;
use super::kernels::bc6h::Bc6h;
use super::pipeline::Pipeline;
use super::ring::{ChunkedWork, Slot, SlotWork};
use crate::spec::{Bc6hGrid, Report, Result};

impl Gpu {
    /// Encodes a picture of this `width`.
    pub(super) async fn compress(
        &self,
        width: usize,
        halves: &[u8],
        blocks: &mut [u8],
    ) -> Result<Report> {
        let rows = Bc6h::rows_at_a_time(self.limits(), width as u64);
        let height = rows.ok_or_else(|| self.limits_too_small())? as usize;
        let strips: Vec<&[u8]> = halves.chunks(Bc6hGrid { width, height }.texel_bytes()).collect();
        let longest = Bc6hGrid::of(width, strips.first().copied().unwrap_or_default());
        let pipeline = &*self.pipeline(Kernel::Bc6h).await?;
        let mut work = Strips { pipeline, width, blocks };
        let bytes = longest.texel_bytes().max(longest.block_bytes());
        self.run_chunks(&mut work, &strips, bytes as u64).await?;
        Ok(Bc6hGrid::of(width, halves).report())
    }
}

struct Strips<'a> {
    pipeline: &'a Pipeline,
    width: usize,
    /// Room for the blocks that are yet to come back.
    blocks: &'a mut [u8],
}

impl<'a> ChunkedWork for Strips<'a> {
    type Chunk = &'a [u8];

    fn load(&self, gpu: &Gpu, halves: &Self::Chunk, slot: &mut Slot) -> Result<SlotWork> {
        slot.copy_in(gpu, halves)?;
        let picture = Bc6hGrid::of(self.width, halves);
        let pitch = (picture.columns() * Bc6hGrid::BLOCK_BYTES) as u64;
        let buffers = [("input", slot.input()), ("output", slot.output()), ("ran", slot.tallies())];
        let dispatch = Bc6h::dispatch(picture, pitch, slot.stamp());
        let commands = vec![self.pipeline.bind(gpu, &dispatch, &buffers)?];
        Ok(SlotWork { commands, output: picture.block_bytes() as u64, tallies: 4 })
    }

    fn unload(&mut self, _: &Self::Chunk, stamp: u32, output: &[u8], ran: &[u8]) -> Option<()> {
        self.blocks.split_off_mut(..output.len())?.copy_from_slice(output);
        (ran == stamp.to_le_bytes()).then_some(())
    }
}
