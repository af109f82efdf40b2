//! What configs, indexes and names say about a checkpoint's scales.

use halfpipe::ErrorKind::Unsupported;
use halfpipe::Format;
use halfpipe::files::Container::Safetensors;
use halfpipe::files::Job;
use rustc_apfloat::Round;
use serde_json::{Value, json};

use super::build::floats;
use super::checkpoint::{Tensor, pack, plain, tensor, unpack, vector};
use super::models::{INDEX, Model};
use super::scaled::{job, product, scales, weight};
use super::{assert_refused, assert_warns, convert};
use crate::support::{converters, cpu};

pub fn declaring(quantisation: Value, tensors: &[Tensor]) -> Model {
    let config = json!({ "quantization_config": quantisation }).to_string();
    Model::new().with("config.json", config).with("model.safetensors", plain(tensors))
}

fn compressed(weights: Value) -> Value {
    json!({ "quant_method": "compressed-tensors", "config_groups": { "g": { "weights": weights } } })
}

pub fn dequantized(model: &Model) -> Vec<Tensor> {
    model.convert(&job().verify(true)).unwrap();
    unpack(&model.result("model.safetensors"))
}

fn names(tensors: &[Tensor]) -> Vec<&str> {
    tensors.iter().map(|tensor| &*tensor.name).collect()
}

#[test]
fn a_declared_block_decides_where_several_fit() {
    for (weights, shape, grid, block) in [
        (json!({ "block_structure": "128x128" }), [192, 4], [2, 1], [128, 128]),
        (json!({ "block_structure": [96, 96] }), [192, 4], [2, 1], [96, 96]),
        (json!({ "block_structure": [128, 128] }), [129, 130], [2, 2], [128, 128]),
        (json!({ "group_size": 128 }), [3, 192], [3, 2], [1, 128]),
    ] {
        let tensors =
            [weight("l.weight", "F8_E4M3", shape), scales("l.weight_scale", "F32", &grid)];
        let expected = product(&tensors[0], &tensors[1], block, Round::NearestTiesToEven).0;
        assert!(dequantized(&declaring(compressed(weights), &tensors)) == [expected], "{block:?}");
    }
    let one_scale = [weight("l.weight", "F8_E4M3", [200, 4]), vector("l.weight_scale_inv", &[2.0])];
    declaring(json!({ "quant_method": "fp8", "weight_block_size": [128, 128] }), &one_scale)
        .assert_refused(&job(), Unsupported, "does not fit");
}

#[test]
fn each_fused_expert_has_its_own_blocks() {
    let [experts, rows, columns] = [3, 130, 131];
    for (name, shape, block) in [
        ("e.up_scale_inv", &[3, 2, 2][..], [128, 128]),
        ("e.up_scale", &[3], [rows, columns]),
        ("e.up_scale_inv", &[3, 1, 1], [rows, columns]),
    ] {
        let mut codes = weight("e.up", "F8_E4M3", [experts * rows, columns]);
        let scales = scales(name, "F32", shape);
        let each =
            codes.bytes.chunks(rows * columns).zip(scales.bytes.chunks(scales.bytes.len() / 3));
        let expert = |(codes, scales)| {
            let codes = tensor("", "F8_E4M3", &[rows, columns], codes);
            product(&codes, &tensor("", "F32", &[], scales), block, Round::NearestTiesToEven)
                .0
                .bytes
        };
        let expected: Vec<u8> = each.flat_map(expert).collect();
        codes.shape = vec![experts, rows, columns];
        let expected = tensor("e.up", "BF16", &codes.shape, &expected);
        let input = plain(&[codes, scales, vector("e.up_activation_scale", &[1.0; 3])]);
        assert!(unpack(&convert(&job(), &input, Safetensors).0) == [expected], "{shape:?}");
    }
}

#[test]
fn the_scales_of_caches_and_activations_go_and_parameters_stay() {
    let tensors = [
        weight("attn.k_proj.weight", "F8_E4M3", [2, 2]),
        vector("attn.k_proj.weight_scale_inv", &[2.0]),
        vector("attn.k_proj.activation_scale", &[2.0]),
        vector("attn.k_proj.k_scale", &[2.0]),
        vector("attn.v_scale", &[2.0]),
        vector("learned.q_scale", &[1.0, 2.0]),
        vector("norm.scale", &[2.0]),
    ];
    let results = dequantized(&declaring(json!({ "quant_method": "fp8" }), &tensors));
    assert_eq!(names(&results), ["attn.k_proj.weight", "learned.q_scale", "norm.scale"]);
}

#[test]
fn parameters_that_sound_like_scales_are_widened_with_the_rest() {
    let names = ["clip.text_projection", "clip.logit_scale", "norm.scale", "b.table", "b.shift"];
    let input = plain(&names.map(|name| tensor(name, "F8_E4M3", &[1], &[0x3c])));
    let (output, outcome) = convert(&job(), &input, Safetensors);
    assert_eq!(unpack(&output), names.map(|name| tensor(name, "BF16", &[1], &[0xc0, 0x3f])));
    assert_warns(&outcome, "no scale was found");
}

#[test]
fn a_scale_in_another_file_is_never_missed() {
    let (codes, scale) = (weight("l.weight", "F8_E4M3", [2, 2]), vector("l.weight_scale", &[2.0]));
    let map = json!({ "l.weight": "1.safetensors", "l.weight_scale": "2.safetensors" });
    let model = (Model::new().with(INDEX, json!({ "weight_map": map }).to_string()))
        .with("1.safetensors", plain(std::slice::from_ref(&codes)))
        .with("2.safetensors", plain(&[scale]));
    for shard in ["in/1.safetensors", "in/2.safetensors"] {
        let error = job().inspect(&cpu(), &model.path(shard)).unwrap_err().to_string();
        assert!(error.contains("l.weight") && error.contains("the whole folder"), "{error}");
        let warnings =
            super::warnings(&Job::default().inspect(&cpu(), &model.path(shard)).unwrap());
        assert!(warnings[0].contains("one shard") && !warnings[0].contains("--"), "{warnings:?}");
    }

    let bare = plain(&[vector("l", &[0.1])]);
    let model = model.with("2.safetensors", plain(&[])).with("scales.safetensors", &bare);
    let model = model.with(INDEX, r#"{"weight_map": {"l.weight": "1.safetensors"}}"#);
    model.assert_refused(&job(), Unsupported, "l may be its scale");
    model.convert(&Job::default()).unwrap();
    assert_eq!(unpack(&model.result("scales.safetensors")), unpack(&bare));
}

#[test]
fn a_declaration_in_any_config_forbids_widening_without_a_scale() {
    for (name, text) in [
        ("config.json", r#"{"quantization": {"quant_algo": "FP8"}}"#),
        ("hf_quant_config.json", r#"{"quantization": {"quant_algo": "FP8"}}"#),
        ("params.json", r#"{"quantization": {"qformat_weight": "fp8_e4m3"}}"#),
    ] {
        let codes = plain(&[weight("l.weight", "F8_E4M3", [2, 2])]);
        let model = Model::new().with(name, text).with("model.safetensors", codes);
        model.assert_refused(&job(), Unsupported, &format!("{name} declares"));
    }
}

#[test]
fn all_of_a_quantised_layer_but_its_bias_stays_and_the_advice_is_true() {
    let described = json!({ "_quantization_metadata": r#"{"layers": {"l": {"format": "int"}}}"# });
    let scale = |name| vector(name, &[0.1]);
    let (fp8, int8) = (weight("l.weight", "F8_E4M3", [2, 2]), weight("l.weight", "I8", [2, 2]));
    let marker = tensor("l.comfy_quant", "U8", &[16], br#"{"format":"int"}"#);
    for (metadata, held) in [
        (&Value::Null, vec![scale("l.weight_s_channel"), int8, marker.clone()]),
        (&Value::Null, vec![scale("l.s"), scale("l.w"), marker]),
        (&described, vec![scale("l.s"), scale("l.w")]),
        (&Value::Null, vec![scale("l.weights_scaling_factor"), scale("l.factor"), fp8.clone()]),
        (&Value::Null, vec![scale("l.weight_scale"), fp8]),
    ] {
        let input = pack(metadata, &[&held[..], &[vector("l.bias", &[0.0, 0.0])]].concat());
        let (output, outcome) = convert(&Job::default().convert_all(true), &input, Safetensors);
        assert_eq!(
            unpack(&output),
            [&held[..], &[tensor("l.bias", "F16", &[2], &[0; 4])]].concat()
        );
        let works = super::convert_on(&cpu(), &job(), &input, Safetensors).is_ok();
        assert_eq!(
            super::warnings(&outcome)[0].contains("--dequantize"),
            works,
            "{:?}",
            super::warnings(&outcome)
        );
    }
}

/// Random bytes, and the two e2m1 values in each.
fn four_bit(name: &str, shape: &[usize]) -> (Tensor, Vec<f32>) {
    let mut random = fastrand::Rng::with_seed(4);
    let bytes: Vec<u8> = (0..shape.iter().product()).map(|_| random.u8(..)).collect();
    let value = |code: u8| {
        let magnitude = [0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0][usize::from(code & 7)];
        if code & 8 == 0 { magnitude } else { -magnitude }
    };
    let values = bytes.iter().flat_map(|byte| [value(byte & 15), value(byte >> 4)]).collect();
    (tensor(name, "U8", shape, &bytes), values)
}

/// Scales that are the powers of two from 1/4 to 4 in turn, as E8M0 or as e4m3.
fn powers(name: &str, dtype: &str, shape: &[usize]) -> Tensor {
    let byte = |index| if dtype == "U8" { 125 + index } else { (5 + index) << 3 };
    let bytes: Vec<u8> = (0..shape.iter().product()).map(|at: usize| byte(at % 5) as u8).collect();
    tensor(name, dtype, shape, &bytes)
}

/// `values` times [`powers`] for every `group` of them, and times `factor`. All of it is exact.
fn times_powers(values: &[f32], group: usize, factor: f32) -> Vec<f32> {
    let scale = |index: usize| [0.25, 0.5, 1.0, 2.0, 4.0][index / group % 5] * factor;
    values.iter().enumerate().map(|(index, value)| value * scale(index)).collect()
}

fn assert_dequantizes(declaration: &Value, tensors: &[Tensor], expected: &Tensor) {
    for converter in converters() {
        let model = declaring(declaration.clone(), tensors);
        let job = job().to(Format::F32).verify(true);
        let outcome = job.convert(&converter, &model.path("in"), &model.path("out")).unwrap();
        let results = unpack(&model.result("model.safetensors"));
        assert!(results == std::slice::from_ref(expected), "{declaration} on {}", outcome.device);
        assert_eq!((&*outcome.parts[0].name, &*model.text("config.json")), (&*expected.name, "{}"));
    }
}

#[test]
fn each_layout_of_mx_and_nvfp4_is_read() {
    let (ours, modelopt) =
        (compressed(json!({ "num_bits": 4, "type": "float" })), json!({ "quant_algo": "NVFP4" }));
    for (declaration, codes, group, tensor_scale, factor) in [
        (&ours, "l.weight_packed", 32, None, 1.0),
        (&ours, "l.weight_packed", 16, Some("l.weight_global_scale"), 0.125),
        (&modelopt, "l.weight", 16, Some("l.weight_scale_2"), 8.0),
    ] {
        let (codes, values) = four_bit(codes, &[3, 32]);
        let scale_type = if group == 32 { "U8" } else { "F8_E4M3" };
        let mut tensors = vec![codes, powers("l.weight_scale", scale_type, &[3, 64 / group])];
        if let Some(name) = tensor_scale {
            declaring(declaration.clone(), &tensors).assert_refused(
                &job(),
                Unsupported,
                &name[2..],
            );
            tensors.extend([vector(name, &[8.0]), vector("l.input_global_scale", &[1.0])]);
        }
        let expected = floats(&times_powers(&values, group, factor));
        assert_dequantizes(declaration, &tensors, &tensor("l.weight", "F32", &[3, 64], &expected));
        if declaration == &modelopt {
            assert_refused(&job(), &plain(&tensors), Safetensors, Unsupported, "ComfyUI");
        }
    }

    let codes = tensor("l.weight", "F8_E4M3", &[3, 64], &[0x3c; 192]);
    let tensors = [codes, powers("l.weight_scale", "U8", &[3, 2])];
    let expected =
        tensor("l.weight", "F32", &[3, 64], &floats(&times_powers(&[1.5; 192], 32, 1.0)));
    assert_dequantizes(&compressed(json!({ "num_bits": 8 })), &tensors, &expected);
    assert_refused(&job(), &plain(&tensors), Safetensors, Unsupported, "ComfyUI");
}

/// The experts of gpt-oss, and what they are once dequantised.
fn gpt_oss([experts, outputs, inputs]: [usize; 3]) -> ([Tensor; 2], Tensor) {
    let (codes, values) = four_bit("e.up_blocks", &[experts, outputs, inputs / 32, 16]);
    let values = times_powers(&values, 32, 1.0);
    let stored = |at: usize| {
        let (expert, input, output) = (at / outputs / inputs, at / outputs % inputs, at % outputs);
        values[(expert * outputs + output) * inputs + input]
    };
    let expected = floats(&(0..values.len()).map(stored).collect::<Vec<_>>());
    let scales = powers("e.up_scales", "U8", &codes.shape[..3]);
    ([codes, scales], tensor("e.up", "F32", &[experts, inputs, outputs], &expected))
}

#[test]
fn the_experts_of_gpt_oss_are_transposed() {
    let (tensors, expected) = gpt_oss([3, 37, 96]);
    assert_dequantizes(&json!({ "quant_method": "mxfp4" }), &tensors, &expected);
    // This one takes two strips of columns.
    let (tensors, expected) = gpt_oss([1, 33_000, 96]);
    assert!(
        unpack(&convert(&job().to(Format::F32), &plain(&tensors), Safetensors).0) == [expected]
    );
}
