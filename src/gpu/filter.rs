//! The filter from host to host: each plane goes through the ring with its weights behind it.

use super::Gpu;
use super::kernels::filter::{FilterKernel, FilterPlaces, WeightTables, first_rows};
use super::kernels::{Kernel, STAMP};
use super::pipeline::Pipeline;
use super::region::Region;
use super::ring::{ChunkedWork, Slot, SlotWork};
use crate::cpu::filter::Plane;
use crate::spec::filter::{Filtering, Slab};
use crate::spec::{Result, Side};

/// The texels of a step that, with their weights, fit a slot of the ring.
const STEP_TEXELS: u64 = 1 << 17;

impl Gpu {
    /// The texels that one call of [`filter`](Self::filter) should read or write at most.
    pub(crate) fn filter_step_texels(&self) -> usize {
        // That leaves room for the weights, and for the rows that neighbouring steps share.
        let most = (self.limits().max_binding / 64).min(FilterKernel::most_means(self.limits()));
        most.min(STEP_TEXELS) as usize
    }

    /// Filters each of `planes` alike.
    pub(crate) async fn filter(&self, job: &Filtering<'_>, planes: &mut [Plane<'_>]) -> Result<()> {
        let Some([down, across]) = job.stages() else { return self.filter_once(job, planes).await };
        let mut columns = vec![vec![0.0; down.mean_count()]; planes.len()];
        let mut first: Vec<Plane<'_>> = planes
            .iter()
            .zip(&mut columns)
            .map(|(plane, columns)| (plane.0, &mut columns[..]))
            .collect();
        self.filter_once(&down, &mut first).await?;
        let mut second: Vec<Plane<'_>> = (columns.iter().zip(planes))
            .map(|(columns, plane)| (bytemuck::cast_slice(columns), &mut *plane.1))
            .collect();
        self.filter_once(&across, &mut second).await
    }

    /// One call of the kernel for each of `planes`.
    async fn filter_once(&self, job: &Filtering<'_>, planes: &mut [Plane<'_>]) -> Result<()> {
        let pipeline = &*self.pipeline(Kernel::Filter(FilterKernel::of(job))).await?;
        let tables = WeightTables::new(job);
        let tables_start = (job.source_bytes() as u64).next_multiple_of(self.limits().alignment);
        let [source, means] = first_rows(job);
        let rows = |row: Side, slab: &Slab| Region::contiguous(row, slab.row_count() as u64);
        let places = FilterPlaces {
            input: rows(source, job.source),
            weights: tables_start,
            output: rows(means, job.target),
        };
        tables
            .dispatch(job, places, STAMP, self.limits())
            .ok_or_else(|| self.limits_too_small())?;
        let input_bytes = tables_start + tables.bytes().len() as u64;
        let slot_bytes = input_bytes.max((job.mean_count() * size_of::<f64>()) as u64);
        let indices: Vec<usize> = (0..planes.len()).collect();
        let mut work = PlaneWork { pipeline, job, tables, places, planes };
        self.run_chunks(&mut work, &indices, slot_bytes).await
    }
}

struct PlaneWork<'a, 'p> {
    pipeline: &'a Pipeline,
    job: &'a Filtering<'a>,
    tables: WeightTables,
    /// Where the source, the tables and the means lie in a slot's buffers.
    places: FilterPlaces,
    planes: &'a mut [Plane<'p>],
}

impl ChunkedWork for PlaneWork<'_, '_> {
    /// The index of a plane.
    type Chunk = usize;

    fn load(&self, gpu: &Gpu, &plane: &usize, slot: &mut Slot) -> Result<SlotWork> {
        let Self { job, places, .. } = *self;
        let (source, tables) = (&self.planes[plane].0[..job.source_bytes()], self.tables.bytes());
        let in_slot = places.weights as usize..places.weights as usize + tables.len();
        slot.fill(gpu, in_slot.end as u64, |view| {
            view.slice(..source.len()).copy_from_slice(source);
            view.slice(in_slot.clone()).copy_from_slice(tables);
        })?;
        let dispatch = self.tables.dispatch(job, places, slot.stamp(), gpu.limits());
        let dispatch = dispatch.ok_or_else(|| gpu.limits_too_small())?;
        let buffers = [
            ("input", slot.input()),
            ("weights", slot.input()),
            ("output", slot.output()),
            ("ran", slot.tallies()),
        ];
        let commands = vec![self.pipeline.bind(gpu, &dispatch, &buffers)?];
        Ok(SlotWork { commands, output: size_of_val(self.planes[plane].1) as u64, tallies: 4 })
    }

    fn unload(&mut self, &plane: &usize, stamp: u32, output: &[u8], ran: &[u8]) -> Option<()> {
        bytemuck::cast_slice_mut(self.planes[plane].1).copy_from_slice(output);
        (ran == stamp.to_le_bytes()).then_some(())
    }
}
