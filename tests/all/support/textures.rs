//! Makes textures and reads them, by wgpu alone.

use halfpipe::gpu::Gpu;
use halfpipe::wgpu::{self, TextureDimension, TextureFormat, TextureUsages};

use super::gpus::{buffer, read_after};

pub const BOTH: TextureUsages = TextureUsages::COPY_SRC.union(TextureUsages::COPY_DST);
pub const ALL: TextureUsages = BOTH.union(TextureUsages::TEXTURE_BINDING);

/// A 2D texture or an array, with two levels if it is large enough.
pub fn texture(
    gpu: &Gpu,
    format: TextureFormat,
    [width, height, layers]: [u32; 3],
    usage: TextureUsages,
) -> wgpu::Texture {
    let size = wgpu::Extent3d { width, height, depth_or_array_layers: layers };
    gpu.device().create_texture(&wgpu::TextureDescriptor {
        mip_level_count: size.max_mips(TextureDimension::D2).min(2),
        usage,
        ..halfpipe::internal::texture_descriptor(format, TextureDimension::D2, size)
    })
}

/// The bytes of one layer of one level, with no gap between rows.
pub fn texels(gpu: &Gpu, texture: &wgpu::Texture, level: u32, layer: u32) -> Vec<u8> {
    let format = texture.format();
    let size = texture.size().mip_level_size(level, TextureDimension::D2).physical_size(format);
    let (block_width, block_height) = format.block_dimensions();
    let row = size.width / block_width * format.block_copy_size(None).unwrap();
    let pitch = row.next_multiple_of(256);
    let copy = buffer(gpu, &vec![0xff; (pitch * size.height / block_height) as usize]);
    let layout =
        wgpu::TexelCopyBufferLayout { offset: 0, bytes_per_row: Some(pitch), rows_per_image: None };
    let origin = wgpu::Origin3d { x: 0, y: 0, z: layer };
    let source = wgpu::TexelCopyTextureInfo { mip_level: level, origin, ..texture.as_image_copy() };
    let bytes = read_after(gpu, &copy, |encoder| {
        encoder.copy_texture_to_buffer(
            source,
            wgpu::TexelCopyBufferInfo { buffer: &copy, layout },
            wgpu::Extent3d { depth_or_array_layers: 1, ..size },
        );
    });
    bytes.chunks(pitch as usize).flat_map(|padded| &padded[..row as usize]).copied().collect()
}

/// Red, green and blue of each texel of a level, as the driver decodes them.
pub fn sampled(gpu: &Gpu, texture: &wgpu::Texture, level: u32) -> Vec<[f32; 3]> {
    let (device, [width, height]) =
        (gpu.device(), [texture.width(), texture.height()].map(|side| (side >> level).max(1)));
    let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: None,
        layout: None,
        module: &device
            .create_shader_module(wgpu::include_wgsl!("../../../examples/engine/load.wgsl")),
        entry_point: None,
        compilation_options: Default::default(),
        cache: None,
    });
    let colours = buffer(gpu, &vec![0xff; (16 * width * height) as usize]);
    let view = texture
        .create_view(&wgpu::TextureViewDescriptor { base_mip_level: level, ..Default::default() });
    let entries =
        [(0, wgpu::BindingResource::TextureView(&view)), (1, colours.as_entire_binding())]
            .map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource });
    let layout = &pipeline.get_bind_group_layout(0);
    let bindings = device.create_bind_group(&wgpu::BindGroupDescriptor {
        label: None,
        layout,
        entries: &entries,
    });
    let bytes = read_after(gpu, &colours, |encoder| {
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(&pipeline);
        pass.set_bind_group(0, &bindings, &[]);
        pass.dispatch_workgroups(width, height, 1);
    });
    bytes.chunks(16).map(|texel| bytemuck::pod_read_unaligned(&texel[..12])).collect()
}

/// A texture for `sampled` whose largest level has these `bytes`.
pub fn filled(
    gpu: &Gpu,
    format: TextureFormat,
    [width, height]: [u32; 2],
    bytes: &[u8],
) -> wgpu::Texture {
    let texture = texture(gpu, format, [width, height, 1], ALL);
    let bytes_per_row = Some(bytes.len() as u32 / (height / format.block_dimensions().1));
    let layout = wgpu::TexelCopyBufferLayout { offset: 0, bytes_per_row, rows_per_image: None };
    gpu.queue().write_texture(texture.as_image_copy(), bytes, layout, texture.size());
    texture
}
