//! Uploads RGB f32 pixels into an `Rgba16Float` texture, and reads them back.

mod engine;

use halfpipe::gpu::{Gpu, TextureSlice};
use halfpipe::{Options, Overflow, wgpu};

fn main() -> engine::Result<()> {
    let engine = engine::Engine::start()?;
    let texture = engine.texture(wgpu::TextureFormat::Rgba16Float, 3, 2);
    let mut sky = [[0.25f32, 0.5, 2.0]; 6];
    sky[4] = [90_000.0, 80_000.0, 60_000.0];

    let gpu = Gpu::from_device(&engine.device, &engine.queue);
    let options = Options::default().overflow(Overflow::Saturate);
    let report = gpu.write_texture(TextureSlice::new(&texture), sky.as_flattened(), 3, &options)?;
    assert_eq!(report.overflowed, 2);

    let mut pixels = [[0.0f32; 4]; 6];
    gpu.read_texture(TextureSlice::new(&texture), pixels.as_flattened_mut(), &options)?;
    assert_eq!(pixels[5], [0.25, 0.5, 2.0, 1.0]);
    assert_eq!(pixels[4], [65_504.0, 65_504.0, 60_000.0, 1.0]);
    println!("the sun is {:?}; {} values were saturated", pixels[4], report.overflowed);
    Ok(())
}
