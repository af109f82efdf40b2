//! Radiance, PFM, and the loss map.

use halfpipe::ErrorKind::{Damaged, OutOfMemory, Unsupported};
use halfpipe::Format;
use halfpipe::files::Container::{Ktx2, Npy, Pfm, Raw};
use halfpipe::files::{Input, Job};

use super::build::{floats, halves, hdr, npy, pfm, ramp};
use super::{assert_refused, assert_warns, convert};
use crate::support::cpu;

/// The pixels as f32, the top row first.
fn pixels(file: &[u8]) -> Vec<u8> {
    convert(&Job::default().to(Format::F32), file, Raw).0
}

fn value(mantissa: u8, exponent: u8) -> f32 {
    if exponent == 0 {
        0.0
    } else {
        (f64::from(mantissa) * 2f64.powi(i32::from(exponent) - 136)) as f32
    }
}

#[test]
fn every_rgbe_value_is_its_mantissa_times_a_power_of_two() {
    let rgbe: Vec<[u8; 4]> =
        (0..=u16::MAX).map(u16::to_le_bytes).map(|[m, e]| [m, 200, 0, e]).collect();
    let expected: Vec<f32> =
        rgbe.iter().flat_map(|&[m, g, b, e]| [m, g, b].map(|m| value(m, e))).collect();
    assert!(pixels(&hdr("", "-Y 256 +X 256", rgbe.as_flattened())) == floats(&expected));
}

#[test]
fn all_eight_orientations() {
    // The picture is 1 2 3 above 4 5 6.
    for (size, order) in [
        ("-Y 2 +X 3", [1, 2, 3, 4, 5, 6]),
        ("-Y 2 -X 3", [3, 2, 1, 6, 5, 4]),
        ("+Y 2 +X 3", [4, 5, 6, 1, 2, 3]),
        ("+Y 2 -X 3", [6, 5, 4, 3, 2, 1]),
        ("+X 3 -Y 2", [1, 4, 2, 5, 3, 6]),
        ("+X 3 +Y 2", [4, 1, 5, 2, 6, 3]),
        ("-X 3 -Y 2", [3, 6, 2, 5, 1, 4]),
        ("-X 3 +Y 2", [6, 3, 5, 2, 4, 1]),
    ] {
        let file = hdr("", size, order.map(|red| [red, 0, 0, 136]).as_flattened());
        let expected = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0].map(|red| [red, 0.0, 0.0]);
        let array = npy(1, "'<f2'", "False", "(2, 3, 3)", &halves(expected.as_flattened()));
        assert_eq!(convert(&Job::default(), &file, Npy).0, array, "{size}");
    }
}

#[test]
fn both_run_length_forms() {
    let new = [2, 2, 0, 9, 137, 5, 2, 1, 2, 135, 3, 137, 0, 137, 136];
    let expected: Vec<f32> =
        [1, 2, 3, 3, 3, 3, 3, 3, 3].iter().flat_map(|&green| [5.0, green as f32, 0.0]).collect();
    assert_eq!(pixels(&hdr("", "-Y 1 +X 9", &new)), floats(&expected));

    let old = [7, 8, 9, 136, 1, 1, 1, 2, 1, 1, 1, 1, 4, 4, 4, 137];
    let expected = [[7.0, 8.0, 9.0].repeat(259), vec![8.0; 3]].concat();
    assert_eq!(pixels(&hdr("", "-Y 1 +X 260", &old)), floats(&expected));

    assert_refused(
        &Job::default(),
        &hdr("", "-Y 1 +X 8", &[2, 2, 0, 8, 137, 5]),
        Raw,
        Damaged,
        "run does not fit",
    );
    assert_refused(
        &Job::default(),
        &hdr("", "-Y 1 +X 200", &old),
        Raw,
        Damaged,
        "run does not fit",
    );
}

#[test]
fn radiance_headers_as_people_have_them() {
    let long = format!("# {}\r\n", "x".repeat(100_000));
    let lines = format!(
        "#?RGBE\r\n#?RADIANCE\r\n{long}EXPOSURE=2\r\n\tEXPOSURE=9\r\nEXPOSURE= 1.5\r\nFORMAT=32-bit_rle_rgbe\r\n"
    );
    let file = [format!("{lines}\r\n-Y 1 +X 1\r\n").as_bytes(), &[10, 13, 32, 136]].concat();
    let (output, outcome) = convert(&Job::default(), &file, Raw);
    assert_eq!(output, halves(&[10.0, 13.0, 32.0]));
    assert_warns(&outcome, "EXPOSURE of 3 is not applied");
    assert!(
        super::warnings(
            &convert(&Job::default(), &hdr("EXPOSURE=1.0\n", "-Y 1 +X 1", &[0; 4]), Raw).1
        )
        .is_empty()
    );
    assert_refused(
        &Job::default(),
        &hdr("FORMAT=32-bit_rle_xyze\n", "-Y 1 +X 1", &[0; 4]),
        Raw,
        Unsupported,
        "XYZE",
    );
}

#[test]
fn the_limit_on_memory_can_be_raised() {
    let file = hdr("", "-Y 1000 +X 1000", &[9, 9, 9, 130, 1, 1, 1, 231, 1, 1, 1, 3].repeat(1000));
    assert_refused(&Job::default().max_memory(1 << 20), &file, Raw, OutOfMemory, "--max-memory");
    assert_refused(&Job::default(), &file[..file.len() - 1], Raw, Damaged, "scanline 999 of 1000");
    assert_eq!(convert(&Job::default().max_memory(1 << 30), &file, Raw).1.report.values, 3_000_000);
}

#[test]
fn pfm_in_both_byte_orders_has_the_bottom_row_first() {
    let expected = floats(&[3.0, 4.0, 1.0, 2.0]);
    let big: Vec<u8> = [1f32, 2.0, 3.0, 4.0].iter().flat_map(|value| value.to_be_bytes()).collect();
    assert_eq!(pixels(&pfm("Pf", 2, 2, &[1.0, 2.0, 3.0, 4.0])), expected);
    assert_eq!(pixels(&[b"Pf\r\n# note\r\n2  2\r\n1.000\r\n", &big[..]].concat()), expected);

    // This value starts with a line feed.
    let tricky = f32::from_bits(0x3f80_000a);
    assert_eq!(pixels(&pfm("Pf", 1, 1, &[tricky])), floats(&[tricky]));
    let tall = pfm("PF", 700, 1500, &ramp(700 * 1500 * 3));
    assert!(convert(&Job::default(), &tall, Pfm).0 == tall);
    assert_refused(&Job::default(), &pfm("PF", 2, 2, &[0.0; 11]), Pfm, Damaged, "cut short");
}

#[test]
fn a_picture_in_an_array_becomes_a_texture_with_alpha() {
    let array = npy(1, "'<f4'", "False", "(1, 2, 3)", &floats(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]));
    let output = convert(&Job::default(), &array, Ktx2).0;
    let level = ktx2::Reader::new(&output).unwrap().levels().next().unwrap().data.to_vec();
    assert_eq!(level, halves(&[1.0, 2.0, 3.0, 1.0, 4.0, 5.0, 6.0, 1.0]));
}

#[test]
fn the_loss_map_shows_single_pixels_of_a_large_image() {
    let (width, height) = (5000, 100);
    let mut values = vec![0.5; width * height];
    for (x, value) in [(601, 1e9), (1801, 1e-30), (3001, f32::NAN)] {
        values[69 * width + x] = value;
    }
    let folder = tempfile::tempdir().unwrap();
    let (path, file) = (folder.path().join("map.png"), pfm("Pf", width, height, &values));
    Job::default().loss_map(&path).inspect(&cpu(), Input::Stream(&mut &file[..])).unwrap();

    let mut reader =
        png::Decoder::new(std::io::Cursor::new(std::fs::read(path).unwrap())).read_info().unwrap();
    let mut picture = vec![0; reader.output_buffer_size().unwrap()];
    let info = reader.next_frame(&mut picture).unwrap();
    assert_eq!((info.width, info.height), (1667, 34));
    let at = |x: usize, y: usize| picture.as_chunks::<3>().0[y * 1667 + x];
    assert_eq!(
        [at(200, 10), at(600, 10), at(1000, 10)],
        [[255, 30, 30], [0, 220, 255], [255, 230, 0]]
    );
    assert_eq!((at(212, 10), at(400, 10)), ([255, 30, 30], [77; 3]));
}
