//! Every device gives the reference's codes, scales, values and reports.

use halfpipe::Format::{Bf16, F8E5M2, F16, F32};
use halfpipe::internal::scaled_probes::{codes_and_scales, values};
use halfpipe::{Format, Options, ScaledLayout, Scheme};

use super::{assert_bytes, dequantize, quantize, variants};
use crate::support::{self, converters, in_parallel, reference};

fn assert_quantizes_alike(input: &[u8], from: Format, layout: &ScaledLayout) {
    let expected = quantize(&reference(), input, from, layout);
    in_parallel(&converters(), |converter| {
        let context = format!("{}: {from} -> {layout:?}", converter.device_info());
        let actual = quantize(converter, input, from, layout);
        assert_bytes(&expected.scales, &actual.scales, &format!("{context}: scales"));
        assert_bytes(&expected.codes, &actual.codes, &format!("{context}: codes"));
        assert_eq!(expected.quantized, actual.quantized, "{context}");
    });
}

fn assert_dequantizes_alike(layout: &ScaledLayout, to: Format, options: &Options) {
    let (codes, scales) = codes_and_scales(layout, 0);
    let (expected, report) = dequantize(&reference(), (&codes, &scales), to, layout, options);
    in_parallel(&converters(), |converter| {
        let context = format!("{}: {layout:?} -> {to}, {options}", converter.device_info());
        let actual = dequantize(converter, (&codes, &scales), to, layout, options);
        assert_bytes(&expected, &actual.0, &context);
        assert_eq!(report, actual.1, "{context}");
    });
}

/// One of each kind that is read. The first three have every code with every 8-bit scale.
fn readable() -> Vec<ScaledLayout> {
    let nvfp4 = ScaledLayout::new(Scheme::Nvfp4, 256, 32);
    vec![
        ScaledLayout::new(Scheme::Mxfp8, 256, 256),
        ScaledLayout::new(Scheme::Mxfp4, 256, 32),
        nvfp4.tensor_scale(3.7e-4),
        nvfp4.tensor_scale(3841.3).tensor_scale_divides(true),
        ScaledLayout::new(Scheme::Fp8Block, 300, 392).scale_format(Bf16),
        ScaledLayout::new(Scheme::Fp8, 101, 77).code_format(F8E5M2).block(3, 5),
        ScaledLayout::new(Scheme::Fp8, 70, 256).scale_format(F16),
    ]
}

/// One source alone, because building the pipelines takes most of the time.
#[test]
fn each_scheme_is_quantised_alike() {
    for (seed, &scheme) in (0..).zip(Scheme::ALL) {
        let input = values(Bf16, 260 * 288, 20, scheme != Scheme::Fp8Tensor, seed);
        assert_quantizes_alike(&input, Bf16, &ScaledLayout::new(scheme, 260, 288));
    }
}

#[test]
fn each_kind_is_dequantised_alike() {
    for layout in readable() {
        assert_dequantizes_alike(&layout, Bf16, &Options::default());
    }
}

#[test]
fn sweeps_every_rule_and_source_is_quantised_alike() {
    for layout in &variants(130, 160) {
        for from in [F32, Bf16, F16] {
            for seed in 0..4 {
                let input =
                    values(from, 130 * 160, [2, 20, 300][seed % 3], seed % 4 == 3, seed as u64);
                assert_quantizes_alike(&input, from, layout);
                if layout.scheme == Scheme::Nvfp4 {
                    let scale = [1.0, 1e-44, 3e38, 0.0123][seed % 4];
                    assert_quantizes_alike(&input, from, &layout.tensor_scale(scale));
                }
            }
        }
    }
}

#[test]
fn sweeps_every_kind_is_dequantised_alike_to_other_formats() {
    let mut options = support::varied_options().into_iter().cycle().skip(1);
    // Each takes every other format, and the quotients reach f64.
    for (index, layout) in readable().into_iter().enumerate() {
        for (&to, options) in Format::ALL.iter().skip(index % 2).step_by(2).zip(options.by_ref()) {
            assert_dequantizes_alike(&layout, to, &options);
            for scale in [1e-44, -3e38, 0.0, f32::INFINITY]
                .into_iter()
                .filter(|_| layout.scheme == Scheme::Nvfp4)
            {
                assert_dequantizes_alike(&layout.tensor_scale(scale), to, &options);
            }
        }
    }
}

/// Empty, ragged, and larger than what a thread or a GPU takes at a time.
#[test]
fn sweeps_every_shape_is_taken_alike() {
    let shapes = [
        [0, 32],
        [3, 0],
        [1, 1],
        [5, 7],
        [1, 32],
        [129, 131],
        [100, 96],
        [2, 1_100_000],
        [70_000, 3],
        [260, 4128],
    ];
    for [rows, columns] in shapes {
        let input = values(Bf16, rows * columns, 6, false, 1);
        for &scheme in Scheme::ALL {
            let mut layout = ScaledLayout::new(scheme, rows, columns);
            if columns % 32 == 0 || scheme.name().starts_with("fp8") {
                assert_quantizes_alike(&input, Bf16, &layout);
                layout.tensor_scale = (scheme == Scheme::Nvfp4).then_some(0.3);
                assert_dequantizes_alike(&layout, F32, &Options::default());
            }
        }
    }
}
