//! Calls halfpipe's WGSL functions from a shader of your own, with a rounding that WGSL lacks.

mod engine;

use halfpipe::wgpu::BufferUsages;
use halfpipe::{Options, Rounding};

fn main() -> engine::Result<()> {
    let engine = engine::Engine::start()?;
    let source = halfpipe::wgsl(&Options::default().rounding(Rounding::Up))
        + include_str!("own_shader.wgsl");

    let floats = engine.buffer(&[1.0001f32, -1.0001, 1e-30, 2.0], BufferUsages::STORAGE);
    let halves = engine.buffer(&[0u16; 4], BufferUsages::STORAGE);
    engine.dispatch(&source, &[floats.as_entire_binding(), halves.as_entire_binding()], [1, 1]);

    let bits = engine.read::<u16>(&halves)?;
    assert_eq!(bits, [0x3c01, 0xbc00, 0x0001, 0x4000]);
    println!("{bits:04x?}");
    Ok(())
}
