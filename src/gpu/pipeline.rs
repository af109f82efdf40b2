//! Builds a kernel's pipeline, checks it against its known answers, keeps it, and binds it.

use std::collections::HashMap;
use std::num::NonZeroU64;
use std::sync::{Arc, Mutex};

use wgpu::{BufferBindingType, BufferUsages};

use super::Gpu;
use super::buffer::{SCRATCH, Transient};
use super::commands::{Command, record};
use super::kernels::{BufferContents, Dispatch, Kernel, KnownAnswers};
use crate::blocking::block;
use crate::parallel::lock;
use crate::spec::{ErrorKind, Result};

/// The pipelines that have given their known answers.
pub(super) type Cache = Mutex<HashMap<Kernel, Arc<Pipeline>>>;

/// Buffers, by the name of their binding. Those that a kernel does not declare are ignored.
pub(super) type Buffers<'a> = [(&'a str, &'a wgpu::Buffer)];

/// A compiled shader, with the tables that it reads.
pub(super) struct Pipeline {
    compute: wgpu::ComputePipeline,
    layout: wgpu::BindGroupLayout,
    pub bindings: Vec<Binding>,
    tables: Option<wgpu::Buffer>,
}

/// A buffer that a shader declares.
pub(super) struct Binding {
    index: u32,
    pub name: String,
    kind: BufferBindingType,
}

impl Binding {
    /// Reads a line such as `@group(0) @binding(1) var<storage, read> input: array<u32>;`.
    fn parse(line: &str) -> Option<Self> {
        let (index, rest) =
            line.trim().strip_prefix("@group(0) @binding(")?.split_once(") var<")?;
        let (space, rest) = rest.split_once("> ")?;
        let kind = match space {
            "uniform" => BufferBindingType::Uniform,
            storage => BufferBindingType::Storage { read_only: !storage.ends_with("read_write") },
        };
        Some(Self { index: index.parse().ok()?, name: rest.split_once(':')?.0.into(), kind })
    }

    fn is_written(&self) -> bool {
        self.kind == BufferBindingType::Storage { read_only: false }
    }

    fn layout(&self) -> wgpu::BindGroupLayoutEntry {
        let (ty, has_dynamic_offset) = (self.kind, false);
        wgpu::BindGroupLayoutEntry {
            binding: self.index,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset, min_binding_size: None },
            count: None,
        }
    }
}

/// Call these inside `Gpu::guarded`.
impl Pipeline {
    /// Compiles `source`, without running its known answers.
    pub fn new(gpu: &Gpu, source: &str, tables: &[u8]) -> Result<Self> {
        if gpu.limits().max_binding < tables.len() as u64 {
            return Err(gpu.limits_too_small());
        }
        let (device, label) = (gpu.device(), Some("halfpipe"));
        let bindings: Vec<Binding> = source.lines().filter_map(Binding::parse).collect();
        let entries = &bindings.iter().map(Binding::layout).collect::<Vec<_>>();
        let layout =
            device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label, entries });
        // FXC is very slow to compile the zeroing of a large array, so a shader can opt out with
        // this comment.
        let zeroes = !source.contains("// workgroup memory is written before it is read");
        let source = wgpu::ShaderSource::Wgsl(source.into());
        let compute = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label,
            layout: Some(&device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
                label,
                bind_group_layouts: &[Some(&layout)],
                ..Default::default()
            })),
            module: &device.create_shader_module(wgpu::ShaderModuleDescriptor { label, source }),
            entry_point: Some("main"),
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: zeroes,
                ..Default::default()
            },
            cache: None,
        });
        let upload = || gpu.buffer_with("halfpipe tables", tables, BufferUsages::STORAGE);
        let tables = (!tables.is_empty()).then(upload).transpose()?;
        Ok(Self { compute, layout, bindings, tables })
    }

    /// The command that runs `dispatch` on `buffers`.
    pub fn bind(&self, gpu: &Gpu, dispatch: &Dispatch, buffers: &Buffers<'_>) -> Result<Command> {
        Ok(self.command(self.bind_group(gpu, dispatch, buffers)?, dispatch.workgroups))
    }

    /// The bind group alone, for a caller that reuses it in several commands.
    pub fn bind_group(
        &self,
        gpu: &Gpu,
        dispatch: &Dispatch,
        buffers: &Buffers<'_>,
    ) -> Result<wgpu::BindGroup> {
        let params = gpu.buffer_with("halfpipe params", &dispatch.params, BufferUsages::UNIFORM)?;
        let own =
            [("params", &params)].into_iter().chain(self.tables.iter().map(|it| ("tables", it)));
        // wgpu reports a binding that gets no buffer.
        let entry = |(name, buffer): (&str, _)| {
            let binding = self.bindings.iter().find(|binding| binding.name == name)?.index;
            let range = dispatch.ranges.iter().find(|(ranged, _)| *ranged == name);
            let (offset, size) =
                range.map_or((0, None), |(_, it)| (it.start, NonZeroU64::new(it.end - it.start)));
            let resource =
                wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer, offset, size });
            Some(wgpu::BindGroupEntry { binding, resource })
        };
        let entries = &own.chain(buffers.iter().copied()).filter_map(entry).collect::<Vec<_>>();
        let (label, layout) = (Some("halfpipe"), &self.layout);
        Ok(gpu.device().create_bind_group(&wgpu::BindGroupDescriptor { label, layout, entries }))
    }

    /// The command that runs `workgroups` on a bind group from `bind_group`.
    pub fn command(&self, bindings: wgpu::BindGroup, workgroups: [u64; 2]) -> Command {
        Command::Dispatch { pipeline: self.compute.clone(), bindings, workgroups }
    }
}

impl Gpu {
    /// The pipeline of `kernel`. The first call builds it, and waits for its known answers.
    pub(super) async fn pipeline(&self, kernel: Kernel) -> Result<Arc<Pipeline>> {
        let cached = lock(&self.shared.pipelines).get(&kernel).cloned();
        match cached {
            Some(pipeline) => Ok(pipeline),
            None => Box::pin(self.build_checked(kernel, &kernel.describe().source())).await,
        }
    }

    /// Builds `source`, and keeps it as the pipeline of `kernel` if it gives the known answers.
    async fn build_checked(&self, kernel: Kernel, source: &str) -> Result<Arc<Pipeline>> {
        let pipeline =
            self.guarded(|| Pipeline::new(self, source, kernel.describe().tables())).await?;
        let KnownAnswers { buffers, dispatches, failure } =
            kernel.describe().known_answers(self.limits());
        if let Some(failure) = failure(self.run_on(&pipeline, buffers, &dispatches).await?) {
            let what = format!("is refused, because it fails the known-answer check: {failure}");
            return Err(self.diagnose(self.fault(ErrorKind::AdapterRefused, what)).await);
        }
        let pipeline = Arc::new(pipeline);
        lock(&self.shared.pipelines).insert(kernel, Arc::clone(&pipeline));
        Ok(pipeline)
    }

    /// Runs `dispatches` on buffers with these `contents`, and reads those that `pipeline` writes.
    async fn run_on(
        &self,
        pipeline: &Pipeline,
        contents: BufferContents,
        dispatches: &[Dispatch],
    ) -> Result<BufferContents> {
        if contents.values().any(|bytes| bytes.len() as u64 > self.limits().max_buffer) {
            return Err(self.limits_too_small());
        }
        let upload = |(&name, bytes): (&&'static str, &Vec<u8>)| {
            Ok((name, Transient(self.buffer_with("halfpipe known answers", bytes, SCRATCH)?)))
        };
        let buffers: Vec<_> = self.guarded(|| contents.iter().map(upload).collect()).await?;
        let named: Vec<_> = buffers.iter().map(|(name, buffer)| (*name, &buffer.0)).collect();
        let bind = |dispatch| pipeline.bind(self, dispatch, &named);
        let mut commands: Vec<_> = self.guarded(|| dispatches.iter().map(bind).collect()).await?;

        let mut written = BufferContents::new();
        for &(name, buffer) in &named {
            if pipeline.bindings.iter().any(|binding| binding.name == name && binding.is_written())
            {
                // The commands are submitted with the first read.
                let commands = std::mem::take(&mut commands);
                let read = self.read_after(|encoder| _ = record(&commands, encoder, None), buffer);
                written.insert(name, read.await?);
            }
        }
        Ok(written)
    }
}

/// Builds `source` in place of the code of `kernel`, so that a test can imitate a driver that
/// miscompiles it.
pub fn build_checked(gpu: &Gpu, kernel: Kernel, source: &str) -> Result<()> {
    block(gpu.build_checked(kernel, source)).map(drop)
}
