//! BC6H from host to host: a picture goes round the ring in strips of whole rows of blocks.

use super::Gpu;
use super::bc6h::Encoder;
use super::ring::{Cargo, Returns, Slot};
use crate::spec::{Picture, Report, Result};

impl Gpu {
    /// Encodes a picture of this `width`.
    pub(super) async fn compress(
        &self,
        width: usize,
        halves: &[u8],
        blocks: &mut [u8],
    ) -> Result<Report> {
        let height = Encoder::rows_at_a_time(self, width as u64)? as usize;
        let strips: Vec<&[u8]> = halves.chunks(Picture { width, height }.texel_bytes()).collect();
        let longest = Picture::of(width, strips.first().copied().unwrap_or_default());
        let mut cargo = Strips { gpu: self, encoder: Encoder::of(self).await?, width, blocks };
        let bytes = longest.texel_bytes().max(longest.block_bytes());
        self.circulate(&mut cargo, &strips, bytes as u64).await?;
        Ok(Picture::of(width, halves).report())
    }
}

struct Strips<'a> {
    gpu: &'a Gpu,
    encoder: Encoder,
    width: usize,
    /// Room for the blocks that are yet to come back.
    blocks: &'a mut [u8],
}

impl<'a> Cargo for Strips<'a> {
    type Chunk = &'a [u8];

    fn load(
        &self,
        halves: &Self::Chunk,
        slot: &mut Slot,
        encoder: &mut wgpu::CommandEncoder,
    ) -> Result<Returns> {
        slot.copy_in(self.gpu, encoder, halves)?;
        let picture = Picture::of(self.width, halves);
        let pitch = (picture.columns() * Picture::BLOCK_BYTES) as u64;
        let buffers = [slot.input(), slot.output(), slot.tallies()];
        self.encoder.bind(self.gpu, picture, pitch, buffers, slot.stamp())?.record(encoder);
        Ok(Returns { output: picture.block_bytes() as u64, tallies: 4 })
    }

    fn unload(&mut self, _: &Self::Chunk, stamp: u32, output: &[u8], ran: &[u8]) -> Option<()> {
        self.blocks.split_off_mut(..output.len())?.copy_from_slice(output);
        (ran == stamp.to_le_bytes()).then_some(())
    }
}
