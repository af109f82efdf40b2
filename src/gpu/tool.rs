//! Runs a shader that is no conversion of ours, such as a driver's built-in to compare with.

use super::Gpu;
use super::kernel::WORKGROUP_SIZE;
use super::pipeline::record_pass;
use crate::blocking::block;
use crate::spec::Result;

/// A shader with one input, one output and workgroups of our size.
#[derive(Debug)]
pub struct Tool {
    pipeline: wgpu::ComputePipeline,
    bindings: wgpu::BindGroup,
    workgroups: u64,
}

impl Tool {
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
        gpu.guarded(|| {
            let pipeline = gpu.compile(source, None);
            let buffers = buffers.map(wgpu::Buffer::as_entire_buffer_binding);
            let bindings = gpu.bind(&pipeline.get_bind_group_layout(0), buffers);
            Ok(Self { pipeline, bindings, workgroups: invocations.div_ceil(WORKGROUP_SIZE) })
        })
        .await
    }

    /// Records one dispatch.
    pub fn record(&self, encoder: &mut wgpu::CommandEncoder) {
        record_pass(encoder, None, [(&self.pipeline, &self.bindings, [self.workgroups, 1])]);
    }
}
