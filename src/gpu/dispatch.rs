//! Binds runs to buffers, in windows that fit one binding and one dispatch.

use std::num::NonZeroU64;
use std::ops::Range;

use wgpu::BufferUsages;

use super::Gpu;
use super::buffer::whole_words;
use super::kernel::{Params, STAMP, TALLY_BYTES, add_tallies};
use super::pipeline::{Pipeline, record_pass};
use super::plan::{Grid, Run, VECTOR};
use crate::spec::{Counting, Report, Result};

/// The dispatches of a conversion, before it has buffers.
#[derive(Clone)]
pub(super) struct Windows(Vec<Window>);

/// As much of a run as one dispatch can take.
#[derive(Clone)]
struct Window {
    pipeline: Pipeline,
    source: Grid,
    target: Grid,
    workgroups_in_row: u64,
    tallies: Range<u64>,
}

impl Windows {
    pub fn new(gpu: &Gpu, runs: &[(Run, Pipeline)]) -> Self {
        let alignment = binding_alignment(gpu);
        // A binding starts up to one alignment before its first item, and ends on a word.
        let room = gpu.max_binding().saturating_sub(alignment + 4);
        let fit = |size: u64, step: u64| room.saturating_sub(size) / step.max(1) + 1;
        let most = u64::from(gpu.shared.limits.max_compute_workgroups_per_dimension.max(1));

        let mut windows: Vec<Window> = Vec::new();
        for (Run { source, target, .. }, pipeline) in runs {
            let per_workgroup = pipeline.kernel.items_per_workgroup();
            let across = |grid: &Grid| fit(grid.row.element_size(), grid.row.stride);
            let items = across(source).min(across(target)).min(most * per_workgroup);
            for (first, items) in parts(source.row.count, items) {
                let [source, target] = [source, target].map(|grid| grid.columns(first, items));
                let workgroups_in_row = items.div_ceil(per_workgroup);
                let down = |grid: Grid| fit(grid.row.bytes().end - grid.row.offset, grid.pitch);
                let tallied = room / (workgroups_in_row * TALLY_BYTES);
                let rows = down(source).min(down(target)).min(tallied.clamp(1, most));
                for (first, rows) in parts(source.rows, rows) {
                    let tallies = match pipeline.kernel.counting {
                        Counting::Off => 0..TALLY_BYTES,
                        Counting::On => {
                            let used = windows.last().map_or(0, |window| window.tallies.end);
                            let start = used.next_multiple_of(alignment);
                            start..start + rows * workgroups_in_row * TALLY_BYTES
                        }
                    };
                    let [source, target] = [source, target].map(|grid| grid.band(first, rows));
                    let pipeline = pipeline.clone();
                    windows.push(Window { pipeline, source, target, workgroups_in_row, tallies });
                }
            }
        }
        Self(windows)
    }

    pub fn tally_bytes(&self) -> u64 {
        self.0.last().map_or(0, |window| window.tallies.end)
    }

    /// Adds up the tallies of a run; `None` if any lacks its `stamp`.
    pub fn report(&self, tallies: &[u8], stamp: u32) -> Option<Report> {
        let report = |Window { source, tallies: own, .. }: &Window| {
            let own = &tallies[own.start as usize..own.end as usize];
            Some(Report { values: source.values(), ..add_tallies(own, source.row.format, stamp)? })
        };
        self.0.iter().map(report).sum()
    }
}

/// Dispatches from one buffer to another, ready to be recorded.
pub(super) struct Batch {
    windows: Windows,
    bindings: Vec<wgpu::BindGroup>,
    tallies: wgpu::Buffer,
}

impl Batch {
    /// A batch with tallies of its own. Call this inside `Gpu::guarded`.
    pub fn new(gpu: &Gpu, windows: Windows, buffers: [&wgpu::Buffer; 2]) -> Result<Self> {
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC;
        let tallies = gpu.buffer("halfpipe tallies", windows.tally_bytes(), usage);
        Self::counting_into(gpu, windows, buffers, tallies, STAMP)
    }

    /// A batch whose tallies go to a buffer that has held others, which had another `stamp`.
    pub fn counting_into(
        gpu: &Gpu,
        windows: Windows,
        [source, target]: [&wgpu::Buffer; 2],
        tallies: wgpu::Buffer,
        stamp: u32,
    ) -> Result<Self> {
        let alignment = binding_alignment(gpu);
        let reach = |grid: &Grid| {
            let bytes = grid.bytes();
            bytes.start / alignment * alignment..whole_words(bytes.end)
        };
        let bind = |window: &Window| {
            let (input, output) = (reach(&window.source), reach(&window.target));
            let (reads, writes) = (window.source.row, window.target.row);
            // A stride that is too long for 32 bits has one item in its window, and is not used.
            let params = Params {
                items: reads.count as u32,
                input_offset: (reads.offset - input.start) as u32,
                input_stride: reads.stride as u32,
                input_components: reads.components,
                output_offset: (writes.offset - output.start) as u32,
                output_stride: writes.stride as u32,
                output_components: writes.components,
                stamp,
                input_pitch: window.source.pitch as u32,
                output_pitch: window.target.pitch as u32,
                workgroups_in_row: window.workgroups_in_row as u32,
                unused: 0,
            };
            let params = gpu.params(&params)?;
            let buffers = [
                params.as_entire_buffer_binding(),
                binding(source, input),
                binding(target, output),
                binding(&tallies, window.tallies.clone()),
            ];
            Ok(window.pipeline.program.bind(gpu, buffers))
        };
        let bindings = windows.0.iter().map(bind).collect::<Result<_>>()?;
        Ok(Self { windows, bindings, tallies })
    }

    /// Records batches as one compute pass.
    pub fn record<'a>(
        batches: impl IntoIterator<Item = &'a Self>,
        encoder: &mut wgpu::CommandEncoder,
        timestamp_writes: Option<wgpu::ComputePassTimestampWrites<'_>>,
    ) {
        let all = batches.into_iter().flat_map(|batch| batch.windows.0.iter().zip(&batch.bindings));
        let calls = all.map(|(window, bindings)| {
            (
                &window.pipeline.program.compute,
                bindings,
                [window.workgroups_in_row, window.source.rows],
            )
        });
        record_pass(encoder, timestamp_writes, calls);
    }

    /// Reads the tallies, its own, of the last submitted run; `None` if there has been none.
    pub async fn report(&self, gpu: &Gpu) -> Result<Option<Report>> {
        Ok(self.windows.report(&gpu.read_after(|_| {}, &self.tallies).await?, STAMP))
    }
}

impl Gpu {
    pub(super) fn params(&self, params: &Params) -> Result<wgpu::Buffer> {
        self.buffer_with("halfpipe params", bytemuck::bytes_of(params), BufferUsages::UNIFORM)
    }
}

/// Cuts `total` things into (first, count), at most `most` at a time.
pub(super) fn parts(total: u64, most: u64) -> impl Iterator<Item = (u64, u64)> {
    (0..total.div_ceil(most)).map(move |part| (part * most, most.min(total - part * most)))
}

pub(super) fn binding(buffer: &wgpu::Buffer, bytes: Range<u64>) -> wgpu::BufferBinding<'_> {
    let size = NonZeroU64::new(bytes.end - bytes.start);
    wgpu::BufferBinding { buffer, offset: bytes.start, size }
}

fn binding_alignment(gpu: &Gpu) -> u64 {
    u64::from(gpu.shared.limits.min_storage_buffer_offset_alignment).max(VECTOR)
}
