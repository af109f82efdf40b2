//! Runs a shader that is not one of our kernels, such as one that calls a driver's built-in
//! conversion for comparison.

use super::Gpu;
use super::commands::{Command, record};
use super::kernels::Dispatch;
use super::kernels::convert::WORKGROUP_SIZE;
use super::pipeline::Pipeline;
use crate::blocking::block;
use crate::spec::Result;

/// A shader with one input, one output and workgroups of 128, which no known answers check.
#[allow(missing_debug_implementations, reason = "it is for tests and benchmarks")]
pub struct ForeignShader(pub(super) Command);

impl ForeignShader {
    /// Compiles and binds `source`, for this many `invocations`.
    pub fn new(
        gpu: &Gpu,
        source: &str,
        buffers: [&wgpu::Buffer; 2],
        invocations: u64,
    ) -> Result<Self> {
        block(Self::build(gpu, source, buffers, invocations))
    }

    pub(crate) async fn build(
        gpu: &Gpu,
        source: &str,
        buffers: [&wgpu::Buffer; 2],
        invocations: u64,
    ) -> Result<Self> {
        let workgroups = [invocations.div_ceil(WORKGROUP_SIZE), 1];
        let dispatch = Dispatch { params: Vec::new(), ranges: Vec::new(), workgroups };
        let bind = || {
            let pipeline = Pipeline::new(gpu, source, &[])?;
            let names = pipeline.bindings.iter().map(|binding| binding.name.as_str());
            pipeline.bind(gpu, &dispatch, &names.zip(buffers).collect::<Vec<_>>())
        };
        gpu.guarded(bind).await.map(Self)
    }

    /// Records one dispatch.
    pub fn record(&self, encoder: &mut wgpu::CommandEncoder) {
        record([&self.0], encoder, None);
    }
}
