//! Scaled floats in the library: the reference against exact arithmetic, and every device against
//! the reference.

mod decoding;
mod devices;
mod encoding;
#[cfg(feature = "_wgpu")]
mod gpu;
mod usage;

use half::{bf16, f16};
use halfpipe::{
    Converter, Element, Format, Options, Quantized, Report, ScaleRule, ScaledLayout, Scheme,
    f8e4m3, f8e5m2,
};

/// Runs `$body` with the Rust type of a format.
macro_rules! with_type {
    ($format:expr, $type:ident, $body:expr) => {
        with_type!(@each $format, $type, $body, F16 f16, Bf16 bf16, F32 f32, F64 f64, F8E4M3 f8e4m3, F8E5M2 f8e5m2)
    };
    (@each $format:expr, $type:ident, $body:expr, $($variant:ident $rust:ty),+) => {
        match $format {
            $(Format::$variant => {
                type $type = $rust;
                $body
            })+
            other => panic!("{other} needs a type here"),
        }
    };
}

/// A quantised matrix.
#[derive(Debug, PartialEq)]
pub struct Matrix {
    pub codes: Vec<u8>,
    pub scales: Vec<u8>,
    pub quantized: Quantized,
}

fn typed<T: Element>(bytes: &[u8]) -> Vec<T> {
    bytes.chunks(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect()
}

/// Into slices that start as 0xff.
pub fn quantize(
    converter: &Converter,
    values: &[u8],
    from: Format,
    layout: &ScaledLayout,
) -> Matrix {
    let (mut codes, mut scales) =
        (vec![0xff; layout.code_bytes()], vec![0xff; layout.scale_bytes()]);
    let quantized = with_type!(
        from,
        T,
        converter.quantize(&typed::<T>(values), &mut codes, &mut scales, layout)
    );
    Matrix { codes, scales, quantized: quantized.unwrap() }
}

pub fn dequantize(
    converter: &Converter,
    (codes, scales): (&[u8], &[u8]),
    to: Format,
    layout: &ScaledLayout,
    options: &Options,
) -> (Vec<u8>, Report) {
    with_type!(to, T, {
        let mut target = typed::<T>(&vec![0xff; layout.rows * layout.columns * to.size()]);
        let report = converter.dequantize(codes, scales, &mut target, layout, options).unwrap();
        (bytemuck::cast_slice(&target).to_vec(), report)
    })
}

/// Every scheme with every rule, format of scales and form of the tensor scale.
pub fn variants(rows: usize, columns: usize) -> Vec<ScaledLayout> {
    let new = |scheme| ScaledLayout::new(scheme, rows, columns);
    let mut all = Vec::new();
    for scheme in [Scheme::Fp8, Scheme::Fp8Block, Scheme::Fp8Tensor] {
        all.extend([Format::F32, Format::Bf16, Format::F16].map(|it| new(scheme).scale_format(it)));
    }
    for scheme in [Scheme::Mxfp8, Scheme::Mxfp4] {
        all.extend(
            [ScaleRule::Floor, ScaleRule::Even, ScaleRule::Up].map(|it| new(scheme).rule(it)),
        );
    }
    for rule in [ScaleRule::Nearest, ScaleRule::Search] {
        all.extend([false, true].map(|it| new(Scheme::Nvfp4).rule(rule).tensor_scale_divides(it)));
    }
    all
}

/// Fails on the first byte that differs.
#[track_caller]
pub fn assert_bytes(expected: &[u8], actual: &[u8], context: &str) {
    assert_eq!(expected.len(), actual.len(), "{context}");
    if let Some(index) = expected.iter().zip(actual).position(|(a, b)| a != b) {
        panic!(
            "{context}: byte {index}: expected {:#x}, got {:#x}",
            expected[index], actual[index]
        );
    }
}

/// The value of an e2m1 code.
pub fn e2m1(code: u8) -> f64 {
    let magnitude = [0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0][usize::from(code & 7)];
    if code < 8 { magnitude } else { -magnitude }
}

/// The value of an e4m3 code.
pub fn e4m3(code: u8) -> f64 {
    let (exponent, fraction) = (i32::from(code >> 3 & 15), f64::from(code & 7) / 8.0);
    let magnitude = match exponent {
        15 if code & 7 == 7 => f64::NAN,
        0 => fraction / 64.0,
        _ => (1.0 + fraction) * 2f64.powi(exponent - 7),
    };
    if code < 128 { magnitude } else { -magnitude }
}

/// The value of an E8M0 scale.
pub fn e8m0(byte: u8) -> f64 {
    if byte == 255 { f64::NAN } else { 2f64.powi(i32::from(byte) - 127) }
}

/// The codes of a matrix, one to a byte.
pub fn unpacked(codes: &[u8], scheme: Scheme) -> Vec<u8> {
    match scheme {
        Scheme::Mxfp4 | Scheme::Nvfp4 => {
            codes.iter().flat_map(|byte| [byte & 15, byte >> 4]).collect()
        }
        _ => codes.to_vec(),
    }
}

/// Values of a bell-shaped spread, as weights have.
pub fn weights(count: usize, seed: u64) -> Vec<f32> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..count).map(|_| (0..6).map(|_| random.f32() - 0.5).sum::<f32>() / 20.0).collect()
}
