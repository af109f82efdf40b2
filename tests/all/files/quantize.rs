//! Writing quantised checkpoints. The arithmetic has tests of its own, so here the expected codes
//! come from one call of the library on the whole weight.

use halfpipe::ErrorKind::{Unsupported, Usage};
use halfpipe::files::Container::{Npz, Safetensors};
use halfpipe::files::{Job, Loader, Outcome};
use halfpipe::{Format, ScaleRule, ScaledLayout, Scheme, bf16};
use serde_json::{Value, json};

use super::checkpoint::{Tensor, plain, split, tensor, unpack, vector};
use super::layouts::declaring;
use super::models::{INDEX, Model};
use super::scaled::weight;
use super::{assert_quiet, assert_refused, assert_warns, convert};
use crate::support::{converters, cpu};

pub fn random(name: &str, [rows, columns]: [usize; 2], size: f32) -> Tensor {
    let mut random = fastrand::Rng::with_seed(name.len() as u64);
    let mut value = |_| bf16::from_f32((random.f32() - 0.5) * size).to_le_bytes();
    let bytes: Vec<u8> = (0..rows * columns).flat_map(&mut value).collect();
    tensor(name, "BF16", &[rows, columns], &bytes)
}

fn values(tensor: &Tensor) -> Vec<f32> {
    match &*tensor.dtype {
        "BF16" => {
            tensor.bytes.as_chunks().0.iter().map(|&one| bf16::from_le_bytes(one).into()).collect()
        }
        _ => tensor.bytes.as_chunks().0.iter().map(|&one| f32::from_le_bytes(one)).collect(),
    }
}

pub fn model(config: Value, tensors: &[Tensor]) -> Model {
    Model::new().with("config.json", config.to_string()).with("model.safetensors", plain(tensors))
}

pub fn config_of(model: &Model) -> Value {
    serde_json::from_slice(&model.result("config.json")).unwrap()
}

fn find<'a>(tensors: &'a [Tensor], name: &str) -> &'a Tensor {
    tensors.iter().find(|tensor| tensor.name == name).unwrap_or_else(|| panic!("no {name}"))
}

/// The codes and the scales of a whole weight, for a model of bf16.
fn whole(scheme: Scheme, weight: &Tensor) -> (Vec<u8>, Vec<u8>) {
    let layout = ScaledLayout::new(scheme, weight.shape[0], weight.shape[1]);
    let layout = match scheme {
        Scheme::Nvfp4 => layout.tensor_scale_divides(true),
        Scheme::Mxfp4 | Scheme::Mxfp8 => layout,
        _ => layout.scale_format(Format::Bf16),
    };
    let (mut codes, mut scales) = (vec![0; layout.code_bytes()], vec![0; layout.scale_bytes()]);
    cpu().quantize(&values(weight), &mut codes, &mut scales, &layout).unwrap();
    (codes, scales)
}

pub fn quantized_layers(outcome: &Outcome) -> Vec<&str> {
    let parts = outcome.parts.iter().filter(|part| part.relative_error.is_some());
    parts.map(|part| part.name.trim_end_matches(".weight")).collect()
}

#[test]
fn each_scheme_is_written_in_its_layout_and_read_back() {
    let up = random("mlp.up_proj.weight", [130, 128], 0.1);
    let tensors =
        [vector("norm.weight", &[0.1; 3]), up.clone(), random("embed.weight", [3, 128], 1.0)];
    for (scheme, codes, scale_type, scale_shape) in [
        (Scheme::Fp8, "weight", "BF16", &[130, 1][..]),
        (Scheme::Fp8Block, "weight", "BF16", &[2, 1]),
        (Scheme::Fp8Tensor, "weight", "BF16", &[1]),
        (Scheme::Mxfp8, "weight", "U8", &[130, 4]),
        (Scheme::Mxfp4, "weight_packed", "U8", &[130, 4]),
        (Scheme::Nvfp4, "weight_packed", "F8_E4M3", &[130, 8]),
    ] {
        let expected = whole(scheme, &up);
        for converter in converters() {
            let model = model(json!({}), &tensors);
            let job = Job::default().quantize(scheme).verify(true);
            let outcome = job.convert(&converter, &model.path("in"), &model.path("out")).unwrap();
            assert_quiet(&outcome);
            let results = unpack(&model.result("model.safetensors"));
            assert!(
                find(&results, &format!("mlp.up_proj.{codes}")).bytes == expected.0,
                "{scheme}"
            );
            let scales = tensor("mlp.up_proj.weight_scale", scale_type, scale_shape, &expected.1);
            assert_eq!(find(&results, &scales.name), &scales);
            assert!(results.contains(&tensors[0]) && results.contains(&tensors[2]));
            let config = config_of(&model);
            let group = &config["quantization_config"]["config_groups"]["group_0"];
            assert_eq!(
                (&config["dtype"], &group["targets"]),
                (&json!("bfloat16"), &json!(["Linear"]))
            );

            let back = Job::default().dequantize(true).to(Format::F32);
            back.convert(&converter, &model.path("out"), &model.path("back")).unwrap();
            let back = unpack(&std::fs::read(model.path("back/model.safetensors")).unwrap());
            let pairs = values(&up).into_iter().zip(values(find(&back, &up.name)));
            let add = |(errors, sum), (value, back): (f32, f32)| {
                (errors + f64::from(value - back).powi(2), sum + f64::from(value).powi(2))
            };
            let (errors, sum) = pairs.fold((0.0, 0.0), add);
            let error = outcome.relative_error.unwrap();
            assert!(
                error < 0.15 && (error - (errors / sum).sqrt()).abs() < 2e-4,
                "{scheme}: {error}"
            );
            assert_eq!((back.len(), outcome.parts[1].relative_error), (3, Some(error)));
        }
    }
}

#[test]
fn a_weight_of_several_bands_is_quantised_as_a_whole() {
    let mut up = random("up_proj.weight", [300, 4096], 0.1);
    let last = up.bytes.len() - 2;
    up.bytes[last..].copy_from_slice(&bf16::ONE.to_le_bytes());
    for scheme in [Scheme::Fp8Block, Scheme::Fp8Tensor, Scheme::Nvfp4] {
        let model = model(json!({}), std::slice::from_ref(&up));
        model.convert(&Job::default().quantize(scheme)).unwrap();
        let results = unpack(&model.result("model.safetensors"));
        let [codes, scales] = [0, 1].map(|index| results[index].bytes.clone());
        assert!((codes, scales) == whole(scheme, &up), "{scheme}");
    }
}

#[test]
fn fused_layers_share_their_tensor_scale_across_shards() {
    let sizes = [
        ("a.q_proj", 1.0),
        ("a.o_proj", 2.0),
        ("m.up_proj", 4.0),
        ("a.v_proj", 8.0),
        ("m.gate_proj", 0.5),
        ("b.k_proj", 16.0),
    ];
    let constant = |(layer, size): (&str, f32)| {
        tensor(&format!("{layer}.weight"), "F32", &[1, 16], &size.to_le_bytes().repeat(16))
    };
    let tensors = sizes.map(constant);
    let map = json!({ "a.q_proj.weight": "1.safetensors", "b.k_proj.weight": "2.safetensors" });
    let model = (Model::new().with(INDEX, json!({ "weight_map": map }).to_string()))
        .with("1.safetensors", plain(&tensors[..3]))
        .with("2.safetensors", plain(&tensors[3..]));
    model.convert(&Job::default().quantize(Scheme::Nvfp4)).unwrap();
    let results =
        ["1.safetensors", "2.safetensors"].map(|file| unpack(&model.result(file))).concat();
    for ((layer, _), largest) in sizes.into_iter().zip([8.0, 2.0, 4.0, 8.0, 4.0, 16.0]) {
        let expected = vector(&format!("{layer}.weight_global_scale"), &[2688.0 / largest]);
        assert_eq!(find(&results, &expected.name), &expected);
    }
    let index: Value = serde_json::from_slice(&model.result(INDEX)).unwrap();
    assert_eq!(index["weight_map"].as_object().unwrap().len(), results.len());
    assert_eq!(config_of(&model)["dtype"], "bfloat16");
}

#[test]
fn only_linear_layers_are_quantised() {
    let layers = [
        "a.q_proj",
        "a.to_out.0",
        "a.odd",
        "a.c_attn",
        "mlp.gate",
        "wte",
        "lm_head",
        "pooler.dense",
    ];
    let mut tensors = layers.map(|layer| random(&format!("{layer}.weight"), [2, 32], 1.0)).to_vec();
    tensors.push(random("a.fc1.weight", [32, 48], 1.0));
    let (job, gpt2) = (
        Job::default().quantize(Scheme::Mxfp4).loader(Loader::Unchecked),
        json!({ "model_type": "gpt2" }),
    );
    for (job, expected) in [
        (job.clone(), &["a.q_proj", "a.to_out.0"][..]),
        (job.clone().keep("*q_proj*"), &["a.to_out.0"]),
        (job.clone().only("*"), &["a.q_proj", "a.to_out.0", "a.odd"]),
        (job.clone().only("a.odd").only("lm_head.weight").only("*fc1*"), &["a.odd", "lm_head"]),
    ] {
        let model = model(gpt2.clone(), &tensors);
        let outcome = model.convert(&job).unwrap();
        assert_eq!(quantized_layers(&outcome), expected);
        assert_warns(&outcome, "32 columns, so these are not quantised: a.fc1.weight");
        let config = config_of(&model);
        let ignore = config["quantization_config"]["ignore"].as_array().unwrap();
        for layer in layers {
            assert_eq!(ignore.contains(&layer.into()), !expected.contains(&layer), "{layer}");
        }
    }
    model(gpt2, &tensors).assert_refused(&job.only("*.c_attn"), Unsupported, "nothing to quantise");
}

#[test]
fn a_single_file_gets_comfyuis_layout_with_every_tensor_aligned() {
    let codes = [0x7e, 0xf6, 0x00];
    let values = vector("to_q.weight", &[7.0, -3.5, 0.0]).bytes;
    let input =
        plain(&[tensor("to_q.weight", "F32", &[1, 3], &values), vector("to_q.bias", &[1.0])]);
    let job = Job::default().quantize(Scheme::Fp8Tensor);
    let (output, outcome) = convert(&job, &input, Safetensors);
    assert_quiet(&outcome);
    let description = br#"{"format": "float8_e4m3fn"}"#;
    let expected = [
        tensor("to_q.weight", "F8_E4M3", &[1, 3], &codes),
        vector("to_q.bias", &[1.0]),
        tensor("to_q.weight_scale", "F32", &[], &0.015_625f32.to_le_bytes()),
        tensor("to_q.comfy_quant", "U8", &[description.len()], description),
    ];
    assert_eq!(unpack(&output), expected);
    assert_eq!(split(&output).0["to_q.weight_scale"]["data_offsets"], json!([0, 4]));

    let with_to = unpack(&convert(&job.clone().to(Format::Bf16), &input, Safetensors).0);
    assert_eq!(with_to[1], tensor("to_q.bias", "BF16", &[1], &[0x80, 0x3f]));
    for (job, container, words) in [
        (job.clone().quantize(Scheme::Nvfp4), Safetensors, "fp8-tensor"),
        (job.clone().scale_rule(ScaleRule::Up), Safetensors, "no scale rule"),
        (job.clone().to(Format::F8E4M3), Safetensors, "16 bits"),
        (job.clone().loader(Loader::Vllm), Safetensors, "vllm loads a folder"),
        (job, Npz, "safetensors"),
        (Job::default().only("*"), Safetensors, "without --quantize"),
        (Job::default().loader(Loader::Vllm), Safetensors, "without --quantize"),
    ] {
        assert_refused(&job, &input, container, Usage, words);
    }
}

#[test]
fn a_weight_that_is_not_finite_is_refused_by_name() {
    for (bits, words) in
        [(0x7fc0u16, "b.fc1.weight: holds a NaN"), (0xff80, "b.fc1.weight: holds an inf")]
    {
        let mut tensors = ["a.fc1.weight", "b.fc1.weight"].map(|name| random(name, [2, 128], 1.0));
        tensors[1].bytes[6..8].copy_from_slice(&bits.to_le_bytes());
        for &scheme in Scheme::ALL {
            model(json!({}), &tensors).assert_refused(
                &Job::default().quantize(scheme),
                Unsupported,
                words,
            );
        }
    }
}

#[test]
fn a_quantised_model_is_dequantised_first() {
    let tensors = ["a.fc1", "b.odd"].map(|layer| {
        let codes = weight(&format!("{layer}.weight"), "F8_E4M3", [3, 32]);
        [codes, vector(&format!("{layer}.weight_scale_inv"), &[0.37])]
    });
    let model = declaring(json!({ "quant_method": "fp8" }), tensors.as_flattened());
    let job = Job::default().quantize(Scheme::Mxfp4);
    model.assert_refused(&job, Usage, "--dequantize");

    let wide = Job::default().dequantize(true).to(Format::F32);
    let wide = unpack(&convert(&wide, &plain(tensors.as_flattened()), Safetensors).0);
    model.convert(&job.dequantize(true).verify(true)).unwrap();
    let results = unpack(&model.result("model.safetensors"));
    let bytes = |name| find(&results, name).bytes.clone();
    assert_eq!(
        (bytes("a.fc1.weight_packed"), bytes("a.fc1.weight_scale")),
        whole(Scheme::Mxfp4, &wide[0])
    );
    assert_eq!((results.len(), &*find(&results, "b.odd.weight").dtype), (3, "BF16"));
    assert_eq!(config_of(&model)["quantization_config"]["format"], "mxfp4-pack-quantized");
}

#[test]
fn the_advice_against_plain_fp8_works() {
    for (layer, advice) in
        [("a.fc1", "--quantize fp8"), ("odd", "--quantize fp8 --only '*'"), ("wte", "--to bf16")]
    {
        let model = model(json!({}), &[random(&format!("{layer}.weight"), [2, 2], 1.0)]);
        let inspect = |job: Job| job.inspect(&cpu(), &model.path("in"));
        let warnings = super::warnings(&inspect(Job::default().to(Format::F8E4M3)).unwrap());
        assert!(warnings[0].ends_with(advice), "{warnings:?}");
        let job = Job::default().quantize(Scheme::Fp8);
        assert_eq!(inspect(job.clone()).is_ok(), advice == "--quantize fp8");
        assert_eq!(inspect(job.only("*")).is_ok(), advice != "--to bf16");
    }
}
