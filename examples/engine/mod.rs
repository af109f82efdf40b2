//! What an engine would have already: a device, and ways to make and read buffers.
#![allow(dead_code, reason = "each example uses some of it")]

use halfpipe::wgpu::util::DeviceExt;
use halfpipe::wgpu::{self, BufferUsages, TextureUsages};

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const ADVICE: &str = "Unset WGPU_BACKEND, or install a driver (on Debian: apt install \
                      mesa-vulkan-drivers libvulkan1)";

pub struct Engine {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
}

impl Engine {
    /// A device with no optional feature, on the back end that `WGPU_BACKEND` names.
    pub fn start() -> Result<Self> {
        Self::with(wgpu::Features::empty())
    }

    pub fn with(required_features: wgpu::Features) -> Result<Self> {
        let instance =
            wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
        let adapter = wgpu::util::initialize_adapter_from_env_or_default(&instance, None);
        let adapter = pollster::block_on(adapter)
            .map_err(|reason| format!("found no adapter: {reason}. {ADVICE}"))?;
        let required_limits = wgpu::Limits::downlevel_defaults();
        let descriptor =
            wgpu::DeviceDescriptor { required_features, required_limits, ..Default::default() };
        let (device, queue) = pollster::block_on(adapter.request_device(&descriptor))?;
        println!("{} ({})", adapter.get_info().name, adapter.get_info().backend);
        Ok(Self { device, queue })
    }

    pub fn buffer<T: bytemuck::Pod>(&self, values: &[T], usage: BufferUsages) -> wgpu::Buffer {
        self.device.create_buffer_init(&wgpu::util::BufferInitDescriptor {
            label: None,
            contents: bytemuck::cast_slice(values),
            usage: usage | BufferUsages::COPY_SRC | BufferUsages::COPY_DST,
        })
    }

    /// A 2D texture of one level, which can be sampled and copied both ways.
    pub fn texture(&self, format: wgpu::TextureFormat, width: u32, height: u32) -> wgpu::Texture {
        self.device.create_texture(&wgpu::TextureDescriptor {
            label: None,
            size: wgpu::Extent3d { width, height, depth_or_array_layers: 1 },
            mip_level_count: 1,
            sample_count: 1,
            dimension: wgpu::TextureDimension::D2,
            format,
            usage: TextureUsages::TEXTURE_BINDING
                | TextureUsages::COPY_DST
                | TextureUsages::COPY_SRC,
            view_formats: &[],
            texture_binding_view_dimension: None,
        })
    }

    /// Runs `shader` on so many workgroups, with these as bindings 0, 1, and so on.
    pub fn dispatch(
        &self,
        shader: &str,
        resources: &[wgpu::BindingResource<'_>],
        [x, y]: [u32; 2],
    ) {
        let (device, label) = (&self.device, None);
        let source = wgpu::ShaderSource::Wgsl(shader.into());
        let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label,
            layout: None,
            module: &device.create_shader_module(wgpu::ShaderModuleDescriptor { label, source }),
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        });
        let entry = |(binding, resource)| wgpu::BindGroupEntry { binding, resource };
        let entries: &[_] = &(0..).zip(resources.iter().cloned()).map(entry).collect::<Vec<_>>();
        let layout = &pipeline.get_bind_group_layout(0);
        let bindings =
            device.create_bind_group(&wgpu::BindGroupDescriptor { label, layout, entries });
        self.frame(|encoder| {
            let mut pass = encoder.begin_compute_pass(&Default::default());
            pass.set_pipeline(&pipeline);
            pass.set_bind_group(0, &bindings, &[]);
            pass.dispatch_workgroups(x, y, 1);
        });
    }

    pub fn frame(&self, record: impl FnOnce(&mut wgpu::CommandEncoder)) {
        let mut encoder = self.device.create_command_encoder(&Default::default());
        record(&mut encoder);
        self.queue.submit([encoder.finish()]);
    }

    pub fn read<T: bytemuck::Pod>(&self, buffer: &wgpu::Buffer) -> Result<Vec<T>> {
        let staging = self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: buffer.size(),
            usage: BufferUsages::MAP_READ | BufferUsages::COPY_DST,
            mapped_at_creation: false,
        });
        self.frame(|encoder| encoder.copy_buffer_to_buffer(buffer, 0, &staging, 0, None));
        staging.map_async(wgpu::MapMode::Read, .., drop);
        self.device.poll(wgpu::PollType::wait_indefinitely())?;
        let bytes = staging.get_mapped_range(..)?;
        Ok(bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect())
    }
}
