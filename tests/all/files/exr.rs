//! OpenEXR, written and read back by the `exr` crate's own image interface.

use exr::meta::attribute::AttributeValue;
use exr::prelude::{
    Compression, Encoding, FlatSamples, IntegerBounds, Levels, LineOrder, Vec2, f16,
};
use halfpipe::ErrorKind::{Damaged, Unsupported, Usage};
use halfpipe::files::Container::{Exr, Ktx2, Pfm, Raw};
use halfpipe::files::{ExrCompression, Job};

use super::build::*;
use super::{assert_refused, assert_warns, convert, convert_on};
use crate::support::converters;

/// `image` with every f32 channel narrowed, but those that are `kept`.
fn narrowed(mut image: ExrImage, kept: impl Fn(&str, &str) -> bool) -> ExrImage {
    for layer in &mut image.layer_data {
        let part = layer.attributes.layer_name.as_ref().unwrap().to_string();
        for channel in layer
            .channel_data
            .list
            .iter_mut()
            .filter(|channel| !kept(&part, &channel.name.to_string()))
        {
            for samples in channel.sample_data.levels_as_slice_mut() {
                if let FlatSamples::F32(floats) = samples {
                    *samples = FlatSamples::F16(
                        floats.iter().map(|&float| f16::from_f32(float)).collect(),
                    );
                }
            }
        }
    }
    image
}

fn texels(file: &[u8]) -> Vec<Vec<u8>> {
    ktx2::Reader::new(file).unwrap().levels().map(|level| level.data.to_vec()).collect()
}

fn interleaved(names: &[&str], count: usize) -> Vec<u8> {
    let planes: Vec<_> = names
        .iter()
        .map(|&name| name.parse().map_or_else(|_| plane(name, count), |value| vec![value; count]))
        .collect();
    halves(
        &(0..count)
            .flat_map(|index| planes.iter().map(move |plane| plane[index]))
            .collect::<Vec<_>>(),
    )
}

#[test]
fn parts_tiles_levels_windows_and_attributes_survive() {
    let upward = Encoding { line_order: LineOrder::Decreasing, ..scanlines(Compression::PIZ) };
    let mut layers = vec![
        exr_layer("beauty", (37, 41), &["R", "G", "B", "Z", "id"], upward, false),
        exr_layer(
            "mips",
            (37, 19),
            &["Y", "a.very.long.name.of.a.channel.for.the.flag"],
            tiles(Compression::ZIP16),
            true,
        ),
        exr_layer("depth", (5, 4), &["V"], scanlines(Compression::RLE), false),
        exr_layer(
            "mattes",
            (5, 4),
            &["Objects.r", "Objects00.r", "Objects00.g"],
            scanlines(Compression::ZIP1),
            false,
        ),
        exr_layer("rips", (4, 2), &["Y"], tiles(Compression::Uncompressed), false),
    ];
    let map_data = [8, 4, 2, 4, 2, 1].map(|count| FlatSamples::F32(ramp(count))).to_vec();
    let level_data = exr::image::RipMaps { map_data, level_count: Vec2(3, 2) };
    layers[4].channel_data.list[0].sample_data =
        Levels::Rip { rounding_mode: exr::math::RoundingMode::Up, level_data };
    let attributes = &mut layers[0].attributes;
    (attributes.layer_position, attributes.owner) = (Vec2(-3, 7), Some("someone".into()));
    attributes.other.insert(
        "odd".into(),
        AttributeValue::Custom { kind: "mine".into(), bytes: [1, 2, 3][..].into() },
    );
    attributes
        .other
        .insert("cryptomatte/abc1234/name".into(), AttributeValue::Text("Objects".into()));
    let input = exr_bytes(&exr_image(layers));

    let kept = |part: &str, channel: &str| {
        part == "depth" || channel == "Z" || channel.starts_with("Objects00")
    };
    let expected = narrowed(read_exr(&input), kept);
    let halves = Job::default().to(halfpipe::Format::F16);
    for converter in converters() {
        let (output, outcome) =
            convert_on(&converter, &halves.clone().keep("Z").keep("dep*"), &input, Exr).unwrap();
        assert!(read_exr(&output) == expected, "{}", outcome.device);
        assert_eq!(
            (&outcome.parts[0].name[..], outcome.parts[0].report.values),
            ("beauty/B", 37 * 41)
        );
    }
    let one = read_exr(&convert(&halves.part("rips").level(1), &input, Exr).0);
    assert_eq!(
        one.layer_data[0].channel_data.list[0].sample_data.levels_as_slice(),
        &expected.layer_data[4].channel_data.list[0].sample_data.levels_as_slice()[4..5]
    );
}

#[test]
fn an_image_of_many_bands_survives() {
    for encoding in [
        tiles(Compression::ZIP16),
        Encoding { line_order: LineOrder::Decreasing, ..scanlines(Compression::ZIP16) },
    ] {
        let input = exr_bytes(&exr_image(vec![exr_layer(
            "main",
            (1201, 2003),
            &["R", "G"],
            encoding,
            false,
        )]));
        let converter = crate::support::cpu().threads(1);
        let output = convert_on(&converter, &Job::default(), &input, Exr).unwrap().0;
        assert!(read_exr(&output) == narrowed(read_exr(&input), |_, _| false));
    }
}

#[test]
fn lossy_compression_becomes_zip_unless_another_is_chosen() {
    for lossy in [Compression::PXR24, Compression::B44, Compression::DWAB(None)] {
        let input = exr((33, 40), &["B", "G", "R"], lossy);
        for (job, compression) in [
            (Job::default(), Compression::ZIP16),
            (Job::default().compression(ExrCompression::Piz), Compression::PIZ),
        ] {
            let output = read_exr(&convert(&job, &input, Exr).0).layer_data.remove(0);
            assert_eq!(output.encoding.compression, compression);
            assert!(
                output.channel_data
                    == narrowed(read_exr(&input), |_, _| false).layer_data[0].channel_data
            );
        }
        assert_warns(&convert(&Job::default(), &input, Exr).1, "becomes ZIP");
    }
}

#[test]
fn channels_go_into_a_texture_by_name() {
    let all = Job::default().to(halfpipe::Format::F16);
    let only = |names: &[&str]| all.clone().channels(names.iter().copied());
    let cases: [(&[&str], Job, &[&str]); 7] = [
        (&["A", "B", "G", "R"], all.clone(), &["R", "G", "B", "A"]),
        (&["B", "G", "R"], all.clone(), &["R", "G", "B", "1"]),
        (&["R", "A"], all.clone(), &["R", "0", "0", "A"]),
        (&["A", "Y"], all.clone(), &["Y", "Y", "Y", "A"]),
        (&["Z"], all.clone(), &["Z"]),
        (&["R", "G", "Z"], only(&["Z", "R"]), &["Z", "R"]),
        (
            &["R", "sky.blue", "sky.green", "sky.red"],
            only(&["sky"]),
            &["sky.red", "sky.green", "sky.blue", "1"],
        ),
    ];
    for (channels, job, expected) in cases {
        let output = convert(&job, &exr((3, 2), channels, Compression::ZIP16), Ktx2).0;
        assert_eq!(texels(&output), [interleaved(expected, 6)], "{channels:?}");
    }
    let mipmapped = exr_bytes(&exr_image(vec![exr_layer(
        "main",
        (4, 3),
        &["R", "G"],
        tiles(Compression::RLE),
        true,
    )]));
    assert_eq!(
        texels(&convert(&all, &mipmapped, Ktx2).0),
        [12, 2, 1].map(|count| interleaved(&["R", "G"], count))
    );
}

#[test]
fn a_texture_covers_the_display_window() {
    let mut image =
        exr_image(vec![exr_layer("main", (3, 2), &["Y"], scanlines(Compression::ZIP16), false)]);
    image.layer_data[0].attributes.layer_position = Vec2(9, 21);
    image.attributes.display_window = IntegerBounds::new((10, 20), (3, 4));
    let (output, outcome) = convert(&Job::default(), &exr_bytes(&image), Ktx2);
    let y = plane("Y", 6);
    assert_eq!(
        texels(&output),
        [halves(&[0.0, 0.0, 0.0, y[1], y[2], 0.0, y[4], y[5], 0.0, 0.0, 0.0, 0.0])]
    );
    assert_eq!(outcome.report.values, 4);
    assert_warns(&outcome, "2 pixels lie outside the display window");

    image.attributes.display_window = IntegerBounds::new((-50, 20), (2, 2));
    assert_eq!(convert(&Job::default(), &exr_bytes(&image), Raw).0, [0; 8]);
}

#[test]
fn what_a_target_cannot_hold_is_named_with_its_flag() {
    let (job, file) = (Job::default(), |channels: &[&str]| exr((2, 2), channels, Compression::RLE));
    let parts = ["left", "right"]
        .map(|name| exr_layer(name, (2, 2), &["Y"], scanlines(Compression::RLE), false));
    let parts = exr_bytes(&exr_image(parts.to_vec()));
    assert_refused(
        &job,
        &parts,
        Ktx2,
        Unsupported,
        "2 parts (left, right), and a .ktx2 file holds one: choose it with --part",
    );
    assert_eq!(convert(&job.clone().part("1"), &parts, Raw).1.parts[0].name, "right/Y");
    assert_refused(&job, &file(&["R", "G", "B", "Z"]), Ktx2, Unsupported, "no place for Z");
    assert_refused(&job, &file(&["R", "G", "B", "A"]), Pfm, Unsupported, "--channels");
    assert_refused(&job, &file(&["id"]), Ktx2, Unsupported, "must stay u32");
    assert_refused(&job, &file(&["CryptoAsset00.r"]), Ktx2, Unsupported, "Cryptomatte");
    assert_refused(&job.channels(["Q"]), &file(&["R"]), Ktx2, Usage, "no channel `Q`");
}

#[test]
fn what_is_not_read_is_refused_by_name() {
    let (job, file) = (Job::default(), exr((2, 2), &["Y"], Compression::RLE));
    let compression = b"compression\0compression\0\x01\0\0\0";
    let sampling = [&b"Y\0\x02\0\0\0"[..], &[0; 4], &[1, 0, 0, 0]].concat();
    assert_refused(&job, &with_word(&file, 4, 0x802), Exr, Unsupported, "deep");
    assert_refused(
        &job,
        &patched(&file, &[compression, &[1][..]].concat(), &[compression, &[10][..]].concat()),
        Exr,
        Unsupported,
        "HTJ2K",
    );
    assert_refused(
        &job,
        &patched(&file, &sampling, &with_word(&sampling, 10, 2)),
        Exr,
        Unsupported,
        "subsampled",
    );

    let window =
        [&b"dataWindow\0box2i\0\x10\0\0\0"[..], &[0; 8], &[1, 0, 0, 0, 1, 0, 0, 0]].concat();
    let huge = with_word(&with_word(&window, 29, 99_999), 33, 99_999);
    assert_refused(
        &job,
        &patched(&file, &window, &huge),
        Exr,
        Damaged,
        "more pixels than a file of its size",
    );
}

/// Noisy chunks are deflated in a way of our own, and others must not be.
#[test]
fn zip_of_noise_is_read_back_and_is_as_small_as_the_exr_crates() {
    let (size, mut random) = ((1101, 20), fastrand::Rng::with_seed(1));
    let mut noise = |bits: u32| -> Vec<f16> {
        let value =
            |_| f16::from_bits(0x3c00 + (random.u32(..1 << bits) >> random.u32(..3)) as u16);
        (0..size.0 * size.1).map(value).collect()
    };
    let (grey, flat) = (noise(8), vec![f16::ONE; size.0 * size.1]);
    for planes in
        [[noise(9), noise(6)], [noise(3), noise(14)], [grey.clone(), grey], [noise(0), flat]]
    {
        let mut layer = exr_layer("main", size, &["G", "R"], scanlines(Compression::ZIP16), false);
        for (channel, plane) in layer.channel_data.list.iter_mut().zip(planes) {
            channel.sample_data = Levels::Singular(FlatSamples::F16(plane));
        }
        let image = exr_image(vec![layer]);
        let theirs = exr_bytes(&image);
        let ours = convert(&Job::default(), &theirs, Exr).0;
        assert!(read_exr(&ours).layer_data[0].channel_data == image.layer_data[0].channel_data);
        assert!(
            ours.len() < theirs.len() + theirs.len() / 20 + 200,
            "{} against {}",
            ours.len(),
            theirs.len()
        );
    }
}
