//! The plain shaders that benchmarks measure our kernels against.

use wgpu::{TextureDimension, TextureFormat, TextureUsages};

use super::Gpu;
use super::commands::Command;
use super::foreign::ForeignShader;
use super::resident::Conversion;
use super::version::texture_descriptor;
use crate::blocking::block;
use crate::spec::{Counting, Result};

/// Copies `source` to `target` in a shader. Their size is a multiple of 32 bytes.
pub fn bare_move(gpu: &Gpu, source: &wgpu::Buffer, target: &wgpu::Buffer) -> Result<Conversion> {
    let shader =
        ForeignShader::new(gpu, shader!("tools/move"), [source, target], source.size() / 32)?;
    Ok(conversion(gpu, vec![shader.0]))
}

/// Square `layers` with all their levels, which [`float_levels`] can fill.
pub fn texture_with_levels(
    gpu: &Gpu,
    format: TextureFormat,
    side: u32,
    layers: u32,
) -> Result<wgpu::Texture> {
    let size = wgpu::Extent3d { width: side, height: side, depth_or_array_layers: layers };
    let plain = texture_descriptor(format, TextureDimension::D2, size);
    let descriptor = wgpu::TextureDescriptor {
        mip_level_count: size.max_mips(TextureDimension::D2),
        usage: plain.usage | TextureUsages::TEXTURE_BINDING | TextureUsages::STORAGE_BINDING,
        ..plain
    };
    block(gpu.guarded(|| Ok(gpu.device().create_texture(&descriptor))))
}

/// Makes the levels of an `Rgba16Float` or `Rgba32Float` texture as an engine would: each texel is
/// the float mean of four in the rounded level above, and the driver rounds it.
pub fn float_levels(gpu: &Gpu, texture: &wgpu::Texture) -> Result<Conversion> {
    let (device, format) = (gpu.device(), format!("{:?}", texture.format()).to_lowercase());
    let source = wgpu::ShaderSource::Wgsl(
        shader!("tools/four_texels").replace("rgba16float", &format).into(),
    );
    let view = |level: u32, layer: u32| {
        texture.create_view(&wgpu::TextureViewDescriptor {
            dimension: Some(wgpu::TextureViewDimension::D2),
            base_mip_level: level,
            mip_level_count: Some(1),
            base_array_layer: layer,
            array_layer_count: Some(1),
            ..Default::default()
        })
    };
    block(gpu.guarded(|| {
        let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &device
                .create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source }),
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        });
        let (layout, mut commands) = (&pipeline.get_bind_group_layout(0), Vec::new());
        for level in 1..texture.mip_level_count() {
            for layer in 0..texture.depth_or_array_layers() {
                let views = [view(level - 1, layer), view(level, layer)];
                let entries = &[0, 1].map(|binding| wgpu::BindGroupEntry {
                    binding,
                    resource: wgpu::BindingResource::TextureView(&views[binding as usize]),
                });
                let bindings = device.create_bind_group(&wgpu::BindGroupDescriptor {
                    label: None,
                    layout,
                    entries,
                });
                let workgroups = [u64::from(texture.width() >> level).div_ceil(8); 2];
                commands.push(Command::Dispatch {
                    pipeline: pipeline.clone(),
                    bindings,
                    workgroups,
                });
            }
        }
        Ok(conversion(gpu, commands))
    }))
}

fn conversion(gpu: &Gpu, commands: Vec<Command>) -> Conversion {
    Conversion {
        gpu: gpu.clone(),
        counting: Counting::Off,
        parts: vec![commands],
        tallies: Vec::new(),
    }
}
