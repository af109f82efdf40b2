//! The filter from host to host: each plane goes through the ring with its weights behind it.

use super::Gpu;
use super::commands::record;
use super::kernels::filter::{FilterKernel, WeightTables};
use super::kernels::{Kernel, STAMP};
use super::pipeline::Pipeline;
use super::ring::{ChunkedWork, ResultSizes, Slot};
use crate::cpu::filter::Plane;
use crate::spec::Result;
use crate::spec::filter::Filtering;

/// The texels of a step that, with their weights, fit a slot of the ring.
const STEP_TEXELS: usize = 1 << 17;

impl Gpu {
    /// The texels that one call of [`filter`](Self::filter) should read or write at most.
    pub(crate) fn filter_step_texels(&self) -> usize {
        FilterKernel::most_texels(self.limits(), 1).min(STEP_TEXELS)
    }

    /// Filters each of `planes` alike.
    pub(crate) async fn filter(&self, job: &Filtering<'_>, planes: &mut [Plane<'_>]) -> Result<()> {
        let pipeline = &*self.pipeline(Kernel::Filter).await?;
        let tables = WeightTables::new(job);
        let tables_start = (job.source_bytes() as u64).next_multiple_of(self.limits().alignment);
        let starts = [0, tables_start, 0];
        tables
            .dispatch(job, starts, 0, STAMP, self.limits())
            .ok_or_else(|| self.limits_too_small())?;
        let input_bytes = tables_start + tables.bytes().len() as u64;
        let slot_bytes = input_bytes.max((job.mean_count() * size_of::<f64>()) as u64);
        let indices: Vec<usize> = (0..planes.len()).collect();
        let mut work = Planes { gpu: self, pipeline, job, tables, starts, planes };
        self.run_chunks(&mut work, &indices, slot_bytes).await
    }
}

struct Planes<'a, 'p> {
    gpu: &'a Gpu,
    pipeline: &'a Pipeline,
    job: &'a Filtering<'a>,
    tables: WeightTables,
    /// Where the bindings `input`, `weights` and `output` start in a slot's buffers.
    starts: [u64; 3],
    planes: &'a mut [Plane<'p>],
}

impl ChunkedWork for Planes<'_, '_> {
    /// The index of a plane.
    type Chunk = usize;

    fn load(
        &self,
        &plane: &usize,
        slot: &mut Slot,
        encoder: &mut wgpu::CommandEncoder,
    ) -> Result<ResultSizes> {
        let Self { gpu, job, starts, .. } = *self;
        let (source, tables) = (&self.planes[plane].0[..job.source_bytes()], self.tables.bytes());
        let in_slot = starts[1] as usize..starts[1] as usize + tables.len();
        slot.fill(gpu, encoder, in_slot.end as u64, |view| {
            view.slice(..source.len()).copy_from_slice(source);
            view.slice(in_slot.clone()).copy_from_slice(tables);
        })?;
        let dispatch = self.tables.dispatch(job, starts, 0, slot.stamp(), gpu.limits());
        let dispatch = dispatch.ok_or_else(|| gpu.limits_too_small())?;
        let buffers = [
            ("input", slot.input()),
            ("weights", slot.input()),
            ("output", slot.output()),
            ("ran", slot.tallies()),
        ];
        record([&self.pipeline.bind(gpu, &dispatch, &buffers)?], encoder, None);
        Ok(ResultSizes { output: size_of_val(self.planes[plane].1) as u64, tallies: 4 })
    }

    fn unload(&mut self, &plane: &usize, stamp: u32, output: &[u8], ran: &[u8]) -> Option<()> {
        bytemuck::cast_slice_mut(self.planes[plane].1).copy_from_slice(output);
        (ran == stamp.to_le_bytes()).then_some(())
    }
}
