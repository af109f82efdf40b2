//! Levels of a resident texture, beside a plain float shader.

use halfpipe::gpu::{TextureLevels, TextureSlice};
use halfpipe::wgpu::{self, TextureDimension, TextureFormat, TextureUsages};
use halfpipe::{Options, Result, internal};

use crate::gpu::{open, run};
use crate::ordinary;
use crate::race::race;

const SIDE: u32 = 1024;

pub fn resident() -> Result<()> {
    let (gpu, options) = (open()?, Options::default());
    let (device, values) = (gpu.device(), (4 * SIDE * SIDE) as usize);
    let size = wgpu::Extent3d { width: SIDE, height: SIDE, depth_or_array_layers: 1 };
    let plain =
        internal::texture_descriptor(TextureFormat::Rgba16Float, TextureDimension::D2, size);
    let texture = device.create_texture(&wgpu::TextureDescriptor {
        mip_level_count: size.max_mips(TextureDimension::D2),
        usage: plain.usage | TextureUsages::TEXTURE_BINDING | TextureUsages::STORAGE_BINDING,
        ..plain
    });
    let light: Vec<f32> = ordinary::<f32>(values).into_iter().map(f32::abs).collect();
    gpu.write_texture(TextureSlice::new(&texture), &light, 4, &options)?;
    let ours =
        gpu.prepare_levels(TextureSlice::new(&texture), TextureLevels::new(&texture), &options)?;

    let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: None,
        layout: None,
        module: &device.create_shader_module(wgpu::include_wgsl!("four_texels.wgsl")),
        entry_point: None,
        compilation_options: Default::default(),
        cache: None,
    });
    let view = |base_mip_level| {
        let one = wgpu::TextureViewDescriptor {
            base_mip_level,
            mip_level_count: Some(1),
            ..Default::default()
        };
        texture.create_view(&one)
    };
    let bind = |level: u32| {
        let views = [view(level - 1), view(level)];
        let entries = &[0, 1].map(|binding| wgpu::BindGroupEntry {
            binding,
            resource: wgpu::BindingResource::TextureView(&views[binding as usize]),
        });
        let layout = &pipeline.get_bind_group_layout(0);
        device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries })
    };
    let levels: Vec<wgpu::BindGroup> = (1..texture.mip_level_count()).map(bind).collect();
    let peer = |encoder: &mut wgpu::CommandEncoder| {
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(&pipeline);
        for (level, bindings) in (1..).zip(&levels) {
            let workgroups = (SIDE >> level).div_ceil(8);
            pass.set_bind_group(0, bindings, &[]);
            pass.dispatch_workgroups(workgroups, workgroups, 1);
        }
    };
    race(
        &format!("levels of {SIDE} x {SIDE} Rgba16Float, a float shader"),
        values,
        &mut (),
        |()| run(&gpu, |encoder| ours.record(encoder)),
        |()| run(&gpu, peer),
    );
    Ok(())
}
