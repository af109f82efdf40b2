//! Resizing files, and what a job says about the steps that take means.

use exr::prelude::{Compression, IntegerBounds, Vec2};
use halfpipe::ErrorKind::{Loss as Lost, OutOfMemory, Unsupported, Usage};
use halfpipe::files::Container::{Dds, Exr, Ktx2, Npy, Pfm, Raw};
use halfpipe::files::{Job, Loss};
use halfpipe::{Device, Format, HostImage, Nan, Options, Packing, Setting, TextureOptions};

use super::build::{self, Shape, floats, ramp};
use super::light::picture;
use super::{assert_refused, assert_warns, convert, convert_on};
use crate::support::{converters, cpu};

fn to_f32() -> Job {
    Job::default().to(Format::F32)
}

#[test]
fn a_picture_shrinks_by_area_and_grows_linearly() {
    let input = picture(3, 2, &[3.0, 6.0, 9.0, 11.0, 14.0, 17.0]);
    let resized = |width, height| convert(&to_f32().resize(width, height), &input, Raw).0;
    assert_eq!(resized(2, Some(4)), floats(&[4.0, 8.0, 6.0, 10.0, 10.0, 14.0, 12.0, 16.0]));
    assert_eq!(resized(1, None), floats(&[10.0]));
    assert_eq!(resized(4, None).len(), 4 * 4 * 3);
    // A PFM is written from the bottom up.
    let (file, _) = convert(&to_f32().resize(1, Some(2)), &input, Pfm);
    assert!(file.ends_with(&floats(&[14.0, 6.0])));
}

#[test]
fn a_file_gets_the_bytes_that_its_pixels_get_in_memory() {
    let values = ramp(66 * 33 * 3);
    let (file, image) = (picture(66, 33, &values), HostImage::new(&values, 66, 33, 3));
    let (job, wanted) = (Job::default().mips(true), TextureOptions::default().mips(true));
    let cases = [
        (job.clone().cube(Some(10)).pack(Packing::Bc6h), wanted.cube(Some(10)).pack(Packing::Bc6h)),
        (
            job.clone().cube(None).zstd(1).pack(Packing::Rgb9e5),
            wanted.cube(None).pack(Packing::Rgb9e5),
        ),
        (job.resize(7, Some(50)), wanted.resize(7, 50).pad_to_four()),
    ];
    for (job, wanted) in cases {
        let texture = cpu().make_texture(image, &wanted).unwrap();
        let (written, outcome) = convert(&job, &file, Ktx2);
        let reader = ktx2::Reader::new(&written).unwrap();
        let levels =
            reader.levels().flat_map(|it| zstd::decode_all(it.data).unwrap_or(it.data.into()));
        assert!(levels.eq(texture.bytes), "{wanted:?}");
        assert_eq!(outcome.report, texture.report);
    }
}

#[test]
fn an_exr_is_resized_as_it_is_displayed() {
    let mut image = build::read_exr(&build::exr((4, 40), &["R"], Compression::ZIP16));
    image.attributes.display_window = IntegerBounds::new((-4, 0), (8, 40));
    let (file, _) = convert(&to_f32().resize(2, Some(1)), &build::exr_bytes(&image), Exr);
    let resized = build::read_exr(&file);
    let layer = &resized.layer_data[0];
    assert_eq!(resized.attributes.display_window, IntegerBounds::from_dimensions((2, 1)));
    assert_eq!((layer.size, layer.attributes.layer_position), (Vec2(2, 1), Vec2(0, 0)));
    let values: Vec<f32> =
        layer.channel_data.list[0].sample_data.levels_as_slice()[0].values_as_f32().collect();
    let mean = build::plane("R", 160).iter().map(|&it| f64::from(it)).sum::<f64>() / 160.0;
    assert_eq!(values, [0.0, mean as f32]);
}

#[test]
fn resizing_says_what_it_leaves_out_or_cannot_do() {
    let (job, levels) = (Job::default().resize(4, None), Shape { levels: 2, ..Shape::FLAT });
    assert_warns(&convert(&job, &build::ktx2(levels, 0, &[]), Ktx2).1, "--mips makes them anew");
    let anew = convert(&job.clone().mips(true), &build::ktx2(levels, 0, &[]), Ktx2).1;
    assert_warns(&anew, "its smaller levels are left out");

    let sky = picture(8, 4, &[0.0; 32]);
    let (cube, _) = convert(&Job::default().cube(None), &sky, Ktx2);
    assert_refused(&job, &cube, Ktx2, Usage, "--cube=SIDE");
    assert_refused(&job.clone().cube(None), &sky, Ktx2, Usage, "--cube=SIDE");
    assert_refused(&Job::default().resize(0, None), &sky, Npy, Usage, "cannot make 0 x 1");
    assert_refused(&job, &build::model(&[("a", &[1.0])]), Npy, Unsupported, "is no image");
}

#[test]
fn the_report_counts_the_input_under_every_step_and_option() {
    let mut sky = vec![1.0; 32 * 16];
    (sky[0], sky[200], sky[201], sky[511]) = (f32::NAN, f32::NAN, -f32::NAN, f32::INFINITY);
    let (sky, plain) = (picture(32, 16, &sky), Job::default());
    let steps = [
        plain.clone().cube(None),
        plain.clone().cube(Some(33)).mips(true),
        plain.clone().mips(true),
        plain.clone().resize(5, Some(37)).mips(true),
    ];
    for (job, takes_means) in steps.map(|job| (job, true)).into_iter().chain([(plain, false)]) {
        for job in [job.clone().pack(Packing::Rgb9e5), job.clone().pack(Packing::Bc6h), job] {
            for nan in [Nan::Preserve, Nan::Zero] {
                let job = job
                    .clone()
                    .options(Options::default().nan(nan).overflow(halfpipe::Overflow::Ieee));
                let outcome = convert(&job, &sky, Dds).1;
                assert_eq!((outcome.report.nans, outcome.report.infinities), (3, 1), "{job:?}");
                let advises = super::warnings(&outcome).iter().any(|it| it.contains("--nan zero"));
                assert_eq!(advises, takes_means && nan != Nan::Zero, "{job:?}");
                assert_refused(&job.fail_on(Loss::Nan), &sky, Dds, Lost, "3 of");
            }
        }
    }
}

#[test]
fn a_negative_value_underflows_in_every_packing() {
    let input = picture(1, 1, &[-5.0, 1.0, 2.0]);
    for &packing in Packing::ALL {
        let job = Job::default().pack(packing).fail_on(Loss::Underflow);
        assert_refused(&job, &input, Ktx2, Lost, "1 of 3 values");
    }
}

#[test]
fn the_outcome_says_where_each_step_ran() {
    let (sky, job) = (picture(8, 4, &ramp(32)), Job::default().cube(None).mips(true).verify(true));
    for converter in converters() {
        let outcome = convert_on(&converter, &job, &sky, Dds).unwrap().1;
        let steps: Vec<_> = outcome.steps.iter().map(|it| (it.setting, it.device.kind)).collect();
        assert_eq!(steps, [(Setting::Cube, Device::Cpu), (Setting::Mips, outcome.device.kind)]);
        assert!(
            outcome
                .to_json(Setting::flag)
                .contains(r#""steps":[{"step":"cube","device":{"kind":"cpu""#)
        );
    }
}

#[test]
fn a_refusal_names_the_whole_need_of_memory() {
    let sky = build::hdr("", "-Y 512 +X 1024", &[128; 4 * 512 * 1024]);
    let plain = Job::default();
    for job in [plain.clone().cube(None).mips(true), plain.resize(600, None).mips(true)] {
        let error = convert_on(&cpu(), &job.clone().max_memory(1 << 20), &sky, Ktx2).unwrap_err();
        let need: u64 = error.to_string().split(' ').find_map(|word| word.parse().ok()).unwrap();
        let words = format!("needs {need} MiB");
        assert_refused(&job.clone().max_memory((need - 1) << 20), &sky, Ktx2, OutOfMemory, &words);
        convert(&job.max_memory(need << 20), &sky, Ktx2);
    }
}

/// A file with so few bytes is not held, and neither is a very large one.
#[test]
fn radiance_scanlines_are_unpacked_again_as_they_are_read() {
    // Each scanline repeats the last pixel before it 1023 times, and ends with a new one.
    let red = |line: usize| (line % 250) as u8 + 2;
    let run = |line: usize| match line {
        0 => [[red(0), 0, 0, 136], [1, 1, 1, 255], [1, 1, 1, 3]].concat(),
        _ => [[1, 1, 1, 255], [1, 1, 1, 3], [red(line), 0, 0, 136]].concat(),
    };
    let scanlines: Vec<u8> = (0..1024).flat_map(run).collect();
    let value =
        |line: usize, along: usize| f32::from(red(line.saturating_sub(usize::from(along < 1023))));
    type Pixel<'a> = &'a dyn Fn(usize, usize) -> f32;
    let orientations: [(&str, Pixel<'_>); 3] = [
        ("-Y 1024 +X 1024", &|x, y| value(y, x)),
        ("+Y 1024 -X 1024", &|x, y| value(1023 - y, 1023 - x)),
        ("-X 1024 -Y 1024", &|x, y| value(1023 - x, y)),
    ];
    for (size, pixel) in orientations {
        let (job, file) = (to_f32().channels(["R"]), build::hdr("", size, &scanlines));
        assert!(file.len() < 1024 * 1024 / 64);
        let expected: Vec<f32> =
            (0..1 << 20).map(|index| pixel(index % 1024, index / 1024)).collect();
        assert!(
            convert_on(&cpu().threads(1), &job, &file, Raw).unwrap().0 == floats(&expected),
            "{size}"
        );
    }
}

/// Such a cube is projected a pair of faces at a time.
#[test]
fn sweeps_a_cube_too_large_to_hold_has_the_same_texels() {
    const SIDE: u32 = 2736;
    // Each row is one pixel and a run of the old kind.
    let row = |y: u8| [[y + 2, 200 - y, 77, 130], [1, 1, 1, 199]].concat();
    let sky = build::hdr("", "-Y 100 +X 200", &(0..100).flat_map(row).collect::<Vec<u8>>());
    let pixel = |y: u8| [y + 2, 200 - y, 77].map(|mantissa| f32::from(mantissa) / 64.0).repeat(200);
    let values: Vec<f32> = (0..100).flat_map(pixel).collect();
    let wanted = TextureOptions::default().cube(Some(SIDE)).mips(true).pack(Packing::Rgb9e5);
    let texture = cpu().make_texture(HostImage::new(&values, 200, 100, 3), &wanted).unwrap();
    let (file, _) =
        convert(&Job::default().cube(Some(SIDE)).mips(true).pack(Packing::Rgb9e5), &sky, Ktx2);
    let reader = ktx2::Reader::new(&file).unwrap();
    assert!(
        reader
            .levels()
            .map(|it| it.data)
            .eq(texture.levels.iter().map(|it| &texture.bytes[it.clone()]))
    );
}
