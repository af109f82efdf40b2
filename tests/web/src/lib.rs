//! The library's async API in a browser. `run.mjs` calls this.

use halfpipe::gpu::{AdapterFilter, Gpu};
use halfpipe::{Converter, Device, Format, HostImage, Method, Options, Packing, Rounding, TextureOptions, verify, wgpu};
use wasm_bindgen::prelude::*;

fn require(holds: bool, what: impl std::fmt::Display) -> Result<(), JsError> {
    if holds { Ok(()) } else { Err(JsError::new(&what.to_string())) }
}

/// Says what ran, or throws.
#[wasm_bindgen]
pub async fn check() -> Result<String, JsError> {
    let gpu = Gpu::open_async(&AdapterFilter::default()).await?;
    let (converter, default) = (Converter::from_gpu(gpu.clone()), Options::default());
    let mut values = 0;
    for check in verify::sample_async(&converter, &default).await? {
        require(check.passed(), &check)?;
        values += check.values();
    }
    for &method in Method::ALL {
        let mut halves = [0u16; 3];
        let options = default.rounding(Rounding::Up).method(method);
        let report = converter.convert_with_report_async(&[1.0001f32, 1e-30, 1e9], &mut halves, &options).await?;
        require(halves == [0x3c01, 0x0001, 0x7c00] && report.overflowed == 1, format!("{method}: {halves:x?}"))?;
    }

    let usage = wgpu::BufferUsages::STORAGE;
    let buffer = gpu.device().create_buffer(&wgpu::BufferDescriptor { label: None, size: 8, usage, mapped_at_creation: false });
    gpu.upload_async(&[1.5f64, -2.0], &buffer, 2, Format::F16, &default).await?;
    let mut floats = [9f32; 4];
    gpu.download_async(&buffer, 0, Format::F16, &mut floats, &default).await?;
    require(floats == [0.0, 1.5, -2.0, 0.0], format!("resident: {floats:?}"))?;

    let sky: Vec<f32> = (0..64 * 32 * 3).map(|index| (index % 101) as f32).collect();
    let (sky, wanted) = (HostImage::new(&sky, 64, 32, 3), TextureOptions::default().cube(None).mips(true).pack(Packing::Bc6h));
    let cube = converter.make_texture_async(sky, &wanted).await?;
    require(cube.bytes == Converter::new(Device::Reference)?.make_texture(sky, &wanted)?.bytes, "a cube of BC6H")?;

    // A blocking call cannot wait here, and must say so; the CPU never has to wait.
    require(converter.convert(&[1f32], &mut [0u16], &default).is_err(), "a blocking call came back")?;
    let mut half = [0u16];
    Converter::new(Device::Auto)?.convert(&[1f32], &mut half, &default)?;
    require(half == [0x3c00], "auto")?;

    // Long enough to be shared among threads, of which there are none.
    let mut halves = vec![0u16; 1 << 20];
    Converter::new(Device::Cpu)?.threads(4).convert(&vec![-2f32; 1 << 20], &mut halves, &default)?;
    require(halves.iter().all(|&half| half == 0xc000), "a long slice")?;
    Ok(format!("{values} values equal the reference on {}", converter.device_info()))
}
