//! Scaled floats on a GPU: between the caller's buffers, and to and from the host.

mod dequantize;
mod quantize;
mod resident;

use std::collections::HashMap;
use std::sync::Arc;

use super::Gpu;
use super::commands::Command;
use super::kernels::Kernel;
use super::kernels::scaled::{KernelCall, ScaledKernel, most_values};
use super::pipeline::{Buffers, Pipeline};
use super::ring::CHUNK_BYTES;
use crate::spec::Result;

/// The pipelines of some kernel calls. They are built beforehand, because binding cannot wait for a
/// GPU.
#[derive(Default)]
struct Pipelines(HashMap<ScaledKernel, Arc<Pipeline>>);

impl Pipelines {
    /// Builds the pipelines of `steps` that are not built yet.
    async fn add(&mut self, gpu: &Gpu, steps: &[KernelCall]) -> Result<()> {
        for &(kernel, _) in steps {
            self.0.insert(kernel, gpu.pipeline(Kernel::Scaled(kernel)).await?);
        }
        Ok(())
    }

    /// The commands for `steps`, which have been added. Call this inside `Gpu::guarded`.
    fn bind(&self, gpu: &Gpu, steps: &[KernelCall], buffers: &Buffers<'_>) -> Result<Vec<Command>> {
        steps.iter().map(|(kernel, dispatch)| self.0[kernel].bind(gpu, dispatch, buffers)).collect()
    }
}

impl Gpu {
    /// The values of a chunk of the ring, if each takes `bytes` on the chunk's wider side.
    fn chunk_values(&self, bytes: usize) -> Result<usize> {
        let most = most_values(self.limits(), bytes).ok_or_else(|| self.limits_too_small())?;
        Ok(most.min(CHUNK_BYTES as usize / bytes / 128 * 128))
    }

    /// Turns `None`, which means that the device's limits are too small, into an error.
    fn within_limits<T>(&self, steps: Option<T>) -> Result<T> {
        steps.ok_or_else(|| self.limits_too_small())
    }
}
