//! What an input says of its pixels is applied to them where the output cannot say it, and the
//! exposure and the clamp are exact.

use std::io::Cursor;

use halfpipe::ErrorKind::{Unsupported, Usage};
use halfpipe::files::Container::{Dds, Exr, Ktx2, Npy, Raw};
use halfpipe::files::{Input, Job, NoticeKind, TextureKind};
use halfpipe::{Format, Nan, Options, Overflow, Packing};
use tiff::encoder::{DirectoryEncoder, TiffEncoder, TiffKindStandard, colortype};
use tiff::tags::Tag;

use super::build::{self, Shape, dds, floats, halves, ktx2, npy, with_word};
use super::headers::{Part, file};
use super::light::picture;
use super::{assert_quiet, assert_refused, assert_warns, convert};
use crate::support::cpu;

fn wide() -> Job {
    Job::default().to(Format::F32)
}

fn values(job: &Job, input: &[u8]) -> Vec<f32> {
    bytemuck::pod_collect_to_vec(&convert(&job.clone().to(Format::F32), input, Raw).0)
}

type Tags<'a, 'b> = DirectoryEncoder<'a, &'b mut Cursor<Vec<u8>>, TiffKindStandard>;

/// A grey TIFF, with the tags that `add` writes.
fn grey_tiff(width: u32, pixels: &[f32], add: impl FnOnce(&mut Tags<'_, '_>)) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut file).unwrap();
    let height = pixels.len() as u32 / width;
    let mut page = encoder.new_image::<colortype::Gray32Float>(width, height).unwrap();
    add(page.encoder());
    page.write_data(pixels).unwrap();
    file.into_inner()
}

/// A DDS of RGBA pixels in one row, whose header gives its alpha this mode.
fn with_alpha_mode(mode: u32, pixels: &[[f32; 4]]) -> Vec<u8> {
    let shape = Shape { size: [pixels.len() as u32, 1, 0], ..Shape::FLAT };
    [&with_word(&dds(shape, false), 144, mode)[..148], &floats(pixels.as_flattened())].concat()
}

#[test]
fn each_orientation_of_a_tiff_is_turned_upright() {
    // The stored rows are 1 2 3 and 4 5 6. TIFF 6.0 says where the first row and column are seen.
    let seen = [
        [1, 2, 3, 4, 5, 6],
        [3, 2, 1, 6, 5, 4],
        [6, 5, 4, 3, 2, 1],
        [4, 5, 6, 1, 2, 3],
        [1, 4, 2, 5, 3, 6],
        [4, 1, 5, 2, 6, 3],
        [6, 3, 5, 2, 4, 1],
        [3, 6, 2, 5, 1, 4],
    ];
    let stored = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];
    for (code, seen) in (1u16..).zip(seen) {
        let input = grey_tiff(3, &stored, |tags| tags.write_tag(Tag::Orientation, code).unwrap());
        let (output, outcome) = convert(&wide(), &input, Raw);
        assert_eq!(output, floats(&seen.map(|value| value as f32)), "{code}");
        assert_eq!(outcome.parts[0].shape, if code < 5 { [2, 3] } else { [3, 2] });
        assert_quiet(&outcome);
        assert_eq!(values(&Job::default().as_stored(true), &input), stored);
    }
}

#[test]
fn the_keys_of_a_ktx2_are_kept_or_applied() {
    let shape = Shape { size: [2, 2, 2], channels: 1, ..Shape::FLAT };
    let stored = shape.by_layer();
    for (letters, mirror) in [("rdi", 0), ("ldi", 1), ("rui", 2), ("rdo", 4), ("luo", 7)] {
        let input = ktx2(shape, 0, &[("KTXorientation", letters)]);
        let seen: Vec<f32> = (0..8).map(|index| stored[index ^ mirror]).collect();
        assert_eq!(values(&Job::default(), &input), seen, "{letters}");
        assert!(convert(&wide(), &input, Ktx2).0.ends_with(&floats(&stored)), "{letters}");
    }
    let upward = ktx2(shape, 0, &[("KTXorientation", "rui")]);
    let (output, outcome) = convert(&wide().flip(true), &upward, Raw);
    assert_eq!(output, floats(&stored));
    assert_warns(&outcome, "and then upside down by --flip");

    let shape = Shape { size: [1, 1, 0], ..Shape::FLAT };
    let [r, g, b, a] = shape.by_layer()[..] else { unreachable!() };
    for (letters, seen) in
        [("bgra", &[b, g, r, a][..]), ("aa01", &[a, a]), ("r10g", &[r, 1.0, 0.0, g])]
    {
        let input = ktx2(shape, 0, &[("KTXswizzle", letters)]);
        assert_eq!(values(&Job::default(), &input), seen, "{letters}");
        assert_eq!(values(&Job::default().as_stored(true), &input), [r, g, b, a]);
        // The key stays only while the channels do.
        for (job, stays) in [(wide(), true), (wide().channels(["R"]), false)] {
            let output = convert(&job, &input, Ktx2).0;
            let reader = ktx2::Reader::new(&output).unwrap();
            assert_eq!(reader.key_value_data().any(|(key, _)| key == "KTXswizzle"), stays);
            assert!(output.ends_with(&floats(if stays {
                std::slice::from_ref(&a)
            } else {
                &seen[..1]
            })));
        }
    }
}

#[test]
fn straight_alpha_weighs_the_colour_and_is_multiplied_in_for_openexr() {
    let (red, hidden) = ([1.0, 0.0, 0.0, 1.0], [0.0, 1.0, 0.0, 0.0]);
    let straight = with_alpha_mode(1, &[red, hidden, hidden, hidden]);
    let levels = convert(&wide().mips(true), &straight, Dds).0;
    let expected =
        [red, hidden, hidden, hidden, [1.0, 0.0, 0.0, 0.5], hidden, [1.0, 0.0, 0.0, 0.25]];
    assert_eq!(levels[148..], floats(expected.as_flattened()));
    assert_eq!(values(&Job::default().resize(1, None), &straight), [1.0, 0.0, 0.0, 0.25]);
    let unweighed = [0.25, 0.75, 0.0, 0.25];
    assert_eq!(values(&Job::default().resize(1, None).as_stored(true), &straight), unweighed);
    let unstated = with_alpha_mode(0, &[red, hidden, hidden, hidden]);
    assert_eq!(values(&Job::default().resize(1, None), &unstated), unweighed);

    let glass = with_alpha_mode(1, &[[0.5, 3.0, 8.0, 0.25], hidden]);
    let picture = convert(&Job::default(), &glass, Exr).0;
    assert_eq!(values(&Job::default(), &picture), [0.125, 0.75, 2.0, 0.25, 0.0, 0.0, 0.0, 0.0]);
}

#[test]
fn a_texture_says_that_openexrs_alpha_is_premultiplied() {
    let rgba = file(&[Part(&[("A", 0.5), ("B", 1.0), ("G", 1.0), ("R", 1.0)], &[])], true);
    let mode = |job: &Job, input: &[u8]| convert(job, input, Dds).0[144];
    assert_eq!(mode(&Job::default(), &rgba), 2);
    assert_eq!(mode(&Job::default().as_stored(true), &rgba), 0);
    assert_eq!(mode(&Job::default(), &super::headers::rgb(&[])), 0);
    let texture = convert(&Job::default(), &rgba, Ktx2).0;
    assert_eq!(ktx2::Reader::new(&texture).unwrap().is_alpha_premultiplied(), Some(true));
    assert_quiet(&convert(&Job::default(), &rgba, Npy).1);

    let opaque = with_alpha_mode(3, &[[0.5, 3.0, 8.0, 0.25]]);
    assert!(convert(&wide(), &opaque, Ktx2).0.ends_with(&floats(&[0.5, 3.0, 8.0, 1.0])));
}

#[test]
fn missing_data_stays_missing() {
    let marked = |marker: &str, pixels: &[f32]| {
        grey_tiff(4, pixels, |tags| tags.write_tag(Tag::GdalNodata, marker).unwrap())
    };
    let ground = marked("-9999", &[-9999.0, 100.0, 100.0, 100.0]);
    let halved = values(&Job::default().resize(2, None), &ground);
    assert!(halved[0].is_nan() && halved[1] == 100.0, "{halved:?}");
    assert_eq!(values(&Job::default(), &ground)[0], -9999.0);
    assert_eq!(values(&Job::default().resize(2, None).as_stored(true), &ground), [-4949.5, 100.0]);
    assert!(convert(&Job::default(), &ground, Dds).0.ends_with(&halves(&[
        f32::NAN,
        100.0,
        100.0,
        100.0
    ])));

    // The tag's digits are not those of an f32, and a half cannot hold the marker.
    let lowest = marked("-3.40282346639e+38", &[f32::MIN, 0.5, 0.25, 1.5]);
    let (output, outcome) = convert(&Job::default(), &lowest, Dds);
    assert_eq!(
        (&output[148..], outcome.report.overflowed),
        (&halves(&[f32::NAN, 0.5, 0.25, 1.5])[..], 0)
    );
}

#[test]
fn what_a_mean_would_spread_is_refused_until_it_is_replaced() {
    let remedies = [
        (f32::NAN, "--nan zero", Options::default().nan(Nan::Zero)),
        (f32::INFINITY, "--overflow clamp", Options::default().overflow(Overflow::Clamp)),
    ];
    for (bad, advice, remedy) in remedies {
        let input = picture(4, 2, &[&[bad][..], &[1.0; 23]].concat());
        let plain = Job::default();
        for job in [plain.clone().mips(true), plain.clone().cube(Some(2)), plain.resize(2, None)] {
            assert_refused(&job, &input, Dds, Unsupported, advice);
            let output = convert(&job.options(remedy), &input, Dds).0;
            let texels: Vec<half::f16> = bytemuck::pod_collect_to_vec(&output[148..]);
            assert!(texels.iter().all(|value| value.is_finite()));
        }
    }
}

#[test]
fn what_could_be_misread_is_refused() {
    let channels_first = npy(1, "'<f4'", "False", "(3, 2, 8)", &floats(&[0.5; 48]));
    assert_refused(&Job::default(), &channels_first, Ktx2, Unsupported, "channels come first");
    let volume = convert(&Job::default().as_stored(true), &channels_first, Ktx2).1;
    assert_eq!(volume.texture.map(|it| (it.kind, it.size)), Some((TextureKind::Volume, [8, 2, 3])));

    let table = format!("LUT_3D_SIZE 2\n{}", "0.5 0.5 0.5\n".repeat(8));
    for job in [Job::default().mips(true), Job::default().resize(4, None)] {
        assert_refused(&job, table.as_bytes(), Ktx2, Unsupported, "is a colour table");
    }
    let blocks = convert(&Job::default().pack(Packing::Bc6h), table.as_bytes(), Ktx2).1;
    assert_warns(&blocks, "bc6h texture: pass --to rgb9e5");
}

#[test]
fn an_inspection_tells_the_shape_and_what_would_be_refused() {
    let inspect =
        |job: Job, input: &[u8]| job.inspect(&cpu(), Input::Stream(&mut &input[..])).unwrap();
    let cubes = Shape { size: [4, 4, 0], faces: 6, layers: 2, levels: 3, ..Shape::FLAT };
    let shape = inspect(Job::default(), &build::ktx2(cubes, 0, &[])).texture.unwrap();
    assert_eq!(shape.to_string(), "an array of 2 cubes of 4 x 4, with 3 levels");

    let line = format!("LUT_1D_SIZE 2\n{}", "0.5 0.5 0.5\n".repeat(2));
    let outcome = inspect(Job::default().pack(Packing::Bc6h), line.as_bytes());
    assert_eq!(outcome.notices[0].kind(), NoticeKind::WouldRefuse);

    let long = picture(16385, 1, &[0.5; 16385]);
    assert_warns(&convert(&Job::default(), &long, Dds).1, "above 16384");
    assert_quiet(&convert(&Job::default(), &long, Exr).1);
}

#[test]
fn the_exposure_and_the_clamp_change_colour_alone() {
    let input =
        file(&[Part(&[("A", 0.5), ("B", -3.0), ("G", 20.0), ("R", 1e30), ("Z", 50.0)], &[])], true);
    // The rows are R, G, B, A and Z, and then each of them plus 1.
    let (job, huge) = (Job::default().exposure(-2), 1e30 / 4.0);
    assert_eq!(values(&job, &input), [huge, 5.0, -0.75, 0.5, 50.0, huge, 5.25, -0.5, 1.5, 51.0]);
    let (output, outcome) = convert(&job.clamp(5.0).to(Format::F32), &input, Raw);
    assert_eq!(output, floats(&[5.0, 5.0, -0.75, 0.5, 50.0, 5.0, 5.0, -0.5, 1.5, 51.0]));
    assert_eq!((outcome.clamped, &outcome.notices[..]), (Some(3), &[][..]));

    // A product beyond f32 is counted, and levels count each value once though they read it twice.
    assert_eq!(convert(&wide().exposure(40), &input, Raw).1.report.overflowed, 2);
    let grey = picture(2, 2, &[1.0, 9.0, f32::INFINITY, 3.0]);
    let (output, outcome) = convert(&Job::default().clamp(4.0).mips(true), &grey, Dds);
    assert_eq!(
        (&output[148..], outcome.clamped),
        (&halves(&[1.0, 4.0, 4.0, 3.0, 3.0])[..], Some(2))
    );
    assert_refused(&Job::default().clamp(f64::NAN), &grey, Dds, Usage, "positive number");
    assert_refused(&Job::default().exposure(i32::MIN), &grey, Dds, Usage, "-126 to 126");
}
