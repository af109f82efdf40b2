//! Lighting from host to host: a sky goes up through the ring, and its texels come back through it.

use std::sync::Arc;

use super::TreeBuffers;
use crate::cpu::lighting::geometry::{Level, Quadtree};
use crate::cpu::lighting::{Sky, Texel, TexelBatch};
use crate::gpu::Gpu;
use crate::gpu::kernels::lighting::{
    GatherKernel, RESULT_BYTES, SkyLayout, TreeKernel, most_invocations,
};
use crate::gpu::kernels::{Dispatch, Kernel};
use crate::gpu::limits::split;
use crate::gpu::pipeline::Pipeline;
use crate::gpu::ring::{CHUNK_BYTES, ChunkedWork, Slot, SlotWork};
use crate::spec::Result;

/// A range of texels, as its first texel and its length.
type Chunk = (u64, u64);

/// Splits the texels into chunks that fit a slot, and gives the bytes of the largest.
fn chunks(gpu: &Gpu, texels: usize) -> (Vec<Chunk>, u64) {
    let (limits, texels) = (gpu.limits(), texels as u64);
    let most = (CHUNK_BYTES.min(limits.max_binding) / RESULT_BYTES).min(most_invocations(limits));
    (split(texels, most).collect(), texels.min(most) * RESULT_BYTES)
}

/// A sky that has been summed up on a GPU.
pub(crate) struct DeviceSky {
    gpu: Gpu,
    buffers: TreeBuffers,
    gathering: Arc<Pipeline>,
}

impl DeviceSky {
    /// Sums up `sky` on `gpu`.
    pub async fn new(gpu: &Gpu, tree: &Quadtree, sky: Sky<'_>) -> Result<Self> {
        let buffers = TreeBuffers::new(gpu, tree, 1).await?;
        let summing = &*gpu.pipeline(Kernel::LightingTree).await?;
        let (chunks, bytes) = chunks(gpu, 6 * tree.side * tree.side);
        gpu.run_chunks(&mut Upload { buffers: &buffers, summing, tree, sky }, &chunks, bytes)
            .await?;
        Ok(Self { gpu: gpu.clone(), buffers, gathering: gpu.pipeline(Kernel::Lighting).await? })
    }

    /// The texels of `part`, which is one of those of `levels`.
    pub async fn gather(
        &self,
        tree: &Quadtree,
        levels: &[Level],
        part: &TexelBatch,
    ) -> Result<Vec<Texel>> {
        let (chunks, bytes) = chunks(&self.gpu, part.texels.len());
        let first = part.texels.start as u64;
        let mut work = Download { device: self, tree, levels, first, texels: Vec::new() };
        self.gpu.run_chunks(&mut work, &chunks, bytes).await?;
        Ok(work.texels)
    }
}

struct Upload<'a> {
    buffers: &'a TreeBuffers,
    summing: &'a Pipeline,
    tree: &'a Quadtree,
    sky: Sky<'a>,
}

impl ChunkedWork for Upload<'_> {
    type Chunk = Chunk;

    fn load(&self, gpu: &Gpu, &(first, count): &Chunk, slot: &mut Slot) -> Result<SlotWork> {
        let Self { buffers, summing, tree, sky: Sky { planes, for_infinity } } = *self;
        let [start, bytes] = [first, count].map(|texels| texels as usize * size_of::<f32>());
        slot.fill(gpu, 3 * bytes as u64, |view| {
            for (index, plane) in planes.iter().enumerate() {
                let rows = &plane[start..][..bytes];
                view.slice(index * bytes..(index + 1) * bytes).copy_from_slice(rows);
            }
        })?;
        let layout = SkyLayout { texel_step: 1, channel_step: count, for_infinity };
        let mut dispatches = vec![TreeKernel::leaves(tree, first..first + count, layout)];
        if start + bytes == planes[0].len() {
            dispatches.extend(TreeKernel::parents(tree, 6, gpu.limits()));
        }
        let bind = |mut dispatch: Dispatch| {
            dispatch.ranges.push(("input", 0..3 * bytes as u64));
            summing.bind(gpu, &dispatch, &buffers.with(slot.input()))
        };
        let commands = dispatches.into_iter().map(bind).collect::<Result<_>>()?;
        Ok(SlotWork { commands, output: 0, tallies: 0 })
    }

    /// The upload returns nothing. If the device is lost during it, the stamps of the texels show
    /// that later.
    fn unload(&mut self, _: &Chunk, _: u32, _: &[u8], _: &[u8]) -> Option<()> {
        Some(())
    }
}

struct Download<'a> {
    device: &'a DeviceSky,
    tree: &'a Quadtree,
    levels: &'a [Level],
    /// The texel from which the chunks count.
    first: u64,
    texels: Vec<Texel>,
}

impl ChunkedWork for Download<'_> {
    type Chunk = Chunk;

    fn load(&self, gpu: &Gpu, &(first, count): &Chunk, slot: &mut Slot) -> Result<SlotWork> {
        let Self { device: DeviceSky { buffers, gathering, .. }, tree, levels, .. } = *self;
        let (first, output) = (self.first + first, count * RESULT_BYTES);
        let mut texels =
            GatherKernel::texels(tree, (levels, 1), first..first + count, slot.stamp());
        texels.ranges.push(("output", 0..output));
        let commands = vec![gathering.bind(gpu, &texels, &buffers.with(slot.output()))?];
        Ok(SlotWork { commands, output, tallies: 0 })
    }

    fn unload(&mut self, _: &Chunk, stamp: u32, output: &[u8], _: &[u8]) -> Option<()> {
        self.texels.extend(GatherKernel::results(output, stamp)?);
        Some(())
    }
}
