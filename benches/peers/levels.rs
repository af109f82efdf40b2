//! Levels of a resident texture, beside a plain float shader.

use halfpipe::gpu::{Gpu, TextureLevels, TextureSlice};
use halfpipe::wgpu::TextureFormat::{self, Rgba16Float, Rgba32Float};
use halfpipe::{Options, Result, internal};

use crate::gpu::{open, run};
use crate::ordinary;
use crate::race::race;

pub fn resident() -> Result<()> {
    let gpu = open()?;
    beside_float_shader(&gpu, Rgba16Float, 1024, 1)?;
    beside_float_shader(&gpu, Rgba16Float, 512, 6)?;
    beside_float_shader(&gpu, Rgba32Float, 1024, 1)?;
    beside_float_shader(&gpu, Rgba32Float, 512, 6)?;
    // The first has even sides for three levels, and the second for none.
    beside_float_shader(&gpu, Rgba16Float, 1080, 1)?;
    beside_float_shader(&gpu, Rgba16Float, 1023, 1)
}

/// Six `layers` are a cube, which we weigh by solid angle and the float shader does not.
fn beside_float_shader(gpu: &Gpu, format: TextureFormat, side: u32, layers: u32) -> Result<()> {
    let (texture, options) =
        (internal::texture_with_levels(gpu, format, side, layers)?, Options::default());
    let light: Vec<f32> =
        ordinary::<f32>((4 * side * side) as usize).into_iter().map(f32::abs).collect();
    for layer in 0..layers {
        gpu.write_texture(TextureSlice::new(&texture).layer(layer), &light, 4, &options)?;
    }
    let levels = TextureLevels::new(&texture);
    let (levels, shape) = if layers == 6 { (levels.cube(), "a cube of ") } else { (levels, "") };
    let ours = gpu.prepare_levels(TextureSlice::new(&texture), levels, &options)?;
    let peer = internal::float_levels(gpu, &texture)?;
    race(
        &format!("levels of {shape}{side} x {side} {format:?}, a float shader"),
        light.len() * layers as usize,
        &mut (),
        |()| run(gpu, |encoder| ours.record(encoder)),
        |()| run(gpu, |encoder| peer.record(encoder)),
    );
    Ok(())
}
