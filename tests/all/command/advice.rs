//! Warnings have kinds, and what a message advises works.

use halfpipe::files::NoticeKind;

use super::Place;
use crate::files::build::{floats, halves, hdr, model, pfm, zip};

#[test]
fn notices_match_the_warnings_and_their_kinds_are_documented() {
    let place = Place::new();
    place.write("a.hdr", &hdr("EXPOSURE=2\n", "-Y 1 +X 1", &[9; 4]));
    let run = place.run("convert a.hdr a.exr --dequantize --json").expect(0, &[]);
    let line = run.json().remove(0);
    for (index, kind) in ["not-applied", "ignored-setting"].into_iter().enumerate() {
        assert_eq!(line["notices"][index]["kind"], kind);
        assert!(run.err.contains(line["notices"][index]["message"].as_str().unwrap()));
    }
    let manual = include_str!("../../../docs/warnings.md");
    for kind in NoticeKind::ALL {
        assert!(manual.contains(&format!("| `{kind}` |")), "{kind} is not in docs/warnings.md");
    }
}

#[test]
fn fail_on_warning_writes_nothing_and_shows_the_warning() {
    let place = Place::new();
    place.write("a.f32", &floats(&[0.1])).write("sun.f32", &floats(&[1e5]));
    place.write("m/config.json", b"{}").write("m/a.safetensors", &model(&[("w", &[1.0])]));
    for (arguments, words) in [
        ("a.f32 o.f16 --dequantize", "--dequantize is for safetensors alone"),
        ("a.f32 - --dequantize", "ignored-setting"),
        ("sun.f32 o.f16", "too large for f16"),
        ("m out --to f8e4m3", "no scales"),
        ("m/a.safetensors --out-dir out", "holds a model"),
    ] {
        let run = place.run(&format!("convert {arguments} --fail-on warning")).expect(3, &[words]);
        assert_eq!(
            (run.bytes, place.names(".")),
            (vec![], ["a.f32", "m", "sun.f32"].map(String::from).into())
        );
    }
    place.run("convert a.f32 o.f16 --fail-on warning").expect(0, &[]);
}

#[test]
fn formats_go_by_the_names_that_people_type() {
    let place = Place::new();
    place.write("a.bin", &floats(&[1.5]));
    for (names, format) in [
        (&["float16", "fp16", "half", "FP16"][..], "f16"),
        (&["bfloat16"], "bf16"),
        (&["float32", "fp32"], "f32"),
        (&["float64"], "f64"),
        (&["float8_e4m3fn"], "f8e4m3"),
        (&["float8_e5m2"], "f8e5m2"),
    ] {
        for name in names {
            let run = place
                .run(&format!("convert a.bin o.bin --from float32 --to {name} --json --force"));
            assert_eq!(run.expect(0, &[]).json()[0]["to"], format);
        }
    }
    // These are other formats, with other bits.
    for name in ["float8_e4m3fnuz", "float8_e4m3", "fp8"] {
        place.run(&format!("convert a.bin n.bin --from f32 --to {name}")).expect(2, &["f8e4m3"]);
    }
}

#[test]
fn a_foreign_file_is_named_and_gets_no_advice_to_read_it_raw() {
    let place = Place::new();
    let hdf5 = [&b"\x89HDF\r\n\x1a\n"[..], &[0; 56]].concat();
    for (name, bytes, words) in [
        ("table.h5", &hdf5[..], "HDF5"),
        ("table", &hdf5, "HDF5"),
        ("v73.mat", b"MATLAB 7.3 MAT-file\0", "as .npy or .npz"),
        ("net.onnx", b"\x08\x07\x12\x07pytorch\0", "ONNX"),
        ("heights.r16", &[1, 2, 3, 4], "16-bit integers"),
        ("heights.png", b"\x89PNG\r\n\x1a\n\0\0", "R16_UNORM"),
        ("table.csv", b"0.5,0.25\n1.5,2\n", "is text"),
        ("weights.zst", b"\x28\xb5\x2f\xfd\0\0", "unpack it"),
    ] {
        let run =
            place.write(name, bytes).run(&format!("convert {name} o.npy")).expect(1, &[words]);
        assert!(!run.err.contains("--from"), "{}", run.err);
    }
    place.run("convert table.h5 o.npy --from f32").expect(1, &["HDF5"]);
    place.run("convert net.onnx o.npy --from f32").expect(1, &["ONNX"]);
    place.run("convert heights.r16 o.npy --from f16").expect(0, &["warning", "16-bit integers"]);
    // Six bytes are no whole number of f32s.
    let run = place.write("six.dat", &[0, 1, 2, 3, 4, 5]).run("convert six.dat o.npy");
    assert!(!run.expect(1, &["--from with one of f16, bf16, f8"]).err.contains("f32"));
}

#[test]
fn a_folder_is_advised_a_batch_only_if_that_would_find_something() {
    let place = Place::new();
    let pickle = zip(&[("model/data.pkl", b"\x80\x02}.")], zip::CompressionMethod::Stored);
    place.write("zarr/.zarray", b"{}").write("zarr/0.0", &[0; 8]);
    place.write("torch/config.json", b"{}").write("torch/pytorch_model.bin", &pickle);
    place
        .write("photos/a.png", b"\x89PNG\r\n\x1a\n")
        .write("skies/a.pfm", &pfm("Pf", 2, 1, &[1.0; 2]));
    for (folder, words) in
        [("zarr", "Zarr"), ("torch", "pytorch_model.bin"), ("photos", "a.png is a PNG")]
    {
        let run = place.run(&format!("convert {folder} out")).expect(1, &[words]);
        assert!(!run.err.contains("--out-dir"), "{}", run.err);
    }
    place.run("convert skies out").expect(1, &["pass --out-dir"]);
    place.run("convert skies --out-dir out").expect(0, &[]);
    place.run("convert skies cubes --cube").expect(2, &["pass --out-dir and --ext ktx2"]);
    place.run("convert skies --out-dir cubes --ext ktx2 --cube").expect(0, &[]);
}

#[test]
fn advice_names_only_outputs_and_formats_that_would_work() {
    let place = Place::new();
    place.write("sun.f32", &floats(&[1e5])).write("star.f64", &1e300f64.to_le_bytes());
    let saturated = |paths: &str| {
        place.run(&format!("convert {paths} --overflow saturate")).expect(0, &["too large"]).err
    };
    assert!(saturated("sun.f32 o.npy").contains("--to f32"));
    assert!(saturated("star.f64 o.npy").contains("--to f64"));
    assert!(!saturated("sun.f32 o.f16").contains("--to"));

    place.write("tall.hdr", &hdr("PIXASPECT=4\n", "-Y 1 +X 2", &[9; 8]));
    place.run("convert tall.hdr o.ktx2").expect(0, &["Write .exr"]);
    assert!(
        !place.run("convert tall.hdr o.ktx2 --mips").expect(0, &["aspect"]).err.contains(".exr")
    );
    assert!(!place.run("convert tall.hdr o.xyz").expect(2, &["exr"]).err.contains("safetensors"));

    // FreeImage writes this.
    place.write("zero.hdr", &hdr("EXPOSURE=0\n", "-Y 1 +X 1", &[128, 128, 128, 129]));
    place.run("convert zero.hdr zero.f16 --fail-on warning").expect(0, &[]);
    assert_eq!(place.read("zero.f16"), halves(&[1.0; 3]));
}

#[test]
fn a_batch_names_what_it_skips_and_why() {
    let place = Place::new();
    place.write("in/a.f32", &floats(&[1.0])).write("in/b.bin", &[0; 4]).write("in/c.xyz", &[0; 4]);
    place.write("in/d.png", b"\x89PNG\r\n\x1a\n").write("in/._a.f32", &[0; 4]);
    let reasons = [
        "b.bin: raw input needs",
        "c.xyz: is in no format that halfpipe reads\n",
        "d.png: is a PNG",
        "._a.f32: holds the macOS",
    ];
    let run = place.run("convert in --out-dir out --json").expect(0, &reasons);
    assert_eq!((run.json().len(), place.names("out")), (1, vec!["a.f16".into()]));
}

#[test]
fn an_output_folder_is_empty_in_spite_of_leftovers() {
    let place = Place::new();
    place.write("m/a.safetensors", &model(&[("w", &[1.0])]));
    place.write("out/lost+found/1", b"").write("out/.halfpipe-a1b2c3.tmp/a.safetensors", b"");
    place.run("convert m out").expect(0, &[]);
    assert_eq!(place.names("out"), [".halfpipe-a1b2c3.tmp", "a.safetensors", "lost+found"]);
    place
        .write("other/.DS_Store", b"")
        .run("convert m other")
        .expect(2, &["not empty", ".DS_Store"]);
}

#[test]
fn a_keep_must_match_in_some_file_of_a_batch() {
    let place = Place::new();
    place
        .write("a.safetensors", &model(&[("w", &[0.1])]))
        .write("b.safetensors", &model(&[("x.norm", &[0.1])]));
    let batch = "convert a.safetensors b.safetensors --out-dir out --keep";
    place.run(&format!("{batch} norm")).expect(2, &["--keep norm matches nothing"]);
    assert_eq!(place.names("."), ["a.safetensors", "b.safetensors"]);
    let run = place.run(&format!("{batch} x.norm")).expect(0, &["1 of 1 parts unchanged"]);
    assert!(!run.err.contains("warning"), "{}", run.err);
    place.run("inspect a.safetensors --keep norm").expect(0, &["--keep norm matches nothing"]);
}
