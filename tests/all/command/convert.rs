//! `halfpipe convert`.

use serde_json::json;

use super::{PROGRAM, Place, Run};
use crate::files::build::{floats, halves, hdr, model, pfm, ramp};
use crate::support::gpus;

#[test]
fn a_model_goes_through_each_gpu_and_back() {
    let (place, values) = (Place::new(), ramp(100_001));
    place.write("m.safetensors", &model(&[("w", &values)]));
    for adapter in gpus::all() {
        let info = adapter.own.info();
        let arguments = format!(
            "convert m.safetensors h.safetensors --force --device gpu --verify --json --backend {}",
            info.backend
        );
        let run = Run::of(
            place.command(PROGRAM).args(arguments.split(' ')).args(["--adapter", &info.name]),
            &[],
        );
        let device = &run.expect(0, &["100,001 values to f16", "verified"]).json()[0]["device"];
        assert_eq!(
            [&device["kind"], &device["name"], &device["backend"]],
            ["gpu", &info.name, info.backend.to_str()]
        );
        assert!(place.read("h.safetensors").ends_with(&halves(&values)));
    }
    place.run("convert h.safetensors back.safetensors --to f32").expect(0, &["on CPU"]);
    let rounded: Vec<f32> =
        values.iter().map(|&value| halfpipe::f16::from_f32(value).to_f32()).collect();
    assert!(place.read("back.safetensors").ends_with(&floats(&rounded)));
}

#[test]
fn json_has_the_promised_fields() {
    let place = Place::new();
    place.write(
        "m.safetensors",
        &model(&[("w", &[1.0, 1e5, 1e-9, f32::NAN, f32::INFINITY]), ("k", &[0.1])]),
    );
    let run = place
        .run("convert m.safetensors o.safetensors --json --keep k --overflow ieee --device reference -q")
        .expect(0, &[]);
    let expected = json!({
        "input": "m.safetensors", "output": "o.safetensors", "container": "safetensors", "to": "f16",
        "device": { "kind": "reference", "name": "reference", "backend": null, "software": false },
        "values": 5, "inexact": 2, "overflowed": 1, "underflowed": 1, "nans": 1, "infinities": 1, "max_magnitude": 1e5,
        "notices": [{ "kind": "overflow", "message": run.json()[0]["notices"][0]["message"] }],
        "parts": [
            { "name": "w", "dtype": "f32", "shape": [5], "levels": 1, "converted": true,
              "values": 5, "inexact": 2, "overflowed": 1, "underflowed": 1, "nans": 1, "infinities": 1, "max_magnitude": 1e5 },
            { "name": "k", "dtype": "f32", "shape": [1], "levels": 1, "converted": false,
              "values": 0, "inexact": 0, "overflowed": 0, "underflowed": 0, "nans": 0, "infinities": 0, "max_magnitude": 0.0 },
        ],
    });
    assert_eq!((run.json(), &run.err[..]), (vec![expected], ""));
}

#[test]
fn overflow_is_never_silent() {
    let place = Place::new();
    place.write("m.safetensors", &model(&[("fine", &[1.0]), ("sun", &[83456.0, -7e4])]));
    let warning =
        "warning: m.safetensors: 2 values are too large for f16 (largest: 83456) and became";
    place
        .run("convert m.safetensors o.safetensors --overflow ieee")
        .expect(0, &[warning, "infinity", "in sun (2)", "--overflow saturate"]);
    place
        .run("convert m.safetensors o.safetensors --overflow saturate --force")
        .expect(0, &[warning, "became 65504"]);

    place.run("convert m.safetensors o.safetensors --force").expect(0, &["left wide", "sun"]);

    let run = place
        .run("convert m.safetensors no.safetensors --fail-on nan,overflow --json")
        .expect(3, &["(in sun)"]);
    assert_eq!(run.json()[0]["overflowed"], 2);
    assert_eq!(place.names("."), ["m.safetensors", "o.safetensors"]);
}

#[test]
fn every_option_reaches_the_bits() {
    let input = floats(&[1.0001, f32::INFINITY, -f32::NAN, 1e-6]);
    let flags = "--round up --overflow clamp --nan canonical --subnormals flush --method table";
    let run = Place::new()
        .feed(&format!("convert - - --from f32 --json {flags}"), &input)
        .expect(0, &["\"output\":\"-\""]);
    assert_eq!(run.bytes, [0x01, 0x3c, 0xff, 0x7b, 0x00, 0x7e, 0x00, 0x00]);
}

#[test]
fn the_exit_status_says_what_kind_of_failure() {
    let place = Place::new();
    place
        .write("a.f32", &[0; 8])
        .write("cut.f32", &[0; 7])
        .write("a.bin", &[0; 8])
        .write("a.pfm", &pfm("Pf", 1, 1, &[0.0]));
    for (arguments, status, words) in [
        ("missing.f32 o.f16", 1, "missing.f32: "),
        ("cut.f32 o.f16", 1, "cut.f32: ends inside a value"),
        ("a.f32 nowhere/o.f16", 1, "o.f16: cannot be written"),
        ("a.f32 o.f16 --device gpu --adapter nonesuch", 1, "no GPU adapter found with `nonesuch`"),
        (". o.f16", 1, "is a folder"),
        ("a.bin o.f16", 2, "--from"),
        ("a.f32", 2, "an input and an output"),
        ("a.f32 a.f32", 2, "the output is the input"),
        ("a.f32 o.f16 --round sideways", 2, "nearest-even"),
        ("a.pfm o.exr --to bf16", 2, "cannot hold bf16"),
    ] {
        place.run(&format!("convert {arguments}")).expect(status, &["error: ", words]);
    }
    assert_eq!(place.names("."), ["a.bin", "a.f32", "a.pfm", "cut.f32"]);
    place.run("convert a.f32 o.f16 --adapter nonesuch").expect(0, &["on CPU"]);
}

#[test]
fn a_batch_keeps_its_folders_and_outlives_a_bad_file() {
    let (place, sky) = (Place::new(), hdr("", "-Y 1 +X 1", &[1, 2, 3, 136]));
    place
        .write("in/a.hdr", &sky[..20])
        .write("in/deep/b.HDR", &sky)
        .write("in/deep/c.f32", &floats(&[2.0]));
    place
        .write("in/notes.txt", b"hello")
        .write("in/misnamed.jpg", &sky)
        .write("d.pfm", &pfm("Pf", 1, 1, &[0.0]));
    for _twice in 0..2 {
        let run = place
            .run("convert in d.pfm --out-dir in/out --json")
            .expect(1, &["a.hdr: is cut short", "1 of 5 files failed"]);
        assert_eq!(
            run.json().iter().map(|line| line.get("error").is_some()).collect::<Vec<_>>(),
            [true, false, false, false, false]
        );
    }
    assert_eq!(place.names("in/out"), ["d.pfm", "deep", "misnamed.exr"]);
    assert_eq!(place.names("in/out/deep"), ["b.exr", "c.f16"]);

    place
        .run("convert in/deep/b.HDR d.pfm --out-dir textures --ext ktx2 --device gpu")
        .expect(0, &[]);
    assert_eq!(place.names("textures"), ["b.ktx2", "d.ktx2"]);
}

#[test]
fn a_batch_whose_outputs_clash_writes_nothing() {
    let (place, file) = (Place::new(), pfm("Pf", 1, 1, &[0.0]));
    place.write("a.pfm", &file).write("x/a.exr", &file).write("b.pfm", &file);
    place.run("convert b.pfm a.pfm x --out-dir out --ext dds").expect(2, &["would both become"]);
    place.run("convert a.pfm x --out-dir x --ext exr").expect(2, &["is the input"]);
    assert_eq!(
        (place.names("."), place.read("x/a.exr")),
        (["a.pfm", "b.pfm", "x"].map(String::from).into(), file)
    );
}

#[test]
fn names_from_a_file_stay_text() {
    let (place, name) = (Place::new(), "\u{1b}[2J\n\u{9b}\u{7f}\u{202e}\"/../x");
    place.write("m.safetensors", &model(&[(name, &[1e9])]));
    for (arguments, status) in [
        ("convert m.safetensors o.safetensors --json", 0),
        ("inspect m.safetensors", 0),
        ("convert m.safetensors o.npy --fail-on overflow", 3),
    ] {
        let run = place.run(arguments).expect(status, &["[2J"]);
        let printed = format!("{}{}", run.out, run.err);
        assert!(
            printed
                .lines()
                .all(|line| !line.contains(char::is_control) && !line.contains('\u{202e}')),
            "{printed:?}"
        );
        assert!(!arguments.ends_with("--json") || run.json()[0]["parts"][0]["name"] == name);
    }
    assert_eq!(place.names("."), ["m.safetensors", "o.safetensors"]);
}
