//! Quantising against the rules as they are written. Every product and comparison here is exact in
//! an f64, and nothing is divided.

use half::{bf16, f16};
use halfpipe::Format::{Bf16, F16, F32};
use halfpipe::internal::scaled_probes;
use halfpipe::{Format, Options, ScaleRule, ScaledLayout, Scheme, SquaredError};

use super::{Matrix, assert_bytes, dequantize, e2m1, e4m3, e8m0, quantize, unpacked, weights};
use crate::support::{bytes, cpu, in_parallel, reference, values};

fn float(bits: u64, format: Format) -> f64 {
    match format {
        F16 => f16::from_bits(bits as u16).into(),
        Bf16 => bf16::from_bits(bits as u16).into(),
        _ => f32::from_bits(bits as u32).into(),
    }
}

/// The number from 0 to `last` whose `value` is nearest to `wanted`. A tie goes to the even one.
fn nearest(wanted: f64, last: u64, value: impl Fn(u64) -> f64) -> u64 {
    let (mut low, mut high) = (0, last);
    while low < high {
        let middle = (low + high) / 2;
        let tie = (value(middle) + value(middle + 1)) / 2.0;
        (low, high) = if wanted > tie || wanted == tie && middle % 2 == 1 {
            (middle + 1, high)
        } else {
            (low, middle)
        };
    }
    low
}

/// The float scale for which `times(scale)` is nearest to `wanted`, or upward if it is subnormal.
fn float_scale(wanted: f64, times: f64, format: Format) -> u64 {
    let normal = 1 << format.fraction_bits();
    let last = (((1 << format.exponent_bits()) - 1) * normal) - 1;
    let value = |bits| float(bits, format) * times;
    let bits = nearest(wanted, last, value);
    (bits + u64::from(bits < normal && value(bits) < wanted)).max(1)
}

/// What a layout says that its accessors do not.
#[derive(Clone, Copy, Debug)]
enum Rule {
    Fp8(Format),
    Mx(ScaleRule),
    Nvfp4(ScaleRule, bool),
}

fn cases() -> Vec<(Scheme, Rule)> {
    let mut all = vec![(Scheme::Fp8Block, Rule::Fp8(Bf16)), (Scheme::Fp8Tensor, Rule::Fp8(F32))];
    all.extend([F32, Bf16, F16].map(|format| (Scheme::Fp8, Rule::Fp8(format))));
    for rule in [ScaleRule::Floor, ScaleRule::Even, ScaleRule::Up] {
        all.extend([Scheme::Mxfp8, Scheme::Mxfp4].map(|scheme| (scheme, Rule::Mx(rule))));
    }
    for rule in [ScaleRule::Nearest, ScaleRule::Search] {
        all.extend([false, true].map(|divides| (Scheme::Nvfp4, Rule::Nvfp4(rule, divides))));
    }
    all
}

/// Quantises finite values in rows of 32, and checks every scale, every code and the report.
fn assert_follows_the_rule(input: &[u8], from: Format, (scheme, rule): (Scheme, Rule)) {
    let floats: Vec<f64> = values(from, input).map(|bits| float(bits, from)).collect();
    let layout = ScaledLayout::new(scheme, floats.len() / 32, 32);
    let layout = match rule {
        Rule::Fp8(format) => layout.scale_format(format),
        Rule::Mx(rule) => layout.rule(rule),
        Rule::Nvfp4(rule, divides) => layout.rule(rule).tensor_scale_divides(divides),
    };
    let matrix = quantize(&reference(), input, from, &layout);
    assert!(
        matrix == quantize(&cpu(), input, from, &layout),
        "the CPU differs: {from}, {layout:?}"
    );
    let Matrix { codes, scales, quantized } = matrix;
    let largest_of = |floats: &[f64]| floats.iter().fold(0.0, |most, value| value.abs().max(most));

    // A value times `above` is near its code, times its block's scale, times `below`.
    let (largest, tensor) = (largest_of(&floats), quantized.layout.tensor_scale.unwrap_or(1.0));
    let (above, below) = match rule {
        Rule::Nvfp4(_, true) => (f64::from(tensor), 1.0),
        _ => (1.0, f64::from(tensor)),
    };
    match rule {
        Rule::Nvfp4(_, true) => {
            assert_eq!(float_scale(2688.0, largest, F32), u64::from(tensor.to_bits()))
        }
        Rule::Nvfp4(_, false) => {
            assert_eq!(float_scale(largest, 2688.0, F32), u64::from(tensor.to_bits()))
        }
        _ => assert_eq!(quantized.layout.tensor_scale, None),
    }

    let (element, last, top, past): (fn(u8) -> f64, u64, f64, f64) = match scheme {
        Scheme::Mxfp4 | Scheme::Nvfp4 => (e2m1, 7, 6.0, 8.0),
        _ => (e4m3, 0x7e, 448.0, 480.0),
    };
    let block = match scheme {
        Scheme::Fp8Block => 128 * 32,
        Scheme::Fp8Tensor => floats.len(),
        Scheme::Nvfp4 => 16,
        _ => 32,
    };
    let (mut counts, mut squares) = ([0; 3], [0.0; 2]);
    let codes = unpacked(&codes, scheme);
    for (index, (floats, codes)) in floats.chunks(block).zip(codes.chunks(block)).enumerate() {
        let largest = largest_of(floats) * above;
        let context =
            || format!("{from}, {scheme}, {rule:?}, block {index}, whose largest is {largest:e}");
        // The code after the last stands for the values that saturate.
        let code_of = |value: f64, scale: f64| {
            let meaning = |code: u64| scale * if code > last { past } else { element(code as u8) };
            nearest(value.abs() * above, last + 1, meaning)
        };
        let error = |value: f64, scale: f64| {
            value.abs() * above - scale * element(code_of(value, scale).min(last) as u8)
        };
        let scale = match rule {
            Rule::Fp8(format) => {
                let bits = values(format, &scales[index * format.size()..]).next().unwrap();
                assert_eq!(bits, float_scale(largest, 448.0, format), "{}", context());
                float(bits, format)
            }
            Rule::Mx(rule) => {
                let (binade, tie) = if top == 6.0 { (8.0, 7.0) } else { (512.0, 496.0) };
                let fits = |byte: &u8| match rule {
                    ScaleRule::Floor => largest < binade * e8m0(*byte),
                    ScaleRule::Even => largest < tie * e8m0(*byte),
                    _ => largest <= top * e8m0(*byte),
                };
                assert_eq!(Some(scales[index]), (0..255).find(fits), "{}", context());
                e8m0(scales[index])
            }
            Rule::Nvfp4(rule, _) => {
                let usual =
                    nearest(largest, 0x7e, |byte| 6.0 * e4m3(byte as u8) * below).max(1) as u8;
                let reach = if rule == ScaleRule::Search {
                    (usual - 1).max(1)..=(usual + 6).min(0x7e)
                } else {
                    usual..=usual
                };
                assert!(reach.contains(&scales[index]), "{}", context());
                // The search measures in steps of a thousandth of the scale, or of 2^-16.
                let norm = |byte| {
                    floats
                        .iter()
                        .map(|&it| error(it, e4m3(byte) * below).powi(2))
                        .sum::<f64>()
                        .sqrt()
                };
                let slack = e4m3(usual.max(8)) * below / 128.0;
                assert!(
                    norm(scales[index]) <= reach.map(norm).fold(f64::MAX, f64::min) + slack,
                    "{}",
                    context()
                );
                e4m3(scales[index]) * below
            }
        };
        for (&value, &code) in floats.iter().zip(codes) {
            let rounded = code_of(value, scale);
            let sign = if value.is_sign_negative() { (last + 2) & !1 } else { 0 };
            assert!(
                u64::from(code) == sign + rounded.min(last),
                "{}: {value:e} became {code:#x}",
                context()
            );
            let events = [error(value, scale) != 0.0, rounded > last, rounded == 0 && value != 0.0];
            counts = [0, 1, 2].map(|event| counts[event] + u64::from(events[event]));
            squares =
                [squares[0] + error(value, scale).powi(2), squares[1] + (value * above).powi(2)];
        }
    }
    let report = quantized.report;
    assert_eq!(
        [report.inexact, report.overflowed, report.underflowed],
        counts,
        "{from}, {layout:?}"
    );
    assert_eq!((report.values, report.max_magnitude), (floats.len() as u64, largest));
    // An f16 scale cannot follow the values everywhere, and the sums need quotients from 1 to 4096.
    if !matches!(rule, Rule::Fp8(F16)) || (2f64.powi(-20)..4096.0 * 65504.0).contains(&largest) {
        let relative = (squares[0] / squares[1]).sqrt();
        assert!((quantized.error.relative() - relative).abs() < 1e-4, "{relative}, {quantized:?}");
    }
}

fn finite(from: Format) -> impl Iterator<Item = u64> + Clone {
    (0..1 << 16).filter(move |&bits| float(bits, from).is_finite())
}

#[test]
fn hard_values_follow_the_rules() {
    in_parallel(&cases(), |&case| {
        for (seed, from) in (0..12).zip([F32, Bf16, F32, F16].into_iter().cycle()) {
            let binades = [3, 24, 300][seed as usize % 3];
            assert_follows_the_rule(
                &scaled_probes::values(from, 4160, binades, false, seed),
                from,
                case,
            );
        }
    });
}

/// Each value is the largest of one block, so each threshold of each rule is met from both sides.
/// Then it stands beside larger ones, at every distance.
#[test]
fn sweeps_every_bf16_and_f16_follows_the_rules() {
    in_parallel(&cases(), |&case| {
        for from in [Bf16, F16] {
            let step = (1 << from.fraction_bits()) / 2 + 1;
            let below = |bits: u64, index: u64| {
                bits & 0x8000 | (bits & 0x7fff).saturating_sub(index % 16 * step)
            };
            let blocks = bytes(
                from,
                finite(from).flat_map(|bits| (0..32).map(move |index| below(bits, index))),
            );
            // NVFP4's scales reach over 18 binades, so each tensor has a few.
            for tensor in blocks.chunks(blocks.len() / 32) {
                assert_follows_the_rule(tensor, from, case);
            }
        }
    });
}

/// An f32 on each threshold, and one step to either side, in every binade.
#[test]
fn sweeps_the_thresholds_of_the_scales_are_exact() {
    let mut thresholds = vec![1.0f32, 1.5, 1.75, 1.9375];
    thresholds.extend((17..32).step_by(2).map(|odd| odd as f32 * 6.0 / 128.0));
    thresholds.extend([257.0, 259.0, 2049.0, 2051.0].map(|tie| tie * 448.0 / 131_072.0));
    in_parallel(&cases(), |&case| {
        for first in (-149..126).step_by(25) {
            // With this as the largest value, NVFP4's tensor scale is a power of two.
            let mut floats = vec![(2688.0 * 2f64.powi(first + 14)) as f32; 32];
            for (exponent, threshold) in
                (first..first + 22).flat_map(|it| thresholds.iter().map(move |&one| (it, one)))
            {
                let bits = ((f64::from(threshold) * 2f64.powi(exponent)) as f32).to_bits();
                floats.extend(
                    [bits.max(1) - 1, bits, bits + 1]
                        .map(|bits| [f32::from_bits(bits); 32])
                        .as_flattened(),
                );
            }
            assert_follows_the_rule(bytemuck::cast_slice(&floats), F32, case);
        }
    });
}

#[test]
fn a_block_that_is_not_finite_decodes_to_nan_and_zeros_get_a_scale() {
    for layout in super::variants(256, 64) {
        let mut floats = weights(256 * 64, 1);
        floats[128 * 64..].fill(-0.0);
        (floats[3], floats[5]) = (f32::NAN, f32::NEG_INFINITY);
        let block = match layout.scheme {
            Scheme::Fp8 => 64,
            Scheme::Fp8Block => 128 * 64,
            Scheme::Fp8Tensor => 256 * 64,
            Scheme::Nvfp4 => 16,
            _ => 32,
        };
        let Matrix { codes, scales, quantized } =
            quantize(&cpu(), bytemuck::cast_slice(&floats), F32, &layout);
        assert_eq!((quantized.report.nans, quantized.report.infinities), (1, 1));
        let back =
            dequantize(&cpu(), (&codes, &scales), F32, &quantized.layout, &Options::default()).0;
        for (index, bits) in values(F32, &back).enumerate() {
            assert_eq!(float(bits, F32).is_nan(), index < block, "{layout:?}, value {index}");
            assert!(index < block.max(128 * 64) || bits == 1 << 31, "{layout:?}, value {index}");
        }
        let size = scales.len() / layout.scale_shape().iter().product::<usize>();
        let is_zero = scales[scales.len() - size..].iter().all(|&byte| byte == 0);
        assert_eq!(is_zero, matches!(layout.scheme, Scheme::Mxfp8 | Scheme::Mxfp4), "{layout:?}");
    }
}

#[test]
fn bands_give_what_the_whole_gives() {
    let floats = weights(300 * 96, 2);
    for whole in super::variants(300, 96) {
        let expected = quantize(&cpu(), bytemuck::cast_slice(&floats), F32, &whole);
        let mut layout = whole;
        if matches!(whole.scheme, Scheme::Fp8Tensor | Scheme::Nvfp4) {
            layout = layout.max_magnitude(cpu().max_magnitude(&floats).unwrap());
        }
        let band = |floats: &[f32]| {
            layout.rows = floats.len() / 96;
            quantize(&cpu(), bytemuck::cast_slice(floats), F32, &layout)
        };
        let bands: Vec<Matrix> = floats.chunks(128 * 96).map(band).collect();
        let codes: Vec<u8> = bands.iter().flat_map(|band| band.codes.clone()).collect();
        assert_bytes(&expected.codes, &codes, &format!("{whole:?}"));
        assert!(expected.scales.ends_with(&bands[2].scales), "{whole:?}");
        assert_eq!(bands[2].quantized.layout.tensor_scale, expected.quantized.layout.tensor_scale);
        assert_eq!(
            bands.iter().map(|band| band.quantized.error).sum::<SquaredError>(),
            expected.quantized.error
        );
    }
}

#[test]
fn the_search_lowers_the_error_by_a_tenth() {
    let floats = weights(1 << 15, 3);
    let error = |rule| {
        let layout = ScaledLayout::new(Scheme::Nvfp4, 1, floats.len()).rule(rule);
        quantize(&cpu(), bytemuck::cast_slice(&floats), F32, &layout).quantized.error.relative()
    };
    assert!(error(ScaleRule::Search) < 0.9 * error(ScaleRule::Nearest));
}
