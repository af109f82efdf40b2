//! A reflection probe: each frame renders into a half-float cube, and records its levels, a specular
//! cube of BC6H and a diffuse cube in Bevy's own encoder. Only the check afterwards reads anything back.

use bevy::prelude::*;
use bevy::render::RenderApp;
use bevy::render::renderer::{
    RenderContext, RenderDevice, RenderGraph, RenderGraphSystems, RenderQueue,
};
use halfpipe::gpu::{Conversion, Gpu, TextureLevels, TextureSlice};
use halfpipe::wgpu::{self, TextureFormat, TextureUsages};
use halfpipe::{
    Converter, Device, Format, HostImage, Lighting, Options, Packing, Specular, TextureOptions,
};

const SIDE: u32 = 64;
const DIFFUSE_SIDE: u32 = 16;
const FRAMES: u32 = 3;

#[derive(Resource)]
struct Probe {
    pipeline: wgpu::RenderPipeline,
    faces: Vec<wgpu::TextureView>,
    /// The levels of the rendered cube itself, the specular cube and the diffuse one.
    conversions: [Conversion; 3],
}

fn draw_probe(mut context: RenderContext, probe: Res<Probe>, mut triangle: Local<u32>) {
    let encoder = context.command_encoder();
    for view in &probe.faces {
        let (depth_slice, resolve_target, ops) = default();
        let attachment = wgpu::RenderPassColorAttachment { view, depth_slice, resolve_target, ops };
        let color_attachments = &[Some(attachment)];
        let mut pass = encoder
            .begin_render_pass(&wgpu::RenderPassDescriptor { color_attachments, ..default() });
        pass.set_pipeline(&probe.pipeline);
        pass.draw(3 * *triangle..3 * *triangle + 3, 0..1);
        *triangle += 1;
    }
    probe.conversions.iter().for_each(|conversion| conversion.record(encoder));
}

pub fn run() -> Result {
    let mut app = crate::start(|_: &mut App| {});
    let device = app.world().resource::<RenderDevice>().wgpu_device().clone();
    let gpu = Gpu::from_device(&device, app.world().resource::<RenderQueue>());
    let glossy = Lighting::Specular(Specular::Gltf);
    let rendered = cube(&device, TextureFormat::Rgba16Float, SIDE, SIDE.ilog2() + 1);
    let specular = cube(&device, TextureFormat::Bc6hRgbUfloat, SIDE, glossy.levels(SIDE));
    let diffuse = cube(&device, TextureFormat::Rgb9e5Ufloat, DIFFUSE_SIDE, 1);

    let (source, options) = (TextureSlice::new(&rendered), &Options::default());
    let conversions = [
        gpu.prepare_levels(source, TextureLevels::new(&rendered).cube(), options)?,
        gpu.prepare_lighting(source, &specular, glossy, options)?,
        gpu.prepare_lighting(source, &diffuse, Lighting::Diffuse, options)?,
    ];
    let faces = (0..6).map(|face| face_view(&rendered, face)).collect();
    app.sub_app_mut(RenderApp)
        .insert_resource(Probe { pipeline: scene(&device), faces, conversions })
        .add_systems(RenderGraph, draw_probe.in_set(RenderGraphSystems::Render));

    let (cpu, mut before) = (Converter::new(Device::Cpu)?, Vec::new());
    for frame in 0..FRAMES {
        app.update();
        let halves = read_back(&gpu, &rendered)?;
        let largest = &halves[..(6 * SIDE * SIDE * 8) as usize];
        let image = HostImage::from_bytes(largest, Format::F16, SIDE, SIDE, 4).layers(6);
        if halves == before || largest.iter().all(|&byte| byte == 0) {
            return Err(format!("frame {frame} drew nothing new").into());
        }
        let of_side = |side| TextureOptions::default().cube(Some(side));
        for (texture, wanted) in [
            (&rendered, of_side(SIDE).mips(true)),
            (&specular, of_side(SIDE).specular(Specular::Gltf).pack(Packing::Bc6h)),
            (&diffuse, of_side(DIFFUSE_SIDE).diffuse(true).pack(Packing::Rgb9e5)),
        ] {
            if read_back(&gpu, texture)? != cpu.make_texture(image, &wanted)?.bytes {
                return Err(format!("frame {frame} differs from the CPU: {wanted:?}").into());
            }
        }
        before = halves;
    }
    println!("{FRAMES} frames of levels and lighting equal the CPU's");
    Ok(())
}

fn cube(device: &wgpu::Device, format: TextureFormat, side: u32, levels: u32) -> wgpu::Texture {
    let is_drawn = format == TextureFormat::Rgba16Float;
    let usage = if is_drawn { TextureUsages::RENDER_ATTACHMENT } else { TextureUsages::empty() };
    device.create_texture(&wgpu::TextureDescriptor {
        label: None,
        size: wgpu::Extent3d { width: side, height: side, depth_or_array_layers: 6 },
        mip_level_count: levels,
        sample_count: 1,
        dimension: wgpu::TextureDimension::D2,
        format,
        usage: usage
            | TextureUsages::TEXTURE_BINDING
            | TextureUsages::COPY_SRC
            | TextureUsages::COPY_DST,
        view_formats: &[],
    })
}

fn face_view(cube: &wgpu::Texture, face: u32) -> wgpu::TextureView {
    cube.create_view(&wgpu::TextureViewDescriptor {
        dimension: Some(wgpu::TextureViewDimension::D2),
        mip_level_count: Some(1),
        base_array_layer: face,
        array_layer_count: Some(1),
        ..default()
    })
}

fn scene(device: &wgpu::Device) -> wgpu::RenderPipeline {
    let module = &device.create_shader_module(wgpu::include_wgsl!("../../engine/probe.wgsl"));
    device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
        label: None,
        layout: None,
        vertex: wgpu::VertexState {
            module,
            entry_point: None,
            compilation_options: default(),
            buffers: &[],
        },
        fragment: Some(wgpu::FragmentState {
            module,
            entry_point: None,
            compilation_options: default(),
            targets: &[Some(TextureFormat::Rgba16Float.into())],
        }),
        primitive: default(),
        depth_stencil: None,
        multisample: default(),
        multiview_mask: None,
        cache: None,
    })
}

/// Every level of `cube`, with no padding. Bevy's own read-back takes only the largest.
fn read_back(gpu: &Gpu, cube: &wgpu::Texture) -> Result<Vec<u8>> {
    let (format, mut bytes) = (cube.format(), Vec::new());
    for mip_level in 0..cube.mip_level_count() {
        let size = cube.size().mip_level_size(mip_level, cube.dimension()).physical_size(format);
        let blocks = size.width / format.block_dimensions().0;
        let row = blocks * format.block_copy_size(None).ok_or("the format cannot be copied")?;
        let pitch = row.next_multiple_of(wgpu::COPY_BYTES_PER_ROW_ALIGNMENT);
        let buffer = &gpu.device().create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: (6 * blocks * pitch).into(),
            usage: wgpu::BufferUsages::MAP_READ | wgpu::BufferUsages::COPY_DST,
            mapped_at_creation: false,
        });
        let (bytes_per_row, rows_per_image) = (Some(pitch), Some(blocks));
        let layout = wgpu::TexelCopyBufferLayout { offset: 0, bytes_per_row, rows_per_image };
        let source = wgpu::TexelCopyTextureInfo { mip_level, ..cube.as_image_copy() };
        let mut encoder = gpu.device().create_command_encoder(&default());
        encoder.copy_texture_to_buffer(source, wgpu::TexelCopyBufferInfo { buffer, layout }, size);
        gpu.queue().submit([encoder.finish()]);
        buffer.map_async(wgpu::MapMode::Read, .., drop);
        gpu.device().poll(wgpu::PollType::wait_indefinitely())?;
        let padded = buffer.get_mapped_range(..)?;
        bytes.extend(padded.chunks(pitch as usize).flat_map(|padded| &padded[..row as usize]));
    }
    Ok(bytes)
}
