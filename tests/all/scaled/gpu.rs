//! Scaled floats in the caller's buffers and shaders.

use halfpipe::Format::{Bf16, F8E4M3, F8E5M2, F32};
use halfpipe::gpu::{Conversion, Gpu};
use halfpipe::internal::{self, ForeignShader, Kernel, scaled_probes};
use halfpipe::{Converter, ErrorKind, Format, Options, ScaledLayout, Scheme, wgpu};

use super::{assert_bytes, dequantize, quantize};
use crate::support::gpus::{self, buffer, on_each, read_after};
use crate::support::{self, bytes, convert, cpu, reference};

const UNTOUCHED: u8 = 0xee;

/// `bytes`, in whole words, between bytes that must not change.
fn framed(before: usize, bytes: &[u8]) -> Vec<u8> {
    let padding = bytes.len().next_multiple_of(4) - bytes.len();
    [&vec![UNTOUCHED; before], bytes, &vec![UNTOUCHED; padding + 32]].concat()
}

/// A buffer of as many bytes, none of which is right yet.
fn blank(gpu: &Gpu, like: &[u8]) -> wgpu::Buffer {
    buffer(gpu, &vec![UNTOUCHED; like.len()])
}

/// Quantises and dequantises in one submission, and uploads, all at odd offsets.
fn assert_round_trip(gpu: &Gpu, layout: &ScaledLayout, from: Format, input: &[u8]) {
    let (context, options) = (format!("{}: {layout:?}", gpu.info().name), Options::default());
    let expected = quantize(&cpu(), input, from, layout);
    let (stored, known) = ((&expected.codes[..], &expected.scales[..]), expected.quantized.layout);
    let (back, report) = dequantize(&cpu(), stored, from, &known, &options);
    let found = known.tensor_scale.filter(|_| layout.tensor_scale.is_none());
    let with_tensor_scale = [
        stored.1,
        &[UNTOUCHED; 3][..stored.1.len().wrapping_neg() % 4],
        &bytes(F32, found.map(|it| it.to_bits().into())),
    ];
    let right = [framed(48, stored.0), framed(16, &with_tensor_scale.concat()), framed(80, &back)];

    let values = buffer(gpu, &framed(32, input));
    let [codes, scales, target] = right.each_ref().map(|bytes| blank(gpu, bytes));
    let (code_slice, scale_slice) = (codes.slice(48..), scales.slice(16..));
    let there =
        gpu.prepare_quantize(values.slice(32..), from, code_slice, scale_slice, layout).unwrap();
    let and_back = gpu
        .prepare_dequantize(code_slice, scale_slice, target.slice(80..), from, layout, &options)
        .unwrap();
    let results = read_after(gpu, &target, |encoder| {
        there.record(encoder);
        and_back.record(encoder);
    });
    assert_bytes(&right[1], &read_after(gpu, &scales, |_| {}), &format!("{context}: scales"));
    assert_bytes(&right[0], &read_after(gpu, &codes, |_| {}), &format!("{context}: codes"));
    assert_bytes(&right[2], &results, &format!("{context}: values"));

    let target = blank(gpu, &right[2]);
    let uploaded =
        gpu.upload_scaled(stored.0, stored.1, target.slice(80..), from, &known, &options);
    assert_eq!(uploaded.unwrap(), report, "{context}");
    assert_bytes(&right[2], &read_after(gpu, &target, |_| {}), &format!("{context}: upload"));
}

#[test]
fn resident_matrices_get_the_bits_of_slices() {
    let input = scaled_probes::values(Bf16, 131 * 160, 12, true, 5);
    let layout = ScaledLayout::new(Scheme::Nvfp4, 131, 160);
    on_each(|gpu, _| assert_round_trip(gpu, &layout, Bf16, &input));
}

/// Ordinary items take a quick way, and the others are done again.
#[test]
fn resident_codes_of_every_class_are_dequantised() {
    let (gpu, options) = (&gpus::all()[0].own, Options::default());
    let cases = [
        (ScaledLayout::new(Scheme::Fp8, 37, 352).block(3, 96), Bf16),
        (ScaledLayout::new(Scheme::Mxfp8, 256, 256), F32),
        (ScaledLayout::new(Scheme::Mxfp4, 256, 32), Format::F16),
        (ScaledLayout::new(Scheme::Nvfp4, 256, 32).tensor_scale(-0.0123), F32),
        (ScaledLayout::new(Scheme::Nvfp4, 255, 16).tensor_scale(0.0123), Bf16),
    ];
    for (layout, to) in cases {
        let (codes, scales) = scaled_probes::codes_and_scales(&layout, 1);
        let (expected, _) = dequantize(&reference(), (&codes, &scales), to, &layout, &options);
        let (codes, scales) = (buffer(gpu, &codes), buffer(gpu, &framed(0, &scales)));
        let target = blank(gpu, &expected);
        let conversion = gpu
            .prepare_dequantize(
                codes.slice(..),
                scales.slice(..),
                target.slice(..),
                to,
                &layout,
                &options,
            )
            .unwrap();
        let actual = read_after(gpu, &target, |encoder| conversion.record(encoder));
        assert_bytes(&expected, &actual, &format!("{layout:?} to {to}"));
    }
}

/// Each matrix takes several bindings.
#[test]
fn sweeps_resident_matrices_of_every_scheme_pass_the_limits() {
    let limits = wgpu::Limits {
        max_storage_buffer_binding_size: 1 << 18,
        ..wgpu::Limits::downlevel_defaults()
    };
    let (rows, columns) = (1301, 224);
    let devices = Vec::from_iter((0..gpus::all().len()).map(|it| gpus::device(it, limits.clone())));
    let mut layouts = super::variants(rows, columns);
    let [tensor, nvfp4] =
        [Scheme::Fp8Tensor, Scheme::Nvfp4].map(|it| ScaledLayout::new(it, rows, columns));
    layouts.extend([tensor.max_magnitude(3.0), nvfp4.max_magnitude(3.0), nvfp4.tensor_scale(0.01)]);
    // A scheme has three variants or more, so the adapters take them in turn.
    for ((seed, layout), gpu) in (0..).zip(layouts).zip(devices.iter().cycle()) {
        let input = scaled_probes::values(F32, rows * columns, 10, seed % 2 == 1, seed);
        assert_round_trip(gpu, &layout, F32, &input);
        let on_gpu = quantize(&Converter::from_gpu(gpu.clone()), &input, F32, &layout);
        assert!(on_gpu == quantize(&cpu(), &input, F32, &layout), "{layout:?}");
    }
}

#[test]
fn buffers_that_do_not_fit_are_refused() {
    let gpu = &gpus::all()[0].own;
    let [values, codes, scales] = [1024, 128, 32].map(|size| buffer(gpu, &vec![0; size]));
    let layout = ScaledLayout::new(Scheme::Nvfp4, 4, 64);
    let prepare = |codes, scales, layout: &ScaledLayout| {
        gpu.prepare_quantize(values.slice(..), F32, codes, scales, layout)
    };
    let uniform = gpu.device().create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size: 128,
        usage: wgpu::BufferUsages::UNIFORM,
        mapped_at_creation: false,
    });
    let cases: [(halfpipe::Result<Conversion>, &str); _] = [
        (prepare(codes.slice(..), scales.slice(16..), &layout), "has 16 bytes, but needs 20"),
        (prepare(codes.slice(..), scales.slice(4..), &layout), "no multiple of 16"),
        (prepare(uniform.slice(..), scales.slice(..), &layout), "STORAGE"),
        (prepare(codes.slice(..), codes.slice(..), &layout), "different buffers"),
        (prepare(values.slice(..), scales.slice(..), &layout), "must not share"),
        (
            prepare(codes.slice(..), scales.slice(..), &ScaledLayout::new(Scheme::Fp8, 1, 24)),
            "not 24",
        ),
        (
            prepare(
                codes.slice(..),
                scales.slice(..),
                &ScaledLayout::new(Scheme::Fp8, usize::MAX, 32),
            ),
            "values buffer has",
        ),
    ];
    for (result, words) in cases {
        let error = result.unwrap_err();
        assert!(error.kind() == ErrorKind::Usage && error.to_string().contains(words), "{error}");
    }
    let empty =
        prepare(codes.slice(..), scales.slice(..), &ScaledLayout::new(Scheme::Nvfp4, 0, 64));
    assert_eq!(empty.unwrap().parts(), 0);
}

/// Every code with every scale, under bits that are to be ignored.
fn assert_wgsl_functions_are_right(options: Options) {
    const COUNT: usize = 256 * 64;
    let tensor_scales = [3.7e-4f32, -1e-42, 3e38, f32::INFINITY];
    let inputs = Vec::from_iter((0..COUNT).map(|index| {
        // An odd factor reaches every byte, and with it every nibble.
        let codes = [0, 1, 2, 3].map(|lane| ((4 * index + lane) * 23) as u8);
        [
            u32::from_le_bytes(codes),
            (index / 64) as u32 | 0xab00,
            tensor_scales[index / 16 % 4].to_bits(),
            0,
        ]
    }));
    let scaled = |layout: ScaledLayout, codes: u32, scale: u32| {
        let codes = codes.to_le_bytes().repeat(layout.code_bytes() / 4);
        dequantize(&cpu(), (&codes, &[scale as u8]), F32, &layout, &options).0[..16].to_vec()
    };
    let widened = |words: &[u32], from| {
        convert(&reference(), bytemuck::cast_slice(words), from, F32, &options).0
    };
    let expected = inputs.iter().flat_map(|&[codes, scale, tensor, _]| {
        [
            scaled(ScaledLayout::new(Scheme::Mxfp8, 1, 4), codes, scale),
            scaled(ScaledLayout::new(Scheme::Mxfp4, 1, 32), codes, scale),
            scaled(
                ScaledLayout::new(Scheme::Nvfp4, 1, 16).tensor_scale(f32::from_bits(tensor)),
                codes,
                scale,
            ),
            widened(&[codes], F8E4M3),
            widened(&[codes], F8E5M2),
            widened(&[codes, tensor], Bf16),
        ]
    });
    let expected: Vec<u8> = expected.flatten().collect();
    on_each(|gpu, name| {
        let (source, target) = (buffer(gpu, bytemuck::cast_slice(&inputs)), blank(gpu, &expected));
        let shader = halfpipe::wgsl(&options) + include_str!("library.wgsl");
        let shader = ForeignShader::new(gpu, &shader, [&source, &target], COUNT as u64).unwrap();
        let actual = read_after(gpu, &target, |encoder| shader.record(encoder));
        assert_bytes(&expected, &actual, &format!("{name}, {options}"));
    });
}

#[test]
fn the_wgsl_functions_give_the_references_bits() {
    assert_wgsl_functions_are_right(Options::default());
}

#[test]
fn sweeps_the_wgsl_functions_follow_the_options() {
    support::varied_options()[1..4].iter().copied().for_each(assert_wgsl_functions_are_right);
}

/// Mutated shaders stand in for a driver that compiles them wrongly.
#[test]
fn sweeps_known_answers_catch_a_fault_in_each_kernel() {
    let gpu = gpus::device(0, wgpu::Limits::default());
    let kernels = Kernel::all(&Options::default());
    for (name, truth, lie) in [
        ("bf16-maxima", "(top + y) * run.columns", "y * run.columns"),
        ("f16-maxima", "group.y * run.workgroups_in_row", "0u"),
        ("f32-maxima", "run.scale_format == SCALE_OF_TENSOR", "false"),
        ("scales-of-maxima", "run.divides != 0u", "false"),
        ("scales-of-maxima", "mask, binade < least", "mask, false"),
        ("f32-to-mxfp4-scales", "rule == RULE_UP", "false"),
        ("bf16-to-nvfp4-scales", "error < least", "error <= least"),
        ("f32-to-fp8-codes", "(estimate + too_low) | inexact", "estimate | inexact"),
        ("f32-to-nvfp4-codes", "wanted >= 14u", "wanted > 15u"),
        ("f16-to-mxfp8-codes-counting", "sums.low + low * low", "sums.low"),
        ("scaled-f8e5m2-to-f32", "y / run.block_rows", "y"),
        ("scaled-f8e4m3-ragged-to-bf16-counting", "positions > last", "vec4(false)"),
        ("nvfp4-to-f16", "return scales[run.tensor_scale_word]", "return run.tensor_scale"),
        ("nvfp4-divided-to-f64-counting", "|= already_rounded", "|= vec4(0u)"),
    ] {
        let kernel = *kernels.iter().find(|kernel| kernel.describe().name() == name).unwrap();
        let source = kernel.describe().source();
        assert!(source.contains(truth), "{name} has no `{truth}`");
        let error =
            internal::build_checked(&gpu, kernel, &source.replace(truth, lie)).expect_err(lie);
        assert_eq!(error.kind(), ErrorKind::AdapterRefused, "{name}, {lie}: {error}");
    }
}
