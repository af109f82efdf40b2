//! Builds pipelines, binds buffers to them, and records them.

use std::collections::HashMap;
use std::sync::Mutex;

use wgpu::{BufferBindingType, BufferUsages};

use super::Gpu;
use super::kernel::Kernel;
use crate::parallel::lock;
use crate::spec::Result;

#[derive(Default)]
pub(super) struct Cache {
    common: Mutex<Option<Common>>,
    /// Those that have given the known answers.
    pub checked: Mutex<HashMap<Kernel, Pipeline>>,
    pub encoder: Mutex<Option<Program>>,
}

/// What all pipelines share.
#[derive(Clone)]
struct Common {
    layout: wgpu::BindGroupLayout,
    tables: wgpu::Buffer,
}

/// A compiled shader, with the tables that it reads.
#[derive(Clone)]
pub(super) struct Program {
    pub compute: wgpu::ComputePipeline,
    tables: wgpu::Buffer,
    layout: wgpu::BindGroupLayout,
}

#[derive(Clone)]
pub(super) struct Pipeline {
    pub kernel: Kernel,
    pub program: Program,
}

impl Program {
    pub fn with_tables(self, tables: wgpu::Buffer) -> Self {
        Self { tables, ..self }
    }

    /// Binds the parameters, the input, the output and the tallies. Every kernel's pipeline on the
    /// device accepts the result.
    pub fn bind(&self, gpu: &Gpu, buffers: [wgpu::BufferBinding<'_>; 4]) -> wgpu::BindGroup {
        let buffers = buffers.into_iter().chain([self.tables.as_entire_buffer_binding()]);
        gpu.bind(&self.layout, buffers)
    }
}

impl Gpu {
    /// Builds `source`, which is yet to be checked.
    pub(super) async fn build(&self, source: &str) -> Result<Program> {
        let known = lock(&self.shared.pipelines.common).clone();
        let common = match known {
            Some(common) => common,
            None => {
                let made = self.guarded(|| self.common()).await?;
                lock(&self.shared.pipelines.common).get_or_insert(made).clone()
            }
        };
        let compute = self.guarded(|| Ok(self.compile(source, Some(&common.layout)))).await?;
        Ok(Program { compute, tables: common.tables, layout: common.layout })
    }

    fn common(&self) -> Result<Common> {
        let storage = |read_only| BufferBindingType::Storage { read_only };
        let types = [
            BufferBindingType::Uniform,
            storage(true),
            storage(false),
            storage(false),
            storage(true),
        ];
        let entry = |(binding, ty)| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
            count: None,
        };
        let entries: Vec<_> = (0..).zip(types).map(entry).collect();
        let descriptor =
            wgpu::BindGroupLayoutDescriptor { label: Some("halfpipe"), entries: &entries };
        let tables = tables();
        if self.max_binding() < tables.len() as u64 {
            return Err(self.limits_too_small());
        }
        Ok(Common {
            layout: self.device().create_bind_group_layout(&descriptor),
            tables: self.buffer_with("halfpipe tables", tables, BufferUsages::STORAGE)?,
        })
    }

    pub(super) fn compile(
        &self,
        source: &str,
        bindings: Option<&wgpu::BindGroupLayout>,
    ) -> wgpu::ComputePipeline {
        let (device, label) = (self.device(), Some("halfpipe"));
        let source = wgpu::ShaderSource::Wgsl(source.into());
        let layout = bindings.map(|bindings| {
            device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
                label,
                bind_group_layouts: &[Some(bindings)],
                ..Default::default()
            })
        });
        device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label,
            layout: layout.as_ref(),
            module: &device.create_shader_module(wgpu::ShaderModuleDescriptor { label, source }),
            entry_point: Some("main"),
            compilation_options: Default::default(),
            cache: None,
        })
    }

    /// Binds `buffers` as bindings 0, 1, and so on.
    pub(super) fn bind<'a>(
        &self,
        layout: &wgpu::BindGroupLayout,
        buffers: impl IntoIterator<Item = wgpu::BufferBinding<'a>>,
    ) -> wgpu::BindGroup {
        let entry = |(binding, buffer)| wgpu::BindGroupEntry {
            binding,
            resource: wgpu::BindingResource::Buffer(buffer),
        };
        let entries: Vec<_> = (0..).zip(buffers).map(entry).collect();
        let descriptor =
            wgpu::BindGroupDescriptor { label: Some("halfpipe"), layout, entries: &entries };
        self.device().create_bind_group(&descriptor)
    }
}

/// Records one compute pass of (pipeline, bindings, workgroups across and down).
pub(super) fn record_pass<'a>(
    encoder: &mut wgpu::CommandEncoder,
    timestamp_writes: Option<wgpu::ComputePassTimestampWrites<'_>>,
    calls: impl IntoIterator<Item = (&'a wgpu::ComputePipeline, &'a wgpu::BindGroup, [u64; 2])>,
) {
    let descriptor = wgpu::ComputePassDescriptor { label: Some("halfpipe"), timestamp_writes };
    let mut pass = encoder.begin_compute_pass(&descriptor);
    for (pipeline, bindings, [across, down]) in calls {
        pass.set_pipeline(pipeline);
        pass.set_bind_group(0, bindings, &[]);
        pass.dispatch_workgroups(across as u32, down as u32, 1);
    }
}

/// The tables that the table method binds.
pub fn tables() -> &'static [u8] {
    bytemuck::bytes_of(&crate::cpu::table::TABLES)
}
