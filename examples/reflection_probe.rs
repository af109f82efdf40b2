//! Encodes a half-float texture as BC6H within a frame, and has the driver sample the result.

mod engine;

use halfpipe::Options;
use halfpipe::gpu::{Gpu, TextureSlice};
use halfpipe::wgpu::{self, BufferUsages, TextureFormat};

const SIDE: u32 = 64;

fn main() -> engine::Result<()> {
    // It is the texture that needs this feature, and not the encoder.
    let engine = engine::Engine::with(wgpu::Features::TEXTURE_COMPRESSION_BC)?;
    let rendered = engine.texture(TextureFormat::Rgba16Float, SIDE, SIDE);
    let probe = engine.texture(TextureFormat::Bc6hRgbUfloat, SIDE, SIDE);

    // Once.
    let (gpu, options) = (Gpu::from_device(&engine.device, &engine.queue), Options::default());
    let encode =
        gpu.prepare_texture(TextureSlice::new(&rendered), TextureSlice::new(&probe), &options)?;

    // This stands in for rendering: a glow that spans ten stops.
    let glow = |at: u32| (((at % SIDE) as f32).hypot((at / SIDE) as f32) / -9.0).exp2();
    let light: Vec<[f32; 3]> =
        (0..SIDE * SIDE).map(|at| [90.0, 60.0, 20.0].map(|peak| peak * glow(at))).collect();
    gpu.write_texture(TextureSlice::new(&rendered), light.as_flattened(), 3, &options)?;

    // Whenever the probe has changed. Nothing comes back to the host.
    engine.frame(|encoder| encode.record(encoder));

    let seen = engine.buffer(&vec![[0f32; 4]; light.len()], BufferUsages::STORAGE);
    let view = probe.create_view(&Default::default());
    let resources = [wgpu::BindingResource::TextureView(&view), seen.as_entire_binding()];
    engine.dispatch(include_str!("engine/load.wgsl"), &resources, [SIDE; 2]);
    let seen = engine.read::<[f32; 4]>(&seen)?;
    let pairs = light.iter().zip(&seen).flat_map(|(light, seen)| light.iter().zip(seen));
    let worst = pairs.map(|(light, seen)| (seen / light).log2().abs()).fold(0.0, f32::max);
    assert!(worst < 0.1, "the driver sees a texel {worst} stops off");
    println!("an eighth of the bytes, and no texel is more than {worst:.3} stops off");
    Ok(())
}
