//! Levels, resizing and cubes of pixels in memory, and in the caller's frame.

mod devices;
#[cfg(feature = "_wgpu")]
mod frame;
mod means;
mod textures;

use halfpipe::{Format, HostImage, HostTexture, Nan, Options, Overflow, TextureOptions};

use crate::support::cpu;

/// A width, a height and a depth.
type Size = [u32; 3];

fn image(values: &[f32], [width, height, depth]: Size, layers: u32) -> HostImage<'_> {
    let channels = values.len() as u32 / (width * height * depth * layers);
    HostImage::new(values, width, height, channels).depth(depth).layers(layers)
}

/// Each level that the CPU makes, as f32.
fn floats(image: HostImage<'_>, wanted: TextureOptions) -> Vec<Vec<f32>> {
    let HostTexture { bytes, levels, .. } =
        cpu().make_texture(image, &wanted.to(Format::F32)).unwrap();
    levels.into_iter().map(|level| bytemuck::pod_collect_to_vec(&bytes[level])).collect()
}

/// Options that let a NaN and an infinity spread, which the defaults refuse.
fn spreading() -> Options {
    Options::default().nan(Nan::Preserve).overflow(Overflow::Ieee)
}

fn plain() -> TextureOptions {
    TextureOptions::default().options(spreading())
}

fn mips() -> TextureOptions {
    plain().mips(true)
}

/// The kinds of picture that strain a filter, by name.
fn pictures(count: u32) -> [(&'static str, Vec<f32>); 7] {
    let mut random = fastrand::Rng::with_seed(count.into());
    let mut fill = |value: fn(&mut fastrand::Rng) -> f32| -> Vec<f32> {
        (0..count).map(|_| value(&mut random)).collect()
    };
    [
        ("light", fill(|random| (20.0 * random.f32()).exp2())),
        ("mixed signs", fill(|random| random.f32() - 0.5)),
        ("subnormals", fill(|random| f32::from_bits(random.u32(..4)))),
        ("any magnitude", fill(|random| f32::from_bits(random.u32(..) & 0xff7f_ffff))),
        ("nearly too large", fill(|random| f32::from_bits(0x7f7f_ffff - random.u32(..3)))),
        ("suns", fill(|random| if random.u32(..50) == 0 { 1e30 } else { 1e-20 })),
        (
            "not finite",
            fill(|random| {
                *[f32::NAN, f32::INFINITY, -f32::INFINITY].get(random.usize(..150)).unwrap_or(&2.5)
            }),
        ),
    ]
}
