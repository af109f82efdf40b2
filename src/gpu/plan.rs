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
pub(super) struct Plan {
    pub windows: Windows,
    /// One for each window.
    pipelines: Vec<Arc<Pipeline>>,
}

/// The buffer that a conversion counts into, and the dispatches that write to it.
pub(super) struct Tallies {
    buffer: wgpu::Buffer,
    windows: Windows,
}

impl Tallies {
    /// The report of the last submitted run; `None` if there has been none.
    pub async fn read(&self, gpu: &Gpu) -> Result<Option<Report>> {
        Ok(self.windows.report(&gpu.read_after(|_| {}, &self.buffer).await?, STAMP))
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
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC;
        let buffer = gpu.buffer("halfpipe tallies", self.windows.tally_bytes(), usage);
        let commands = self.bind_with_stamp(gpu, [input, output, &buffer], STAMP)?;
        Ok((commands, Tallies { buffer, windows: self.windows.clone() }))
    }

    /// Like `bind`, but counts into a reused buffer. `stamp` tells the new tallies from the old.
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
