//! Model folders.

use std::fs;
use std::path::PathBuf;

use halfpipe::ErrorKind::{Damaged, Unsupported, Usage};
use halfpipe::files::{Job, Loss, Outcome};
use halfpipe::{ErrorKind, Format, Result};
use rustc_apfloat::Round;
use serde_json::{Value, json};

use super::assert_warns;
use super::build::halves;
use super::checkpoint::{plain, tensor, unpack, vector};
use super::outputs::names_in;
use super::scaled::{self, product, scales, weight};
use crate::support::cpu;

pub const INDEX: &str = "model.safetensors.index.json";

/// A folder that holds the model `in`, and then its result `out`.
pub struct Model(tempfile::TempDir);

impl Model {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn sharded() -> Self {
        let map = json!({ "z": "2.safetensors", "a": "1.safetensors", "ids": "2.safetensors" });
        let metadata = json!({ "total_parameters": 5, "total_size": 28, "dtype": "float32" });
        let ids = tensor("ids", "I64", &[1], &[7; 8]);
        Self::new()
            .with(INDEX, json!({ "weight_map": map, "metadata": metadata }).to_string())
            .with("1.safetensors", plain(&[vector("a", &[0.1, 0.2, 0.3])]))
            .with("2.safetensors", plain(&[ids, vector("z", &[1e-9, 2.0])]))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn with(self, name: &str, bytes: impl AsRef<[u8]>) -> Self {
        let path = self.path("in").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
        self
    }

    pub fn convert(&self, job: &Job) -> Result<Outcome> {
        job.convert(&cpu(), &self.path("in"), &self.path("out"))
    }

    pub fn result(&self, name: &str) -> Vec<u8> {
        fs::read(self.path("out").join(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.result(name)).unwrap()
    }

    #[track_caller]
    pub fn assert_refused(&self, job: &Job, kind: ErrorKind, words: &str) {
        let error = self.convert(job).unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
        assert_eq!(names_in(self.0.path()), ["in"]);
    }
}

#[test]
fn a_folder_becomes_one_that_loads() {
    let model = (Model::sharded().with("tokenizer.model", [0xff, 0]))
        .with("vae/config.json", r#"{"dtype": "bfloat16"}"#)
        .with("vae/model.safetensors", plain(&[vector("a", &[0.5])]))
        .with("pytorch_model-00001-of-00002.bin", "x")
        .with("pytorch_model.bin.index.json", "{}")
        .with("dense/pytorch_model.bin", "needed")
        .with(".git/HEAD", "x")
        .with("vae/.cache/lock", "x");
    let (mut steps, input) = (Vec::new(), model.path("in"));
    let progress = |done, total| steps.push((done, total));
    let outcome =
        Job::default().convert_with_progress(&cpu(), &input, &model.path("out"), progress);
    let outcome = outcome.unwrap();

    let names = ["1.safetensors", "2.safetensors", "dense", INDEX, "tokenizer.model", "vae"];
    assert_eq!(names_in(&model.path("out")), names);
    assert_eq!(names_in(&model.path("out/vae")), ["config.json", "model.safetensors"]);
    let a = tensor("a", "F16", &[3], &halves(&[0.1, 0.2, 0.3]));
    assert_eq!(unpack(&model.result("1.safetensors")), [a]);
    assert_eq!(model.text("vae/config.json"), r#"{"dtype": "float16"}"#);
    assert_eq!(model.result("tokenizer.model"), [0xff, 0]);
    let index = fs::read_to_string(input.join(INDEX)).unwrap();
    assert_eq!(model.text(INDEX), index.replace("28", "18").replace("float32", "float16"));

    assert_warns(
        &outcome,
        "same weights: pytorch_model-00001-of-00002.bin, pytorch_model.bin.index",
    );
    assert_warns(&outcome, &format!("not safetensors: dense{}pytorch", std::path::MAIN_SEPARATOR));
    let parts: Vec<&str> = outcome.parts.iter().map(|part| &*part.name).collect();
    assert_eq!((parts, outcome.report.underflowed), (vec!["a", "ids", "z", "vae/a"], 1));
    assert!(steps.is_sorted() && steps.last() == Some(&(40, Some(40))), "{steps:?}");
    assert_eq!(Job::default().inspect(&cpu(), &input).unwrap().report, outcome.report);
}

#[test]
fn a_config_changes_in_its_types_alone() {
    let config = |dtype: &str| {
        let text = r#"{
  "limit": [-Infinity, NaN, 1e-05, 1.50, 123456789012345678901234567890],
  "note": "\u00e9 \"NaN\" \\", "torch_dtype" : "@",
  "text_config": {"layers": [{"dtype":"@"}], "dtype": null, "ssm_dtype": "float32"},
  "index": {"dtype": "int64"}
}
"#;
        format!("\u{feff}{}", text.replace('@', dtype).replace('\n', "\r\n"))
    };
    for (to, dtype) in [(Format::Bf16, "bfloat16"), (Format::F8E4M3, "float32")] {
        let model = Model::sharded().with("config.json", config("float32"));
        model.convert(&Job::default().to(to)).unwrap();
        assert_eq!(model.text("config.json"), config(dtype));
    }
}

#[test]
fn a_scale_in_another_shard_takes_its_block_from_the_config() {
    let (weight, scales) =
        (weight("l.weight", "F8_E4M3", [5, 7]), scales("l.weight_scale_inv", "F32", &[3, 2]));
    let expected = product(&weight, &scales, [2, 4], Round::NearestTiesToEven).0;
    let map = json!({ "l.weight": "1.safetensors", "l.weight_scale_inv": "2.safetensors" });
    let model = |quantisation: Value| {
        let config = json!({ "a": 1, "quantization_config": quantisation, "dtype": "float32" });
        (Model::new().with("config.json", config.to_string()))
            .with(INDEX, json!({ "metadata": {}, "weight_map": map }).to_string())
            .with("1.safetensors", plain(std::slice::from_ref(&weight)))
            .with("2.safetensors", plain(std::slice::from_ref(&scales)))
    };
    let (job, known) =
        (scaled::job(), json!({ "quant_method": "fp8", "weight_block_size": [2, 4] }));

    let wide = model(known.clone());
    wide.convert(&job).unwrap();
    assert_eq!(unpack(&wide.result("1.safetensors")), [expected]);
    assert_eq!(wide.text("config.json"), r#"{"a":1,"dtype":"bfloat16"}"#);
    let index =
        json!({ "metadata": { "total_size": 70 }, "weight_map": { "l.weight": "1.safetensors" } });
    assert_eq!(serde_json::from_slice::<Value>(&wide.result(INDEX)).unwrap(), index);

    let held = model(known.clone());
    assert_warns(&held.convert(&Job::default()).unwrap(), "--dequantize");
    assert_eq!(unpack(&held.result("2.safetensors")), std::slice::from_ref(&scales));
    assert!(held.text("config.json").contains("quantization_config"));

    for (quantisation, words) in [
        (json!({ "quant_method": "fp8" }), "does not fit"),
        (json!({ "quant_method": "gptq" }), "gptq"),
        (json!({ "quant_method": "modelopt", "quant_algo": "NVFP4_AWQ" }), "NVFP4_AWQ"),
        (json!({ "weight_block_size": "large" }), "large"),
        (json!({ "transform_config": { "u": 1 } }), "transform_config"),
        (json!({ "config_groups": { "g": { "weights": { "num_bits": 4 } } } }), "4-bit"),
    ] {
        model(quantisation).assert_refused(&job, Unsupported, words);
    }
    let bare = model(known).with("2.safetensors", plain(&[]));
    let bare =
        bare.with(INDEX, json!({ "weight_map": { "l.weight": "1.safetensors" } }).to_string());
    bare.assert_refused(&job, Unsupported, "l.weight: has no scale");
    let alone = job.inspect(&cpu(), &bare.path("in/1.safetensors")).unwrap_err();
    assert!(alone.to_string().contains("has no scale"), "{alone}");
}

#[test]
fn a_model_that_fails_leaves_nothing() {
    let job = Job::default();
    let naming =
        |shard| Model::sharded().with(INDEX, json!({ "weight_map": { "a": shard } }).to_string());
    naming("3.safetensors").assert_refused(&job, Damaged, "3.safetensors, which is missing");
    naming("../1.safetensors").assert_refused(
        &job,
        Damaged,
        "../1.safetensors, which lies outside",
    );
    naming("/1.safetensors").assert_refused(&job, Damaged, "outside the folder");
    let with = |name, text| Model::sharded().with(name, text);
    with("config.json", "{").assert_refused(&job, Damaged, "config.json: is not JSON");
    with("2.safetensors", "version https://git-lfs").assert_refused(&job, Unsupported, "LFS");
    Model::new().with("a.f32", [0; 4]).assert_refused(&job, Unsupported, "--out-dir");
    Model::sharded().assert_refused(&job.clone().part("a"), Usage, "--part");
    Model::sharded().assert_refused(&job.fail_on(Loss::Underflow), ErrorKind::Loss, "(in z)");
}

#[test]
fn the_output_must_be_new_or_empty_and_outside_the_input() {
    let (model, job) = (Model::sharded(), Job::default());
    fs::create_dir(model.path("out")).unwrap();
    model.convert(&job.clone().fail_on(Loss::Underflow)).unwrap_err();
    assert_eq!(names_in(&model.path("out")), [""; 0]);
    model.convert(&job).unwrap();
    assert_eq!(names_in(&model.path("out")), names_in(&model.path("in")));
    for (output, words) in [
        ("out", "not empty"),
        ("in", "inside the input"),
        ("out/../in/a/b", "inside the input"),
        ("out/1.safetensors", "is no folder"),
    ] {
        let error = job.convert(&cpu(), &model.path("in"), &model.path(output)).unwrap_err();
        assert!(error.kind() == Usage && error.to_string().contains(words), "{error}");
    }
    assert_eq!(names_in(model.0.path()), ["in", "out"]);
}

#[cfg(unix)]
#[test]
fn a_link_is_followed_only_to_weights_or_within_the_model() {
    let model = Model::sharded().with("merges.txt", "inside");
    fs::rename(model.path("in/1.safetensors"), model.path("blob")).unwrap();
    fs::create_dir(model.path("private")).unwrap();
    fs::write(model.path("private/key"), "secret").unwrap();
    for (name, target) in [
        ("1.safetensors", "../blob"),
        ("vocabulary", "merges.txt"),
        ("notes.txt", "../private/key"),
        ("by-way-of", "notes.txt"),
        ("assets", "../private"),
        ("gone", "../nowhere"),
    ] {
        std::os::unix::fs::symlink(target, model.path("in").join(name)).unwrap();
    }
    let outcome =
        Job::default().convert(&cpu(), &model.path("in"), &model.path("deeper/out")).unwrap();
    assert_warns(&outcome, "stay links: assets, by-way-of, gone, notes.txt");
    let out = |name: &str| model.path("deeper/out").join(name);
    assert!(!out("1.safetensors").is_symlink() && !out("vocabulary").is_symlink());
    assert_eq!(fs::read(out("vocabulary")).unwrap(), b"inside");
    for (name, target) in
        [("notes.txt", "private/key"), ("by-way-of", "private/key"), ("assets", "private")]
    {
        assert_eq!(out(name).read_link().unwrap(), model.path(target).canonicalize().unwrap());
    }
    fs::write(model.path("nowhere"), "later").unwrap();
    assert_eq!(fs::read(out("gone")).unwrap(), b"later");
}

#[cfg(unix)]
#[test]
fn a_snapshot_gets_the_blobs_of_its_cache() {
    let model = (Model::new().with("models--a/blobs/1", "words").with("token", "secret"))
        .with("models--a/snapshots/main/model.safetensors", plain(&[vector("a", &[0.5])]));
    let snapshot = model.path("in/models--a/snapshots/main");
    for (name, target) in [("vocabulary", "../../blobs/1"), ("token", "../../../token")] {
        std::os::unix::fs::symlink(target, snapshot.join(name)).unwrap();
    }
    Job::default().convert(&cpu(), &snapshot, &model.path("out")).unwrap();
    assert!(!model.path("out/vocabulary").is_symlink() && model.path("out/token").is_symlink());
    assert_eq!(model.text("vocabulary"), "words");
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_of_macos_attributes_is_no_shard_whatever_its_name() {
    use std::os::unix::ffi::OsStrExt;
    let (model, name) = (Model::sharded(), std::ffi::OsStr::from_bytes(b"._caf\xe9.safetensors"));
    fs::write(model.path("in").join(name), b"\0\x05\x16\x07").unwrap();
    model.convert(&Job::default()).unwrap();
    assert_eq!(fs::read(model.path("out").join(name)).unwrap(), b"\0\x05\x16\x07");
}

#[test]
fn weights_are_left_out_only_where_complete_safetensors_replace_them() {
    const CONFIG: &str = r#"{"dtype": "float32"}"#;
    let (first, second) = ("model-00001-of-00002.safetensors", "model-00002-of-00002.safetensors");
    for (safetensors, other, is_replaced, config_changes) in [
        (&["model.safetensors"][..], "pytorch_model.bin", true, true),
        (&["model.fp16.safetensors"], "pytorch_model.fp16-00001-of-00002.bin", true, true),
        (&["model.safetensors"], "pytorch_model.fp16.bin", false, true),
        (&["model.safetensors"], "pytorch_model_ema.bin", false, true),
        (&["adapter_model.safetensors"], "pytorch_model.bin", false, false),
        (&["adapter_model.safetensors"], "model.gguf", false, false),
        (&["model.safetensors"], "diffusion_pytorch_model.bin", false, false),
        (
            &["diffusion_pytorch_model.fp16.safetensors"],
            "diffusion_pytorch_model.bin",
            false,
            false,
        ),
        (&[first], "pytorch_model.bin", false, false),
        (&[first, second], "tf_model.h5", false, false),
    ] {
        let model = Model::new().with("config.json", CONFIG).with(other, "weights");
        let with = |model: Model, name: &&str| model.with(name, plain(&[vector(name, &[1.0])]));
        let model = safetensors.iter().fold(model, with);
        let outcome = model.convert(&Job::default()).unwrap();
        assert_eq!(
            model.path("out").join(other).exists(),
            !is_replaced,
            "{safetensors:?}, {other}"
        );
        assert_warns(&outcome, if is_replaced { "left out" } else { "copied and not converted" });
        assert_eq!(model.text("config.json") != CONFIG, config_changes, "{safetensors:?}, {other}");
    }
}

#[test]
fn a_config_changes_only_with_the_weights_beside_it() {
    let gptq = r#"{"dtype": "float16", "quantization_config": {"quant_method": "gptq"}}"#;
    let side = r#"{"quantization": {"quant_algo": "FP8"}}"#;
    let fp8 = plain(&[weight("l.weight", "F8_E4M3", [2, 2]), vector("l.weight_scale", &[2.0])]);
    let model = (Model::new().with("copied/config.json", gptq))
        .with("copied/pytorch_model.bin", "codes")
        .with("copied/hf_quant_config.json", side)
        .with("kept/config.json", gptq)
        .with("kept/model.safetensors", plain(&[tensor("l.qweight", "I32", &[1], &[1; 4])]))
        .with("fp8/config.json", r#"{"dtype": "float16", "quantization": {"quant_algo": "FP8"}}"#)
        .with("fp8/hf_quant_config.json", side)
        .with("fp8/model.safetensors", &fp8);
    let outcome = model.convert(&scaled::job().keep("kept/*")).unwrap();
    assert_eq!([model.text("copied/config.json"), model.text("kept/config.json")], [gptq; 2]);
    assert_eq!(model.text("copied/hf_quant_config.json"), side);
    assert_eq!(model.text("fp8/config.json"), r#"{"dtype": "bfloat16"}"#);
    assert_eq!(names_in(&model.path("out/fp8")), ["config.json", "model.safetensors"]);
    assert_warns(&outcome, "hf_quant_config.json");

    let shared = (Model::new().with("hf_quant_config.json", side))
        .with("model.fp8.safetensors", &fp8)
        .with("pytorch_model.bin", "codes");
    shared.assert_refused(&scaled::job(), Unsupported, "pytorch_model.bin");
}

#[test]
fn an_index_that_its_shards_contradict_is_refused() {
    let with_map =
        |map: Value| Model::sharded().with(INDEX, json!({ "weight_map": map }).to_string());
    let job = Job::default();
    with_map(json!({ "a": "1.safetensors", "gone": "2.safetensors" })).assert_refused(
        &job,
        Damaged,
        "gone: is said to lie in 2.safetensors",
    );
    with_map(json!({ "a": "2.safetensors", "z": "1.safetensors" })).assert_refused(
        &job,
        Damaged,
        "z: is said to lie in 1.safetensors",
    );
    let twice = plain(&[vector("a", &[9.0]), vector("z", &[1.0]), vector("ids", &[1.0])]);
    Model::sharded().with("2.safetensors", twice).assert_refused(&job, Damaged, "a: lies in both");
}

#[test]
fn plain_fp8_leaves_a_type_in_the_config_and_warns_of_scales() {
    for (config, expected) in [
        (r#"{"a":1}"#, r#"{"a":1,"dtype": "float32"}"#),
        (r#"{"torch_dtype": null}"#, r#"{"torch_dtype": "float32"}"#),
    ] {
        let half = tensor("b", "F16", &[1], &halves(&[1.0]));
        let tensors = plain(&[vector("l.weight", &[1.0, 2.0]), half]);
        let model = Model::new().with("config.json", config).with("model.safetensors", tensors);
        assert_warns(&model.convert(&Job::default().to(Format::F8E4M3)).unwrap(), "no scales");
        assert_eq!(model.text("config.json"), expected);
    }
}
