//! BC6H. What a block means always comes from a decoder that is not ours.

#[cfg(feature = "_wgpu")]
mod devices;
mod encoder;
#[cfg(feature = "files")]
mod files;

use halfpipe::f16;
use halfpipe::internal::{Bc6hGrid, bc6h};

type Texel = [u16; 3];

const LARGEST: u16 = 0x7bff;

/// Texels as the encoder takes them, with a fourth half that it must ignore.
fn padded(texels: impl IntoIterator<Item = Texel>) -> Vec<u8> {
    texels.into_iter().flat_map(|[r, g, b]| [r, g, b, 0xfedc]).flat_map(u16::to_le_bytes).collect()
}

fn paint(picture: Bc6hGrid, texel: impl Fn(usize, usize) -> Texel) -> Vec<Texel> {
    let Bc6hGrid { width, height } = picture;
    (0..width * height).map(|at| texel(at % width, at / width)).collect()
}

/// A gradient with a small, very bright sun.
fn sky(picture: Bc6hGrid) -> Vec<Texel> {
    paint(picture, |x, y| {
        let (x, y) = (x as f32 / 64.0, y as f32 / 64.0);
        let distance = (x - 0.4).hypot(y - 0.3);
        let sun = if distance < 0.04 { 30000.0 } else { 8.0 * (-14.0 * distance).exp() };
        let light = [0.2 + 0.3 * x + sun, 0.4 + 0.2 * y + 0.8 * sun, 0.9 + x * y + 0.5 * sun];
        light.map(|value| f16::from_f32(value).to_bits())
    })
}

/// The plain twin's blocks.
fn plain(picture: Bc6hGrid, halves: &[u8]) -> Vec<u8> {
    let mut blocks = vec![0xff; picture.block_bytes()];
    bc6h::encode_plainly(picture, halves, &mut blocks);
    blocks
}

fn decode(picture: Bc6hGrid, blocks: &[u8], signed: bool) -> Vec<Texel> {
    assert_eq!(blocks.len(), picture.width.div_ceil(4) * picture.height.div_ceil(4) * 16);
    paint(picture, |x, y| {
        let mut texels = [[0; 3]; 16];
        let block = &blocks[(y / 4 * picture.width.div_ceil(4) + x / 4) * 16..];
        bcdec_rs::bc6h_half(block, texels.as_flattened_mut(), 12, signed);
        texels[y % 4 * 4 + x % 4]
    })
}

/// The root mean square of the errors in stops, and the largest.
fn stops(given: &[Texel], decoded: &[Texel]) -> (f64, f64) {
    let lifted = |bits: &u16| f16::from_bits(*bits).to_f64() + 1.0 / 1024.0;
    let pairs = given.as_flattened().iter().zip(decoded.as_flattened());
    let errors: Vec<f64> = pairs.map(|(a, b)| (lifted(b) / lifted(a)).log2().abs()).collect();
    let mean = errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64;
    (mean.sqrt(), errors.into_iter().fold(0.0, f64::max))
}

#[track_caller]
fn assert_blocks(expected: &[u8], actual: &[u8], context: &str) {
    assert_eq!(expected.len(), actual.len(), "{context}");
    for (index, (expected, actual)) in expected.chunks(16).zip(actual.chunks(16)).enumerate() {
        assert!(expected == actual, "{context}: block {index}: {expected:02x?}, got {actual:02x?}");
    }
}
