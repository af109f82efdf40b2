//! Images that are unusual and whole, and those whose bytes do not add up.

use halfpipe::ErrorKind::{Damaged, Unsupported};
use halfpipe::Format;
use halfpipe::files::Container::{self, Exr, Raw};
use halfpipe::files::{Job, Outcome};

use super::build::*;
use super::headers::{Part, RGB, attribute, file, rgb, text};
use super::{assert_quiet, assert_refused, assert_warns, convert};
use crate::support::cpu;

#[track_caller]
fn assert_reads(input: &[u8], values: &[f32]) -> Outcome {
    let (output, outcome) = convert(&Job::default().to(Format::F32), input, Raw);
    assert_eq!(output, floats(values));
    outcome
}

#[track_caller]
fn refused(input: &[u8], kind: halfpipe::ErrorKind, words: &str) {
    assert_refused(&Job::default(), input, Raw, kind, words);
}

/// What Git makes of a file that it takes for text.
fn as_text(file: &[u8]) -> Vec<u8> {
    file.split(|&byte| byte == b'\n').collect::<Vec<_>>().join(&b"\r\n"[..])
}

#[test]
fn changed_line_ends_are_refused_unless_the_pixels_escaped() {
    let whole = hdr("", "-Y 1 +X 2", &[1, 2, 3, 136, 4, 5, 6, 136]);
    assert_quiet(&assert_reads(&as_text(&whole), &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]));
    assert_warns(
        &convert(&Job::default(), &[&whole[..], &[7; 7]].concat(), Raw).1,
        "7 bytes after",
    );
    for damaged in [
        hdr("", "-Y 1 +X 2", &[1, 10, 3, 136, 4, 5, 6, 136]),
        hdr("", "-Y 1 +X 10", &[2, 2, 0, 10, 138, 1, 138, 2, 138, 3, 138, 136]),
        pfm("Pf", 2, 1, &[f32::from_bits(0x3f80_0a00), f32::from_bits(0x2000_0000)]),
    ] {
        refused(&as_text(&damaged), Damaged, "line-end conversion");
    }
}

#[test]
fn a_pfm_header_ends_where_the_length_says() {
    // The first byte of one and the last of the other are white space.
    let values = [f32::from_bits(0x3f80_0020), f32::from_bits(0x2000_0000)];
    let with = |end: &str, tail: &str| {
        [b"Pf\n2 1\n-1.0", end.as_bytes(), &floats(&values), tail.as_bytes()].concat()
    };
    for end in ["\n", " \n", "\t \r\n", " "] {
        assert_quiet(&assert_reads(&with(end, ""), &values));
    }
    assert_warns(&assert_reads(&with("\n", "\n"), &values), "not certain");
    refused(&with("\n\n", ""), Damaged, "1 bytes more");
    refused(&with("\r\n", "")[..20], Damaged, "cut short");

    assert_quiet(&assert_reads(&pfm("PF4", 1, 1, &ramp(4)), &ramp(4)));
    let photoshop = patched(&pfm("Pf", 1, 2, &[1.0, 2.0]), b"1 2", b"1\n2");
    assert_quiet(&assert_reads(&photoshop, &[1.0, 2.0]));
    for (job, words) in
        [(Job::default().flip(true), "--flip"), (Job::default().as_stored(true), "orientation")]
    {
        let (output, outcome) = convert(&job, &photoshop, Raw);
        assert_eq!(output, halves(&[2.0, 1.0]));
        assert_warns(&outcome, words);
    }
}

#[test]
fn a_pitch_that_accounts_for_the_length_is_used() {
    let flat = Shape { size: [3, 2, 0], channels: 1, ..Shape::FLAT };
    for shape in
        [flat, Shape { layers: 2, levels: 2, ..flat }, Shape { size: [3, 2, 4], levels: 3, ..flat }]
    {
        let plain = dds(shape, false);
        let (mut padded, mut values) = (with_word(&plain[..148], 20, 16), &plain[148..]);
        padded[8] |= 8;
        for level in (0..shape.items()).flat_map(|_| 0..shape.levels) {
            let row = 4 * (3usize >> level).max(1);
            for _ in 0..4 * shape.values(level) / row {
                padded.extend(values.split_off(..row).unwrap().iter().chain(&[0xcd; 16]).take(16));
            }
        }
        let job = Job::default();
        let (output, outcome) = convert(&job, &padded, Container::Ktx2);
        assert_eq!(
            (output, super::warnings(&outcome)),
            (convert(&job, &plain, Container::Ktx2).0, vec![])
        );
        padded.push(0);
        let (output, outcome) = convert(&job, &padded, Container::Ktx2);
        assert_eq!(output, convert(&job, &plain, Container::Ktx2).0);
        assert_warns(&outcome, "1 bytes after its last pixel");
    }
}

#[test]
fn a_row_or_more_after_the_last_pixel_is_refused() {
    let flat = Shape { size: [3, 2, 0], channels: 1, ..Shape::FLAT };
    let one_of_three_layers = with_word(&dds(Shape { layers: 3, ..flat }, false), 140, 1);
    let one_of_two_rows = hdr("", "-Y 1 +X 2", &[[1, 2, 3, 136]; 4].concat());
    for file in [one_of_three_layers, one_of_two_rows, [ktx2(flat, 0, &[]), vec![0; 64]].concat()] {
        refused(&file, Damaged, "bytes after its last pixel");
        assert_warns(&convert(&Job::default().as_stored(true), &file, Raw).1, "bytes after");
    }
}

#[test]
fn what_is_valid_and_not_read_is_named() {
    for (code, name) in [(12, "LJ2K"), (13, "Zstandard"), (77, "compression 77")] {
        refused(&rgb(&[("compression", "compression", vec![code])]), Unsupported, name);
    }
    let (ktx, dx10) = (ktx2(Shape::FLAT, 0, &[]), dds(Shape::FLAT, false));
    for depth in [
        with_word(&ktx, 12, 126),
        with_word(&ktx, 12, 125),
        with_word(&dx10, 128, 40),
        with_word(&dx10, 84, 82),
    ] {
        refused(&depth, Unsupported, "a depth format");
    }
    refused(&with_word(&ktx, 12, 112), Unsupported, "64-bit floats");
    refused(&with_word(&dx10, 128, 999), Unsupported, "DXGI_FORMAT 999");
}

const RGB_VALUES: [f32; 6] = [10.0, 20.0, 30.0, 11.0, 21.0, 31.0];

#[test]
fn a_part_that_is_not_read_does_not_stop_the_others() {
    for (odd, words) in [
        (text("type", "deepscanline"), "deep"),
        (("compression", "compression", vec![13]), "Zstandard"),
    ] {
        let input = file(
            &[Part(&RGB, &[text("name", "odd"), odd]), Part(&RGB, &[text("name", "flat")])],
            true,
        );
        assert_eq!(convert(&Job::default().part("flat"), &input, Raw).0, halves(&RGB_VALUES));
        for words in [words, "odd", "--part"] {
            assert_refused(&Job::default(), &input, Exr, Unsupported, words);
        }
    }
}

#[test]
fn the_flag_of_a_single_part_decides_its_type() {
    let input = rgb(&[text("type", "tiledimage")]);
    assert_quiet(&assert_reads(&input, &RGB_VALUES));
    assert_eq!(
        attribute(&convert(&Job::default(), &input, Exr).0, "type").unwrap(),
        b"scanlineimage"
    );

    // The shorter name leaves room, so no offset moves.
    let tiled = exr_layer("main", (3, 2), &["Y"], tiles(exr::prelude::Compression::RLE), false);
    let tiled = patched(&exr_bytes(&exr_image(vec![tiled])), b"tiledimage", b"scanlineim");
    assert_reads(&tiled, &plane("Y", 6));
    assert_eq!(attribute(&convert(&Job::default(), &tiled, Exr).0, "type").unwrap(), b"tiledimage");
}

#[test]
fn a_table_that_was_never_filled_in_is_rebuilt() {
    let single = file(&[Part(&RGB, &[])], false);
    assert_warns(&assert_reads(&single, &RGB_VALUES), "rebuilt");
    for missing in [1, 20] {
        refused(&single[..single.len() - missing], Damaged, "a block of pixels is missing");
    }
    let parts = [Part(&[("Y", 5.0)], &[text("name", "a")]), Part(&RGB, &[text("name", "b")])];
    let job = Job::default();
    assert_eq!(
        convert(&job, &file(&parts, false), Exr).0,
        convert(&job, &file(&parts, true), Exr).0
    );
}

#[test]
fn a_weak_signature_does_not_overrule_what_a_file_is() {
    let folder = tempfile::tempdir().unwrap();
    let container = |name: &str, bytes: &[u8]| {
        let path = folder.path().join(name);
        std::fs::write(&path, bytes).unwrap();
        Job::default()
            .inspect(&cpu(), &path)
            .map(|outcome| outcome.container)
            .map_err(|error| error.to_string())
    };
    let header = r#"{"w":{"dtype":"F32","shape":[1],"data_offsets":[0,4]}}"#;
    for start in [*b"#?", [0x80, 2], [0x1f, 0x8b]] {
        let model =
            safetensors(&format!("{header:<0$}", usize::from(u16::from_le_bytes(start))), &[0; 4]);
        assert_eq!(container("model", &model), Ok(Container::Safetensors));
    }
    for start in [
        &b"PK\x03\x04"[..],
        b"PK\x05\x06\0\0\0\0",
        b"v/1\x01\x02\x3c",
        b"\x93NUMPY",
        b"#?RGBE",
        b"<html>",
    ] {
        for rest in [&[0, 0x3c, 1, 0xc0][..], &halves(&ramp(600))] {
            assert_eq!(container("values.f16", &[start, rest].concat()), Ok(Raw), "{start:?}");
        }
    }
    let archive = zip(&[("a.npy", &[0; 50])], zip::CompressionMethod::Stored);
    assert!(container("cut.f16", &archive[..60]).unwrap_err().contains("ZIP"));

    let unsigned = |history: &str| [history.as_bytes(), b"\n-Y 1 +X 1\n\x01\x02\x03\x88"].concat();
    assert_quiet(&assert_reads(
        &unsigned("pfilt -x 1\nFORMAT=32-bit_rle_rgbe\n"),
        &[1.0, 2.0, 3.0],
    ));
    assert_eq!(container("old.pic", &unsigned(&"oconv a.rad\n".repeat(200))), Ok(Container::Hdr));
    assert!(container("cube.hdr", b"ENVI\nsamples = 4\n").unwrap_err().contains("ENVI"));
}
