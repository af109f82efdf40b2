//! Every device gives the reference's codes, scales, values and reports.

use halfpipe::Format::{Bf16, F8E5M2, F16, F32};
use halfpipe::internal::scaled_probes::{codes_and_scales, values};
use halfpipe::internal::{self, InstructionSet};
use halfpipe::{Format, Options, Quantized, ScaledLayout, Scheme};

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

/// The CPU has a way of its own for ordinary fp8, which takes many short rows at a time.
#[test]
fn fp8_rows_of_any_length_are_quantised_alike_on_each_instruction_set() {
    let mut random = fastrand::Rng::with_seed(1);
    for columns in [1, 7, 8, 20, 100, 513, 1030] {
        let rows = 4000 / columns + 1;
        // Each row has a scale of 24 bits, and quotients of few bits or a step away from those.
        let mut near_ties = Vec::new();
        for _ in 0..rows {
            let largest = (1.0 + random.f32()) * 2f32.powi(random.i32(-100..100));
            near_ties.push(largest.to_bits());
            near_ties.extend((1..columns).map(|_| {
                let quotient = (random.u32(1..1 << 14) >> random.u32(0..10)) as f32;
                let value = quotient * 2f32.powi(random.i32(-24..-5)) * (largest / 448.0);
                value.to_bits().saturating_add_signed(random.i32(-1..=1))
            }));
        }
        let hard = values(F32, rows * columns, 20, true, columns as u64);
        for (input, scales) in [(bytemuck::cast_slice(&near_ties), F32), (&hard[..], Bf16)] {
            let layout = ScaledLayout::new(Scheme::Fp8, rows, columns).scale_format(scales);
            let expected = quantize(&reference(), input, F32, &layout);
            for set in InstructionSet::available() {
                let (mut codes, mut scales) =
                    (vec![0xff; rows * columns], vec![0xff; layout.scale_bytes()]);
                let losses =
                    internal::quantize(set, &layout, (input, F32), &mut codes, &mut scales);
                let context = format!("{}: {layout:?}", set.name());
                assert_bytes(&expected.scales, &scales, &context);
                assert_bytes(&expected.codes, &codes, &context);
                let Quantized { report, error, .. } = expected.quantized;
                assert_eq!((report, error), (losses.report, losses.error), "{context}");
            }
        }
    }
}

#[test]
fn columns_are_interleaved_into_rows() {
    let (rows, columns) = (170, 267);
    let column =
        |column: u16| (0..rows).flat_map(move |row| (row * columns + column).to_le_bytes());
    let planes: Vec<Vec<u8>> = (0..columns).map(|index| column(index).collect()).collect();
    let planes: Vec<&[u8]> = planes.iter().map(Vec::as_slice).collect();
    let mut matrix = vec![u16::MAX; usize::from(rows * columns)];
    support::cpu().interleave(&planes, 2, bytemuck::cast_slice_mut(&mut matrix)).unwrap();
    assert!(matrix.into_iter().eq(0..rows * columns));
    assert!(support::cpu().interleave(&planes, 2, &mut [0; 4]).is_err());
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
