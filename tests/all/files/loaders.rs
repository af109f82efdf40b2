//! The rules that make a quantised model load. tests/models has real loaders judge them.

use halfpipe::ErrorKind::{Unsupported, Usage};
use halfpipe::files::Container::Safetensors;
use halfpipe::files::{Job, Loader};
use halfpipe::{Format, Scheme};
use serde_json::{Value, json};

use super::checkpoint::{plain, tensor, unpack, vector};
use super::models::Model;
use super::quantize::{config_of, model, quantized_layers, random};
use super::{assert_quiet, assert_refused, assert_warns, convert};
use crate::support::cpu;

/// A model whose `layers` each have a matrix of 2 × 128.
fn model_of(config: Value, layers: &[&str]) -> Model {
    let weight = |layer: &&str| random(&format!("{layer}.weight"), [2, 128], 1.0);
    model(config, &layers.iter().map(weight).collect::<Vec<_>>())
}

fn of_type(model_type: &str) -> Value {
    json!({ "model_type": model_type, "dtype": "bfloat16" })
}

fn quantize(scheme: Scheme) -> Job {
    Job::default().quantize(scheme)
}

fn declaration(model: &Model) -> Value {
    config_of(model)["quantization_config"].take()
}

#[test]
fn a_model_is_refused_unless_its_loader_is_known_to_take_it() {
    let layers = ["layers.0.q_proj", "layers.0.experts.0.w1"];
    let nvfp4 = quantize(Scheme::Nvfp4);
    let mixture = json!({ "model_type": "llava", "text_config": of_type("mixtral") });
    for (config, job, words) in [
        (of_type("mixtral"), &nvfp4, "transformers refuses or misreads a mixtral model in nvfp4"),
        (of_type("mixtral"), &nvfp4, "pass --quantize fp8 or"),
        (of_type("mixtral"), &nvfp4, "--loader vllm"),
        (of_type("mixtral"), &quantize(Scheme::Mxfp4).keep("*.experts.*"), "the usual layers"),
        (mixture, &nvfp4, "a llava model"),
        (of_type("unheard-of"), &nvfp4, "not known to load"),
        (json!({ "_class_name": "UNet" }), &nvfp4, "diffusers"),
    ] {
        let model = model_of(config, &layers);
        model.assert_refused(job, Unsupported, words);
        assert_quiet(&model.convert(&job.clone().loader(Loader::Unchecked)).unwrap());
    }
    model_of(of_type("mixtral"), &layers).convert(&nvfp4.loader(Loader::Vllm)).unwrap();
}

#[test]
fn transformers_is_told_to_unpack_on_loading_only_where_it_must() {
    for (model_type, scheme, loader, expected) in [
        ("t5", Scheme::Nvfp4, Loader::Transformers, json!(true)),
        ("t5", Scheme::Fp8, Loader::Transformers, Value::Null),
        ("llama", Scheme::Nvfp4, Loader::Transformers, Value::Null),
        ("gemma3", Scheme::Nvfp4, Loader::Vllm, Value::Null),
    ] {
        let model = model_of(of_type(model_type), &["block.0.wi"]);
        model.convert(&quantize(scheme).loader(loader)).unwrap();
        assert_eq!(declaration(&model)["dequantize"], expected, "{model_type} in {scheme}");
    }
}

#[test]
fn every_matrix_in_a_numbered_block_is_quantised_whatever_its_name() {
    let layers =
        ["h.0.novel", "h.0.mlp.gate", "h.0.position_embedding", "projector.fc1", "lm_head"];
    let outcome = model_of(of_type("llama"), &layers).convert(&quantize(Scheme::Fp8)).unwrap();
    assert_eq!(quantized_layers(&outcome), ["h.0.novel"]);
    assert_eq!(outcome.quantized_share, Some(1.0 / 3.0));
    assert_warns(&outcome, "only 33% of the matrices' values");
}

#[test]
fn a_fused_group_is_kept_whole() {
    let layers = [
        "l.0.q_proj",
        "l.0.k_proj",
        "l.0.o_proj",
        "l.0.experts.0.w1",
        "l.0.experts.1.w2",
        "l.1.experts.0.w1",
    ];
    let job = quantize(Scheme::Fp8).keep("*k_proj*").keep("l.0.experts.0.*");
    let outcome = model_of(of_type("mixtral"), &layers).convert(&job).unwrap();
    assert_eq!(quantized_layers(&outcome), ["l.0.o_proj", "l.1.experts.0.w1"]);
    assert_warns(&outcome, "kept too: l.0.q_proj.weight, l.0.experts.1.w2.weight");
    assert_eq!(outcome.notices.len(), 1, "a share that the user chose needs no warning");

    // Two rows end inside a block, and vLLM puts the rows of k right after them.
    for (loader, expected) in [(Loader::Transformers, &layers[..3]), (Loader::Vllm, &layers[2..3])]
    {
        let job = quantize(Scheme::Fp8Block).loader(loader);
        let outcome = model_of(of_type("llama"), &layers[..3]).convert(&job).unwrap();
        assert_eq!(quantized_layers(&outcome), expected);
    }
}

#[test]
fn stacked_experts_are_named_and_left_out_of_the_targets() {
    let experts = tensor("l.0.moe.input_linear.weight", "BF16", &[4, 2, 128], &[0; 2048]);
    let model = model(json!({}), &[random("l.0.q_proj.weight", [2, 128], 1.0), experts]);
    let outcome = model.convert(&quantize(Scheme::Fp8)).unwrap();
    assert_eq!(outcome.quantized_share, Some(0.2));
    assert_warns(&outcome, "l.0.moe.input_linear.weight (loaders take no scales for experts");
    assert!(declaration(&model)["ignore"].to_string().contains("experts"));
}

#[test]
fn a_layers_name_never_becomes_a_pattern() {
    let model = model_of(json!({}), &["fc1", "re:.*"]);
    model.convert(&quantize(Scheme::Fp8)).unwrap();
    let ignore = declaration(&model)["ignore"].as_array().unwrap().clone();
    assert!(!ignore.contains(&"re:.*".into()), "{ignore:?}");
    assert!(ignore.iter().any(|entry| entry.as_str().unwrap().ends_with(r"\*$")), "{ignore:?}");
}

#[test]
fn activations_are_declared_where_an_engine_needs_them() {
    for (scheme, layer, expected) in [
        (Scheme::Fp8Tensor, "l.0.fc1", Value::Null),
        (Scheme::Fp8Tensor, "l.0.experts.0.w1", json!("tensor")),
        (Scheme::Mxfp8, "l.0.fc1", json!("group")),
    ] {
        let model = model_of(json!({}), &[layer]);
        model.convert(&quantize(scheme)).unwrap();
        let group = &declaration(&model)["config_groups"]["group_0"];
        assert_eq!(group["input_activations"]["strategy"], expected);
    }
}

#[test]
fn a_model_in_mx_or_nvfp4_becomes_bf16() {
    let tensors =
        [tensor("l.0.fc1.weight", "F32", &[1, 32], &[0; 128]), vector("norm.weight", &[1.0])];
    let config = json!({ "dtype": "float32", "text_config": { "dtype": "float32" } });
    for (scheme, dtype, name) in
        [(Scheme::Mxfp8, "BF16", "bfloat16"), (Scheme::Fp8, "F32", "float32")]
    {
        let model = model(config.clone(), &tensors);
        model.convert(&quantize(scheme)).unwrap();
        let results = unpack(&model.result("model.safetensors"));
        assert!(results.iter().any(|one| one.name == "norm.weight" && one.dtype == dtype));
        let config = config_of(&model);
        assert_eq!([&config["dtype"], &config["text_config"]["dtype"]], [name; 2]);
    }
    let job = quantize(Scheme::Nvfp4).to(Format::F16);
    model(config, &tensors).assert_refused(&job, Usage, "pass --to bf16");
}

#[test]
fn dequantising_removes_each_key_that_quantising_added() {
    for config in [json!({ "a": 1 }), json!({ "dtype": "bfloat16" }), json!({ "_class_name": "U" })]
    {
        let model = model_of(config.clone(), &["l.0.fc1"]);
        model.convert(&quantize(Scheme::Fp8).loader(Loader::Unchecked)).unwrap();
        assert_eq!(config_of(&model)["dtype"].is_null(), config["_class_name"].is_string());
        let back = Job::default().dequantize(true).to(Format::Bf16);
        back.convert(&cpu(), &model.path("out"), &model.path("back")).unwrap();
        let text = std::fs::read_to_string(model.path("back/config.json")).unwrap();
        assert_eq!(text, config.to_string());
    }
    let unet = model_of(json!({ "_class_name": "U" }), &["l.0.fc1"]);
    assert_warns(&unet.convert(&Job::default().to(Format::F8E4M3)).unwrap(), "pass --to bf16");
    assert_eq!(config_of(&unet), json!({ "_class_name": "U" }));
}

#[test]
fn a_single_file_gets_no_scale_that_comfyui_would_drop() {
    let file = |layers: &[&str]| {
        let weight = |layer: &&str| random(&format!("{layer}.weight"), [2, 2], 1.0);
        plain(&layers.iter().map(weight).collect::<Vec<_>>())
    };
    let job = quantize(Scheme::Fp8Tensor);
    let original = "model.diffusion_model.input_blocks.1.1.transformer_blocks.0.attn1.to_q";
    let clip = "conditioner.embedders.0.transformer.text_model.encoder.layers.0.mlp.fc1";
    let outcome = convert(&job, &file(&[original, clip]), Safetensors).1;
    assert_eq!(quantized_layers(&outcome), [original]);
    for layer in ["down_blocks.0.attentions.0.to_q", "transformer_blocks.0.attn.to_q"] {
        assert_refused(&job, &file(&[layer]), Safetensors, Unsupported, "diffusers' names");
    }
    convert(&job, &file(&["transformer_blocks.0.attn.to_q", "patchify_proj"]), Safetensors);
}
