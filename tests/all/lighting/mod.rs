//! Prefiltered lighting. The oracle is the defining sum, by brute force in f64.

mod devices;
#[cfg(feature = "files")]
mod files;
#[cfg(feature = "_wgpu")]
mod frame;
mod sums;

use halfpipe::{Converter, Format, HostImage, HostTexture, Specular, TextureOptions};

type Rgb = [f32; 3];

/// The direction through the centre of a texel, which is counted through all six faces. Its
/// coordinates are whole numbers, so two directions at a right angle have a product of exactly 0.
fn direction(side: usize, index: usize) -> [f64; 3] {
    let (face, d) = (index / side / side % 6, side as f64);
    let [s, t] = [index % side, index / side % side].map(|at| (2 * at + 1) as f64 - d);
    [[d, -t, -s], [-d, -t, s], [s, d, t], [s, -d, -t], [s, -t, d], [-s, -t, -d]][face]
}

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// A cube of RGB.
#[derive(Clone)]
struct Sky {
    side: usize,
    texels: Vec<Rgb>,
}

impl Sky {
    /// A sky that has the colour `paint` in each unit direction.
    fn drawn(side: usize, paint: impl Fn([f32; 3]) -> Rgb) -> Self {
        let unit = |it: [f64; 3]| it.map(|along| (along / dot(it, it).sqrt()) as f32);
        Self {
            side,
            texels: (0..6 * side * side).map(|at| paint(unit(direction(side, at)))).collect(),
        }
    }

    /// Blue above and brown below, with stripes, so that no two faces are alike.
    fn day(side: usize) -> Self {
        Self::drawn(side, |[x, y, z]| {
            let stripes = 1.2 + (9.0 * x + 5.0 * z).sin();
            if y > 0.1 * x { [0.3 + 0.2 * z, 0.6, 1.5 - y] } else { [0.2 * stripes, 0.1, 0.05] }
        })
    }

    /// The same with a sun of one texel, 10^10 times as bright as what it replaces.
    fn with_sun(mut self, [face, x, y]: [usize; 3]) -> Self {
        let texel = &mut self.texels[(face * self.side + y) * self.side + x];
        *texel = texel.map(|value| value * 1e10);
        self
    }

    fn image(&self) -> HostImage<'_> {
        let side = self.side as u32;
        HostImage::new(self.texels.as_flattened(), side, side, 3).layers(6)
    }

    fn made(&self, converter: &Converter, wanted: TextureOptions) -> HostTexture {
        converter.make_texture(self.image(), &wanted).unwrap()
    }
}

fn specular(engine: Specular, side: usize) -> TextureOptions {
    TextureOptions::default().specular(engine).cube(Some(side as u32)).to(Format::F32)
}

fn diffuse(side: usize) -> TextureOptions {
    TextureOptions::default().diffuse(true).cube(Some(side as u32)).to(Format::F32)
}

/// The texels of one level of a texture of f32.
fn level<const CHANNELS: usize>(texture: &HostTexture, level: usize) -> Vec<[f32; CHANNELS]> {
    let values: Vec<f32> =
        bytemuck::pod_collect_to_vec(&texture.bytes[texture.levels[level].clone()]);
    values.as_chunks().0.to_vec()
}
