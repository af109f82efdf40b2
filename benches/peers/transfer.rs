//! Between the host and the caller's buffers and textures, beside wgpu's own copies of the host's
//! bytes, which convert nothing.

use halfpipe::Format::F16;
use halfpipe::gpu::{Gpu, TextureSlice};
use halfpipe::wgpu::{self, TextureDimension, TextureFormat};
use halfpipe::{Options, Result, internal};

use crate::gpu::{VALUES, open, run};
use crate::ordinary;
use crate::race::race;

const SIDE: u32 = (VALUES as u32 / 4).isqrt();

pub fn all() -> Result<()> {
    let (gpu, options) = (open()?, Options::default());
    let floats = &mut ordinary::<f32>(VALUES)[..];
    let halves = internal::storage(&gpu, &vec![0; 2 * VALUES])?;
    let plain = internal::storage(&gpu, &vec![0; 4 * VALUES])?;
    let [short, long] = [TextureFormat::Rgba16Float, TextureFormat::Rgba32Float]
        .map(|format| texture(&gpu, format));
    let write_buffer = |floats: &mut [f32]| {
        gpu.queue().write_buffer(&plain, 0, bytemuck::cast_slice(floats));
        run(&gpu, |_| {});
    };
    let write_texture = |floats: &mut [f32]| {
        let layout =
            wgpu::TexelCopyBufferLayout { bytes_per_row: Some(16 * SIDE), ..Default::default() };
        gpu.queue().write_texture(
            long.as_image_copy(),
            bytemuck::cast_slice(floats),
            layout,
            long.size(),
        );
        run(&gpu, |_| {});
    };
    let slice = TextureSlice::new(&short);
    let mut beside =
        |label: &str, ours: &dyn Fn(&mut [f32]) -> Result<_>, peer: &dyn Fn(&mut [f32])| {
            let ours = |floats: &mut [f32]| _ = ours(floats).expect("the GPU works");
            race(&format!("{VALUES} values, {label}"), VALUES, floats, ours, peer);
        };
    beside(
        "upload, Queue::write_buffer",
        &|floats| gpu.upload(floats, &halves, 0, F16, &options),
        &write_buffer,
    );
    beside(
        "download, Queue::write_buffer",
        &|floats| gpu.download(&halves, 0, F16, floats, &options),
        &write_buffer,
    );
    beside(
        "write_texture, Queue::write_texture",
        &|floats| gpu.write_texture(slice, floats, 4, &options),
        &write_texture,
    );
    beside(
        "read_texture, Queue::write_texture",
        &|floats| gpu.read_texture(slice, floats, &options),
        &write_texture,
    );
    Ok(())
}

fn texture(gpu: &Gpu, format: TextureFormat) -> wgpu::Texture {
    let size = wgpu::Extent3d { width: SIDE, height: SIDE, depth_or_array_layers: 1 };
    gpu.device().create_texture(&internal::texture_descriptor(format, TextureDimension::D2, size))
}
