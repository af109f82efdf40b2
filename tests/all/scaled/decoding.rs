//! Dequantising against LLVM's soft floats, whose 113 bits hold every product, and every quotient
//! closely enough that no rounding can tell.

use halfpipe::internal::scaled_probes::codes_and_scales;
use halfpipe::{Format, Nan, Options, Rounding, ScaledLayout, Scheme};
use rustc_apfloat::ieee::{BFloat, Double, Half, Quad, Single};
use rustc_apfloat::{Float, FloatConvert, Round, Status};

use super::{dequantize, e2m1, e4m3, e8m0, unpacked};
use crate::support::{cpu, reference, values};

fn quad(value: f64) -> Quad {
    Double::from_bits(value.to_bits().into()).convert(&mut false).value
}

/// Every code with every 8-bit scale.
fn assert_like_llvm<T: Float>(
    layout: ScaledLayout,
    divides: bool,
    to: Format,
    round: (Rounding, Round),
) where
    Quad: FloatConvert<T>,
{
    let layout = layout.tensor_scale_divides(divides);
    let (codes, scales) = codes_and_scales(&layout, 0);
    let (mut inexact, mut nans, mut pairs) = (0, 0, std::collections::HashSet::new());
    let expected = |(index, code): (usize, u8)| {
        let scale = scales[index * scales.len() / (layout.rows * layout.columns)];
        pairs.insert((code, scale));
        let product = quad(match layout.scheme {
            Scheme::Mxfp8 => e4m3(code) * e8m0(scale),
            Scheme::Mxfp4 => e2m1(code) * e8m0(scale),
            _ => e2m1(code) * e4m3(scale),
        });
        let tensor = quad(layout.tensor_scale.unwrap_or(1.0).into());
        let exact = if divides { product / tensor } else { product * tensor }.value;
        let rounded = if exact.is_nan() { Quad::NAN } else { exact }.convert_r(round.1, &mut false);
        inexact += u64::from(rounded.status.contains(Status::INEXACT));
        nans += u64::from(exact.is_nan());
        T::to_bits(rounded.value) as u64
    };
    let expected: Vec<u64> =
        unpacked(&codes, layout.scheme).into_iter().enumerate().map(expected).collect();
    assert_eq!(pairs.len(), 256 * if layout.scheme == Scheme::Mxfp8 { 256 } else { 16 });

    let options = Options::default().rounding(round.0).nan(Nan::Canonical);
    for converter in [reference(), cpu()] {
        let (actual, report) = dequantize(&converter, (&codes, &scales), to, &layout, &options);
        for (index, (actual, expected)) in values(to, &actual).zip(&expected).enumerate() {
            assert!(
                actual == *expected,
                "{layout:?} -> {to}, {options}, value {index}: expected {expected:#x}, got {actual:#x}"
            );
        }
        assert_eq!((report.inexact, report.nans), (inexact, nans), "{layout:?} -> {to}");
    }
}

#[test]
fn every_code_with_every_scale_is_rounded_once() {
    let roundings = [
        (Rounding::NearestEven, Round::NearestTiesToEven),
        (Rounding::Up, Round::TowardPositive),
        (Rounding::Down, Round::TowardNegative),
        (Rounding::TowardZero, Round::TowardZero),
        (Rounding::NearestAway, Round::NearestTiesToAway),
    ];
    let mut cases = vec![
        (ScaledLayout::new(Scheme::Mxfp8, 256, 256), false),
        (ScaledLayout::new(Scheme::Mxfp4, 256, 32), false),
    ];
    let tensor_scales =
        [1.0, 3.7e-4, -2688.0 / 0.7, 1.000_000_1, 1e-42, 3e38, 0.0, f32::INFINITY, f32::NAN];
    for scale in tensor_scales {
        let layout = ScaledLayout::new(Scheme::Nvfp4, 256, 32).tensor_scale(scale);
        cases.extend([(layout, false), (layout, true)]);
    }
    let mut roundings = roundings.into_iter().cycle();
    for (layout, divides) in cases {
        let mut next = || roundings.next().unwrap();
        assert_like_llvm::<Single>(layout, divides, Format::F32, next());
        assert_like_llvm::<BFloat>(layout, divides, Format::Bf16, next());
        assert_like_llvm::<Half>(layout, divides, Format::F16, next());
        assert_like_llvm::<Double>(layout, divides, Format::F64, next());
    }
}

#[test]
fn each_value_takes_the_scale_of_its_block() {
    for ([rows, columns], [high, wide]) in
        [([300, 290], [128, 128]), ([7, 20_001], [2, 9000]), ([9000, 3], [5000, 2])]
    {
        let layout = ScaledLayout::new(Scheme::Fp8, rows, columns).block(high, wide);
        let [down, across] = layout.scale_shape();
        let scales: Vec<f32> = (0..down * across).map(|index| index as f32).collect();
        let (ones, mut actual) = (vec![0x38; rows * columns], vec![-1f32; rows * columns]);
        for converter in [reference(), cpu()] {
            let scales = bytemuck::cast_slice(&scales);
            converter.dequantize(&ones, scales, &mut actual, &layout, &Options::default()).unwrap();
            let index = |at: usize| at / columns / high * across + at % columns / wide;
            assert!(
                actual.iter().enumerate().all(|(at, &value)| value == index(at) as f32),
                "{layout:?}"
            );
        }
    }
}
