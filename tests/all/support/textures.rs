//! Makes textures and reads them, by wgpu alone.

use halfpipe::gpu::Gpu;
use halfpipe::wgpu::{self, TextureDimension, TextureFormat, TextureUsages};

use super::gpus::{buffer, read_after};

pub const BOTH: TextureUsages = TextureUsages::COPY_SRC.union(TextureUsages::COPY_DST);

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
