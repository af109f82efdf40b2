//! A conversion between two regions as dispatches of checked pipelines, ready to be given buffers.

use std::sync::Arc;

use wgpu::BufferUsages;

use super::Gpu;
use super::commands::Command;
use super::kernels::convert::{Convert, Windows, runs};
use super::kernels::{Kernel, STAMP};
use super::pipeline::Pipeline;
use super::region::Region;
use crate::spec::{Coding, Counting, Options, Report, Result};

/// The dispatches that convert one region into another.
#[derive(Clone)]
pub(super) struct Plan {
    pub windows: Windows,
    /// One for each window.
    pipelines: Vec<Arc<Pipeline>>,
}

/// The buffer that a conversion counts into, and how to add up what it holds.
pub(super) struct Tallies {
    buffer: wgpu::Buffer,
    add_up: AddUp,
}

/// Gives the report in the bytes of some tallies, or `None` if the kernel has not written them all.
type AddUp = Box<dyn Fn(&[u8]) -> Option<Report> + Send + Sync>;

impl Tallies {
    /// Call this inside `Gpu::guarded`.
    pub fn new(gpu: &Gpu, bytes: u64, add_up: AddUp) -> Self {
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC;
        Self { buffer: gpu.buffer("halfpipe tallies", bytes, usage), add_up }
    }

    /// The report of the last submitted run; `None` if there has been none.
    pub async fn read(&self, gpu: &Gpu) -> Result<Option<Report>> {
        Ok((self.add_up)(&gpu.read_after(|_| {}, &self.buffer).await?))
    }
}

impl Gpu {
    pub(super) async fn plan(
        &self,
        source: Region,
        target: Region,
        options: &Options,
        counting: Counting,
    ) -> Result<Plan> {
        let coding = Coding::between(source.row.encoding, target.row.encoding)?;
        let kernel = |access| Convert::new(coding, options, access, counting);
        let windows = Windows::new(self.limits(), runs(source, target), kernel);
        let mut pipelines = Vec::new();
        for window in windows.iter() {
            pipelines.push(self.pipeline(Kernel::Convert(window.kernel)).await?);
        }
        Ok(Plan { windows, pipelines })
    }
}

/// Call these inside `Gpu::guarded`.
impl Plan {
    /// The commands that convert `input` into `output`, and the tallies that they count into.
    pub fn bind(
        &self,
        gpu: &Gpu,
        [input, output]: [&wgpu::Buffer; 2],
    ) -> Result<(Vec<Command>, Tallies)> {
        let windows = self.windows.clone();
        let add_up = Box::new(move |tallies: &[u8]| windows.report(tallies, STAMP));
        let tallies = Tallies::new(gpu, self.windows.tally_bytes(), add_up);
        Ok((self.bind_with_stamp(gpu, [input, output, &tallies.buffer], STAMP)?, tallies))
    }

    /// The same, with a buffer of tallies that has held others, which had another `stamp`.
    pub fn bind_with_stamp(
        &self,
        gpu: &Gpu,
        [input, output, tallies]: [&wgpu::Buffer; 3],
        stamp: u32,
    ) -> Result<Vec<Command>> {
        let buffers = [("input", input), ("output", output), ("tallies", tallies)];
        let windows = self.windows.iter().zip(&self.pipelines);
        windows
            .map(|(window, pipeline)| {
                pipeline.bind(gpu, &window.dispatch(gpu.limits(), stamp), &buffers)
            })
            .collect()
    }
}
