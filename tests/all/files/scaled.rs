//! `--dequantize`, against the arithmetic of `rustc_apfloat`.

use halfpipe::ErrorKind::{Unsupported, Usage};
use halfpipe::files::Container::Safetensors;
use halfpipe::files::Job;
use halfpipe::{Format, Options, Rounding, bf16};
use rustc_apfloat::ieee::{BFloat, Double, Float8E4M3FN, Float8E5M2, Half, Single};
use rustc_apfloat::{Float, FloatConvert, Round};
use serde_json::json;

use super::build::{floats, halves};
use super::checkpoint::{Tensor, pack, plain, split, tensor, unpack, vector};
use super::{assert_refused, assert_warns, convert, convert_on};
use crate::support::converters;

/// Every code that is a number in both 8-bit formats, in no order.
pub fn weight(name: &str, dtype: &str, shape: [usize; 2]) -> Tensor {
    let mut random = fastrand::Rng::with_seed(shape[0] as u64);
    let mut code = |_| random.u8(..0x7c) | random.u8(..2) << 7;
    tensor(name, dtype, &shape, &(0..shape[0] * shape[1]).map(&mut code).collect::<Vec<_>>())
}

pub fn scales(name: &str, dtype: &str, shape: &[usize]) -> Tensor {
    let count = shape.iter().product();
    let values: Vec<f32> = (0..count).map(|index| (index % 97 + 1) as f32 * 1.37e-3).collect();
    let bytes = match dtype {
        "F32" => floats(&values),
        "F16" => halves(&values),
        "BF16" => values.iter().flat_map(|&value| bf16::from_f32(value).to_le_bytes()).collect(),
        _ => (0..count).map(|index| (index * 50 % 251) as u8).collect(),
    };
    tensor(name, dtype, shape, &bytes)
}

fn values(tensor: &Tensor) -> Vec<Double> {
    fn all<F: Float + FloatConvert<Double>>(bytes: &[u8]) -> Vec<Double> {
        let bits = |bytes: &[u8]| bytes.iter().rfold(0, |bits, &byte| bits << 8 | u128::from(byte));
        let widen = |bytes| F::from_bits(bits(bytes)).convert(&mut false).value;
        bytes.chunks(F::BITS / 8).map(widen).collect()
    }
    let power = |&byte: &u8| Double::from_u128(1).value.scalbn(i32::from(byte) - 127);
    match &*tensor.dtype {
        "F8_E4M3" => all::<Float8E4M3FN>(&tensor.bytes),
        "F8_E5M2" => all::<Float8E5M2>(&tensor.bytes),
        "F16" => all::<Half>(&tensor.bytes),
        "BF16" => all::<BFloat>(&tensor.bytes),
        "F32" => all::<Single>(&tensor.bytes),
        _ => tensor.bytes.iter().map(power).collect(),
    }
}

/// The weight in bf16, where each of `scales` covers `block`, and how many products were inexact.
pub fn product(weight: &Tensor, scales: &Tensor, block: [usize; 2], round: Round) -> (Tensor, u64) {
    let (columns, scales, mut inexact) = (weight.shape[1], values(scales), 0);
    let result = |(index, value): (usize, Double)| {
        let (down, across) = (index / columns / block[0], index % columns / block[1]);
        let exact = value.mul_r(scales[down * columns.div_ceil(block[1]) + across], round);
        assert!(exact.status.is_empty());
        let mut lost = false;
        let rounded: BFloat = exact.value.convert_r(round, &mut lost).value;
        inexact += u64::from(lost);
        (rounded.to_bits() as u16).to_le_bytes()
    };
    let bytes: Vec<u8> = values(weight).into_iter().enumerate().flat_map(result).collect();
    (tensor(&weight.name, "BF16", &weight.shape, &bytes), inexact)
}

pub fn job() -> Job {
    Job::default().dequantize(true).to(Format::Bf16)
}

#[test]
fn each_family_gives_the_exact_product_rounded_once_on_every_device() {
    let mut tensors = Vec::new();
    let (mut expected, mut inexact) = (Vec::new(), 0);
    let layouts: [(_, [usize; 2], _, _, &[usize], [usize; 2]); 15] = [
        ("F8_E4M3", [130, 300], "weight_scale_inv", "F32", &[2, 3], [128, 128]),
        ("F8_E4M3", [257, 130], "weight_scale_inv", "F8_E8M0", &[3, 2], [128, 128]),
        ("F8_E5M2", [3, 5], "weight_scale_inv", "BF16", &[1, 1], [128, 128]),
        ("F8_E4M3", [7, 9], "weight_scale", "F32", &[], [7, 9]),
        ("F8_E5M2", [7, 9], "weight_scale", "F16", &[1], [7, 9]),
        ("F8_E4M3", [7, 9], "weight_scale", "BF16", &[7, 1], [1, 9]),
        ("F8_E4M3", [6, 96], "weight_scale", "F32", &[6, 3], [1, 32]),
        ("F8_E4M3", [6, 96], "weight_scale", "F32", &[2, 2], [3, 48]),
        ("F8_E5M2", [7, 9], "scale_weight", "F32", &[], [7, 9]),
        ("F8_E4M3", [200, 6], "weight_scale_inv", "F32", &[], [200, 6]),
        ("F8_E4M3", [130, 6], "scale", "F8_E8M0", &[2, 1], [128, 128]),
        ("F8_E4M3", [7, 9], "weight_scale", "F32", &[7], [1, 9]),
        ("F8_E4M3", [7, 9], "scale_weight", "F32", &[7, 1], [1, 9]),
        ("F8_E4M3", [6, 96], "weight_scale", "F32", &[6, 3, 1], [1, 32]),
        ("F8_E4M3", [256, 256], "weight_scale", "F32", &[2, 1, 2, 1], [128, 128]),
    ];
    for (layer, (dtype, shape, name, scale_type, scale_shape, block)) in
        layouts.into_iter().enumerate()
    {
        let weight = weight(&format!("{layer}.weight"), dtype, shape);
        let scales = scales(&format!("{layer}.{name}"), scale_type, scale_shape);
        let (result, lost) = product(&weight, &scales, block, Round::NearestTiesToEven);
        expected.push(result);
        inexact += lost;
        tensors.extend([weight, scales]);
    }
    let description = br#"{"format": "float8_e4m3fn"}"#;
    tensors.extend([
        vector("3.input_scale", &[2.0]),
        tensor("3.comfy_quant", "U8", &[description.len()], description),
        vector("8.scale_input", &[2.0]),
        tensor("model.scaled_fp8", "F8_E4M3", &[0], &[]),
        tensor("bare.weight", "F8_E4M3", &[1], &[0x3c]),
        vector("3.bias", &[1.5]),
    ]);
    expected
        .extend(["bare.weight", "3.bias"].map(|name| tensor(name, "BF16", &[1], &[0xc0, 0x3f])));
    let layers = json!({ "layers": { "3": { "format": "float8_e4m3fn" } } }).to_string();
    let input = pack(&json!({ "_quantization_metadata": layers, "format": "pt" }), &tensors);

    for converter in converters() {
        let (output, outcome) =
            convert_on(&converter, &job().verify(true).convert_all(true), &input, Safetensors)
                .unwrap();
        assert!(unpack(&output) == expected, "{}", outcome.device);
        assert_eq!(split(&output).0["__metadata__"], json!({ "format": "pt" }));
        assert_eq!((outcome.report.inexact, super::warnings(&outcome).len()), (inexact, 1));
        assert_warns(&outcome, "only widened: bare.weight");
    }
}

#[test]
fn a_weight_of_several_batches_keeps_its_scales_under_another_rounding() {
    let weight = weight("weight", "F8_E4M3", [1100, 2001]);
    let scales = scales("weight_scale_inv", "F32", &[9, 16]);
    let (expected, inexact) = product(&weight, &scales, [128, 128], Round::TowardZero);
    let job = job().options(Options::default().rounding(Rounding::TowardZero));
    let (output, outcome) = convert(&job, &plain(&[scales, weight]), Safetensors);
    assert!(unpack(&output) == [expected]);
    assert_eq!((outcome.report.values, outcome.report.inexact), (1100 * 2001, inexact));
}

#[test]
fn a_product_is_not_rounded_to_f32_on_the_way() {
    // 1.5 × this is 1 + 2^-8 + 2^-24, which f32 would make a tie, and bf16 then 1.
    let scale = (((1 << 24) + (1 << 16) + 1) / 3) as f32 / (1 << 23) as f32;
    let input = [tensor("weight", "F8_E4M3", &[1], &[0x3c]), vector("weight_scale", &[scale])];
    assert_eq!(split(&convert(&job(), &plain(&input), Safetensors).0).1, [0x81, 0x3f]);
}

#[test]
fn products_that_are_no_numbers_are_counted() {
    let weight = tensor("weight", "F8_E5M2", &[2, 3], &[0x7c, 0xfe, 0x80, 0x7c, 0xbc, 0x00]);
    let scales = tensor("weight_scale", "F32", &[2, 1], &floats(&[0.0, f32::INFINITY]));
    let (output, outcome) = convert(&job(), &plain(&[weight, scales]), Safetensors);
    let expected = [0x7fc0u16, 0xffc0, 0x8000, 0x7f80, 0xff80, 0x7fc0].map(u16::to_le_bytes);
    assert_eq!(split(&output).1, expected.as_flattened());
    assert_eq!((outcome.report.nans, outcome.report.infinities), (3, 2));
}

#[test]
fn a_scheme_that_is_not_known_is_refused_by_name() {
    let fp8 = || weight("l.weight", "F8_E4M3", [200, 6]);
    let one = |name| vector(name, &[0.5]);
    let mxfp8 = br#"{"format":"mxfp8"}"#;
    for (tensors, words) in [
        (vec![fp8(), one("l.qscale_weight")], "l.qscale_weight"),
        (vec![fp8(), one("l.weight_scale"), one("l.weight_global_scale")], "global_scale"),
        (vec![fp8(), one("l.weight_scale"), one("l.weight_zero_point")], "zero_point"),
        (vec![fp8(), one("l.weight_scale"), one("l.weight_g_idx")], "g_idx"),
        (vec![fp8(), one("l.weight_scale"), one("l.scale_weight")], "l.scale_weight"),
        (
            vec![weight("e.up_proj", "F8_E4M3", [2, 2]), one("e.up_proj_scale_inv")],
            "proj_scale_inv",
        ),
        (vec![fp8(), tensor("l.weight_scale", "U8", &[1], &[127])], "is u8"),
        (vec![fp8(), tensor("l.weight_scale", "F64", &[1], &[0; 8])], "is f64"),
        (vec![fp8(), scales("l.weight_scale", "F32", &[3, 1])], "does not fit"),
        (vec![fp8(), scales("l.weight_scale", "F32", &[0, 0])], "does not fit"),
        (vec![fp8(), scales("l.weight_scale_inv", "F32", &[2, 2])], "does not fit"),
        (vec![fp8(), scales("l.scale_weight", "F32", &[6])], "does not fit"),
        (vec![fp8(), scales("l.weight_scale", "F32", &[2, 1])], "both fit"),
        (vec![fp8(), one("l.weights_scaling_factor")], "l.weights_scaling_factor"),
        (vec![fp8(), one("l.weight_s")], "l.weight_s"),
        (vec![fp8(), one("l.input_scale")], "l.input_scale"),
        (vec![fp8(), one("l")], "l may be its scale"),
        (vec![weight("e.w", "F8_E4M3", [2, 2]), one("e.w.scale")], "e.w.scale"),
        (vec![fp8(), tensor("l.comfy_quant", "U8", &[mxfp8.len()], mxfp8)], "mxfp8"),
        (vec![weight("l.weight", "F8_E4M3FNUZ", [2, 2])], "FNUZ"),
        (vec![weight("l.weight_packed", "U8", [2, 2]), one("l.weight_scale")], "4-bit"),
        (vec![one("l.weight_scale_inv")], "one shard of a folder"),
    ] {
        assert_refused(&job(), &plain(&tensors), Safetensors, Unsupported, words);
    }
    let layers = json!({ "layers": { "l": { "format": "nvfp4" } } }).to_string();
    let input = pack(&json!({ "_quantization_metadata": layers }), &[fp8()]);
    assert_refused(&job(), &input, Safetensors, Unsupported, "nvfp4");
}

#[test]
fn a_kept_weight_keeps_its_scale_unless_the_model_would_no_longer_say_so() {
    let tensors = [vector("l.scale_weight", &[0.1]), weight("l.weight", "F8_E4M3", [2, 2])];
    let job = job().keep("l.weight");
    let (output, outcome) = convert(&job, &plain(&tensors), Safetensors);
    assert_eq!(unpack(&output), tensors);
    assert_warns(&outcome, "still fp8");
    let marked = plain(&[&tensors[..], &[vector("scaled_fp8", &[])]].concat());
    assert_refused(&job, &marked, Safetensors, Usage, "--keep");
}

#[test]
fn a_batch_never_ends_inside_a_block_of_codes() {
    // The first tensor moves the end of the first batch by half a block.
    let rows = 1 << 16;
    let tensors = [
        tensor("ids", "I64", &[1], &[0; 8]),
        tensor("l.weight_packed", "U8", &[rows, 16], &vec![0x22; rows * 16]),
        tensor("l.weight_scale", "U8", &[rows, 1], &vec![128; rows]),
    ];
    let output = unpack(&convert(&job(), &plain(&tensors), Safetensors).0);
    assert!(output[1].bytes == bf16::from_f32(2.0).to_le_bytes().repeat(rows * 32));
}
