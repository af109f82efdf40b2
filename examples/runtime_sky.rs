//! A game that loads a panorama at run time makes its cube, with levels, and touches no file.

mod engine;

use halfpipe::gpu::{Gpu, TextureSlice};
use halfpipe::wgpu::util::{DeviceExt, TextureDataOrder};
use halfpipe::{Converter, Device, HostImage, Options, Packing, TextureOptions, wgpu};

const WIDTH: u32 = 256;
const HEIGHT: u32 = 128;

fn main() -> engine::Result<()> {
    let engine = engine::Engine::start()?;
    // This stands in for a decoded picture: a bright sky over dark ground.
    let pixel = |at: u32| if at / WIDTH < HEIGHT / 2 { [2.0, 4.0, 8.0] } else { [0.25; 3] };
    let pixels: Vec<f32> = (0..WIDTH * HEIGHT).flat_map(pixel).collect();

    let panorama = HostImage::new(&pixels, WIDTH, HEIGHT, 3);
    let wanted = TextureOptions::default().cube(None).mips(true).pack(Packing::Rg11b10);
    let cube = Converter::new(Device::Auto)?.make_texture(panorama, &wanted)?;

    let usage = wgpu::TextureUsages::TEXTURE_BINDING | wgpu::TextureUsages::COPY_SRC;
    let descriptor = cube.descriptor(usage)?;
    let order = TextureDataOrder::MipMajor;
    let sky =
        engine.device.create_texture_with_data(&engine.queue, &descriptor, order, &cube.bytes);

    // The smallest level of a side face is half sky and half ground.
    let smallest = TextureSlice::new(&sky).level(sky.mip_level_count() - 1).layer(4);
    let (gpu, mut mean) = (Gpu::from_device(&engine.device, &engine.queue), [0.0; 3]);
    gpu.read_texture(smallest, &mut mean, &Options::default())?;
    assert_eq!(mean, [1.125, 2.125, 4.125]);
    println!("a cube of side {} with {} levels", cube.width, cube.levels.len());
    Ok(())
}
