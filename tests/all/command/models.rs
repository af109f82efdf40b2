//! Model folders and 8-bit floats.

use super::Place;
use crate::files::build::{floats, halves};
use crate::files::checkpoint::{plain, tensor, unpack, vector};

#[test]
fn a_model_has_one_summary_and_one_line_of_json() {
    let place = Place::new();
    let weight = tensor("l.weight", "F8_E4M3", &[1, 1], &[0x3c]);
    place.write("m/1.safetensors", &plain(&[weight])).write("m/config.json", b"{}");
    place
        .write("m/2.safetensors", &plain(&[vector("l.weight_scale", &[2.0]), vector("b", &[1e9])]));

    let run = place
        .run("convert m/ out/ --dequantize --json")
        .expect(0, &["m/ -> out/: 1 values", "left wide"]);
    assert_eq!((run.json().len(), run.err.matches("->").count()), (1, 1));
    let expected = tensor("l.weight", "F16", &[1, 1], &halves(&[3.0]));
    assert_eq!(unpack(&place.read("out/1.safetensors")), [expected]);
    place.run("inspect m").expect(0, &["l.weight_scale", "too large for f16", "--dequantize"]);
    place.run("convert m out").expect(2, &["not empty"]);
    place.run("convert m -").expect(2, &["must be a folder"]);
}

#[test]
fn a_batch_makes_a_folder_of_each_model() {
    let place = Place::new();
    for model in ["all/a", "all/b"] {
        place.write(&format!("{model}/model.safetensors"), &plain(&[vector("w", &[1.0])]));
        place.write(&format!("{model}/config.json"), br#"{"dtype": "float32"}"#);
    }
    place.write("all/c.f32", &floats(&[1.0]));
    for (command, config) in [
        ("convert all/a/ --out-dir one", "one/config.json"),
        ("convert all/a all/b/ --out-dir two", "two/b/config.json"),
        ("convert all --out-dir tree", "tree/b/config.json"),
    ] {
        assert!(!place.run(command).expect(0, &[]).err.contains("warning"));
        assert_eq!(place.read(config), br#"{"dtype": "float16"}"#);
    }
    assert_eq!(place.names("tree"), ["a", "b", "c.f16"]);
    place.run("convert all/a --out-dir arrays --ext npz").expect(0, &["convert MODEL_DIR OUT_DIR"]);
    assert_eq!(place.names("arrays"), ["model.npz"]);
}

#[test]
fn a_flag_that_does_nothing_is_named() {
    let place = Place::new();
    place.write("a.safetensors", &plain(&[vector("a", &[1.0])])).write("a.f32", &floats(&[1.0]));
    place.run("convert a.safetensors o --from f32").expect(0, &["--from is for raw input alone"]);
    let run =
        place.run("convert a.f32 o --from f32 --dequantize").expect(0, &["safetensors alone"]);
    assert_eq!(run.err.matches("warning").count(), 1);
}

#[test]
fn raw_fp8_goes_by_its_extension() {
    let place = Place::new();
    place.write("a.f32", &floats(&[1.5, -448.0, 500.0]));
    place.run("convert a.f32 o.f8e4m3").expect(0, &["became NaN", "store 448"]);
    assert_eq!(place.read("o.f8e4m3"), [0x3c, 0xfe, 0x7f]);
    place.run("convert a.f32 --out-dir out --ext f8e5m2").expect(0, &[]);
    place.run("convert out/a.f8e5m2 o.f32").expect(0, &[]);
    assert_eq!(place.read("o.f32"), floats(&[1.5, -448.0, 512.0]));
    place.run("inspect 0x7e --from f8e4m3").expect(0, &["as f8e4m3", "448"]);
}

#[test]
fn the_summary_and_the_json_give_the_error_and_what_stays_wide() {
    let place = Place::new();
    // 5 lies between the codes 4 and 6.
    let weight = tensor("a.fc1.weight", "F32", &[1, 32], &floats(&[5.0; 32]));
    place.write("m/model.safetensors", &plain(&[weight, vector("a.A_log", &[0.1])]));

    let command = "convert m out --quantize mxfp4 --scale-rule floor --only *fc1 --to bf16 --json";
    let run = place.run(command).expect(0, &["to mxfp4", "relative_error 0.2000", "a.A_log"]);
    let json = &run.json()[0];
    for error in [&json["relative_error"], &json["parts"][0]["relative_error"]] {
        assert!((error.as_f64().unwrap() - 0.2).abs() < 1e-9, "{json}");
    }
    assert_eq!((&json["to"], &json["kept_wide"][0]), (&"mxfp4".into(), &"a.A_log".into()));
    assert!(!run.err.contains("warning"), "{}", run.err);
    let run = place.run("convert m all --convert-all --json").expect(0, &["33 values"]);
    assert!(run.json()[0]["kept_wide"].is_null());
}
