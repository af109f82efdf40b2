//! Loads 4-bit weights on a device that has no `shader-f16`: once widened into a buffer, and once
//! kept as they are and widened in your own shader.

mod engine;

use halfpipe::gpu::Gpu;
use halfpipe::wgpu::{BufferUsages, Features};
use halfpipe::{Converter, Device, Format, Options, ScaledLayout, Scheme};

const ROWS: usize = 64;
const COLUMNS: usize = 256;

fn main() -> engine::Result<()> {
    // What a checkpoint would hold: codes, scales, and a layout with the tensor's scale.
    let weights: Vec<f32> = (0..ROWS * COLUMNS).map(|index| (index as f32).sin() / 16.0).collect();
    let layout = ScaledLayout::new(Scheme::Nvfp4, ROWS, COLUMNS);
    let (mut codes, mut scales) = (vec![0; layout.code_bytes()], vec![0; layout.scale_bytes()]);
    let (cpu, options) = (Converter::new(Device::Cpu)?, Options::default());
    let quantized = cpu.quantize(&weights, &mut codes, &mut scales, &layout)?;
    let layout = quantized.layout;
    let mut expected = vec![0f32; weights.len()];
    cpu.dequantize(&codes, &scales, &mut expected, &layout, &options)?;

    let engine = engine::Engine::start()?;
    assert!(!engine.device.features().contains(Features::SHADER_F16));
    let gpu = Gpu::from_device(&engine.device, &engine.queue);

    // Only the codes and the scales cross the bus.
    let floats = engine.buffer(&vec![0f32; weights.len()], BufferUsages::STORAGE);
    gpu.upload_scaled(&codes, &scales, floats.slice(..), Format::F32, &layout, &options)?;
    assert_eq!(engine.read::<f32>(&floats)?, expected);

    // Or they stay on the GPU as they are.
    let inputs: Vec<f32> = (0..COLUMNS).map(|index| (index as f32).cos()).collect();
    let tensor_scale = layout.tensor_scale.ok_or("NVFP4 has a tensor scale")?;
    let buffers = [
        engine.buffer(&[COLUMNS as u32, tensor_scale.to_bits(), 0, 0], BufferUsages::UNIFORM),
        engine.buffer(&codes, BufferUsages::STORAGE),
        engine.buffer(&scales, BufferUsages::STORAGE),
        engine.buffer(&inputs, BufferUsages::STORAGE),
        engine.buffer(&[0f32; ROWS], BufferUsages::STORAGE),
    ];
    let shader = halfpipe::wgsl(&options) + include_str!("four_bit_weights.wgsl");
    engine.dispatch(&shader, &buffers.each_ref().map(|buffer| buffer.as_entire_binding()), [1, 1]);
    for (output, row) in engine.read::<f32>(&buffers[4])?.iter().zip(expected.chunks(COLUMNS)) {
        let product: f32 = row.iter().zip(&inputs).map(|(weight, input)| weight * input).sum();
        assert!((output - product).abs() < 1e-4, "{output} is not {product}");
    }

    let (bytes, error) = (codes.len() + scales.len(), quantized.error.relative());
    println!("{} weights in {bytes} bytes, with a relative error of {error:.4}", weights.len());
    Ok(())
}
