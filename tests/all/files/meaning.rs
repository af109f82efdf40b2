//! What an image means is carried over or named, and nothing false is left in its header.

use halfpipe::ErrorKind::Unsupported;
use halfpipe::files::Container::{self, Dds, Exr, Ktx2, Npy, Pfm, Raw};
use halfpipe::files::{ExrCompression, Job};
use halfpipe::{Format, Nan, Options};

use super::build::*;
use super::headers::{AP1, Part, RGB, attribute, file, integers, rgb, text};
use super::{assert_quiet, assert_refused, assert_warns, convert};

/// Checks that the formats which `keep` it say nothing, and that every other warns with `words`.
#[track_caller]
fn assert_kept_by(input: &[u8], keep: &[Container], words: &str) {
    for output in [Exr, Ktx2, Dds, Npy, Raw] {
        let outcome = convert(&Job::default(), input, output).1;
        match keep.contains(&output) {
            true => assert_quiet(&outcome),
            false => assert_warns(&outcome, words),
        }
    }
}

/// The same for a colour space. A picture that cannot state it is refused, unless it is taken as stored.
#[track_caller]
fn assert_needed(input: &[u8], keep: &[Container], words: &str) {
    for output in [Exr, Ktx2, Dds, Npy, Raw] {
        let mut job = Job::default();
        if keep.contains(&output) {
            assert_quiet(&convert(&job, input, output).1);
            continue;
        }
        if ![Npy, Raw].contains(&output) {
            assert_refused(&job, input, output, Unsupported, words);
            job = job.as_stored(true);
        }
        assert_warns(&convert(&job, input, output).1, words);
    }
}

/// The primaries, the transfer function and the flags in a KTX2 file's descriptor.
fn descriptor(job: &Job, input: &[u8]) -> [u8; 3] {
    let texture = convert(job, input, Ktx2).0;
    let start = ktx2::Reader::new(&texture).unwrap().header().index.dfd_byte_offset as usize;
    texture[start + 13..][..3].try_into().unwrap()
}

#[test]
fn a_named_colour_space_gives_its_primaries() {
    // The numbers are those of Khronos's khr_df.h.
    let linear = [
        ("lin_ap0_scene", 6),
        ("lin_ap1_scene", 7),
        ("lin_rec2020_scene", 4),
        ("lin_p3d65_scene", 10),
    ];
    let space = |name| rgb(&[text("colorInteropID", name)]);
    for (name, primaries) in linear {
        assert_eq!(descriptor(&Job::default(), &space(name)), [primaries, 1, 0], "{name}");
        assert_needed(&space(name), &[Exr, Ktx2], "colour primaries");
    }
    for (name, primaries) in [("data", 0), ("lin_rec709_scene", 1), ("unknown", 1)] {
        assert_eq!(descriptor(&Job::default(), &space(name))[0], primaries, "{name}");
        assert_quiet(&convert(&Job::default(), &space(name), Dds).1);
    }
    for name in ["srgb_rec709_scene", "g22_ap1_scene", "ocio:acescct_ap1_scene", "lin_awg4_scene"] {
        assert_needed(&space(name), &[Exr], name);
    }
    assert_refused(
        &Job::default(),
        &space("lin_ap1_scene"),
        Dds,
        Unsupported,
        "write .exr or .ktx2",
    );
    let at_odds = [
        text("colorInteropID", "lin_ap0_scene"),
        ("chromaticities", "chromaticities", floats(&AP1)),
    ];
    assert_needed(&rgb(&at_odds), &[Exr], "lin_ap0_scene");
}

#[test]
fn the_shape_of_pixels_and_of_a_cube_is_kept_or_named() {
    assert_kept_by(
        &rgb(&[("pixelAspectRatio", "float", floats(&[2.0]))]),
        &[Exr],
        "pixel aspect of 2.",
    );
    let tall = hdr("PIXASPECT=2\n\tPIXASPECT=7\nPIXASPECT=2\n", "-Y 1 +X 1", &[9; 4]);
    assert_kept_by(&tall, &[Exr], "pixel aspect of 0.25");
    assert_eq!(read_exr(&convert(&Job::default(), &tall, Exr).0).attributes.pixel_aspect, 0.25);

    assert_kept_by(&rgb(&[("envmap", "envmap", vec![1])]), &[Exr], "cube map");
    assert_quiet(&convert(&Job::default(), &rgb(&[("envmap", "envmap", vec![0])]), Ktx2).1);
}

#[test]
fn factors_that_are_not_applied_are_named() {
    assert_needed(&hdr("GAMMA=2.2\n", "-Y 1 +X 1", &[9; 4]), &[], "GAMMA of 2.2");
    assert_quiet(&convert(&Job::default(), &hdr("GAMMA=1\n", "-Y 1 +X 1", &[9; 4]), Ktx2).1);

    let scaled = patched(&pfm("Pf", 1, 1, &[3.0]), b"-1.0", b"-5.0");
    assert_kept_by(&scaled, &[], "scale of 5 is not applied");
    let (output, outcome) = convert(&Job::default(), &scaled, Pfm);
    assert_eq!((output, super::warnings(&outcome)), (scaled, vec![]));
}

#[test]
fn an_alpha_mode_is_kept_or_named_where_it_matters() {
    let pixel = Shape { size: [1, 1, 0], ..Shape::FLAT };
    let texture = |mode, alpha: f32| {
        with_word(&with_word(&dds(pixel, false), 144, mode), 160, alpha.to_bits())
    };
    let modes: [(u32, &[Container], &str); 4] = [
        (1, &[Dds, Ktx2, Exr, Npy, Raw], "straight"),
        (2, &[Dds, Ktx2, Exr], "premultiplied"),
        (3, &[Dds, Ktx2, Exr], "alpha mode, opaque"),
        (4, &[Dds], "alpha mode, custom"),
    ];
    for (mode, keep, words) in modes {
        assert_kept_by(&texture(mode, 0.25), keep, words);
        assert_eq!(convert(&Job::default(), &texture(mode, 0.25), Dds).0[144], mode as u8);
        assert_quiet(&convert(&Job::default(), &texture(mode, 1.0), Exr).1);
        assert_quiet(
            &convert(&Job::default().channels(["R", "G", "B"]), &texture(mode, 0.25), Exr).1,
        );
    }
    let premultiplied = texture(2, 0.25);
    assert_eq!(descriptor(&Job::default(), &premultiplied)[2], 1);
    assert_eq!(descriptor(&Job::default().channels(["A", "R", "G", "B"]), &premultiplied)[2], 0);
}

#[test]
fn a_part_takes_along_what_the_first_says_for_all() {
    let first = [
        text("name", "beauty"),
        ("chromaticities", "chromaticities", floats(&AP1)),
        text("colorInteropID", "lin_ap1_scene"),
        text("cryptomatte/abc1234/name", "Things"),
        text("owner", "someone"),
    ];
    let input = file(
        &[
            Part(&RGB, &first),
            Part(&[("Things00.R", 1e30)], &[text("name", "ids")]),
            Part(&RGB, &[text("name", "normals"), text("colorInteropID", "data")]),
        ],
        true,
    );
    let ids = convert(&Job::default().part("ids"), &input, Exr).0;
    for (name, _, value) in &first[1..4] {
        assert_eq!(attribute(&ids, name), Some(&value[..]), "{name}");
    }
    assert_eq!(attribute(&ids, "owner"), None);
    assert!(!convert(&Job::default(), &ids, Exr).1.parts[0].converted);
    assert_eq!(descriptor(&Job::default().part("ids").to(Format::F32), &input)[0], 7);
    assert_eq!(descriptor(&Job::default().part("normals"), &input)[0], 0);
}

#[test]
fn hashes_and_averages_go_when_they_can_be_false() {
    let input = rgb(&[
        text("oiio:SHA-1", "CA01"),
        text("oiio:AverageColor", "1,2,3"),
        text("comments", "made by x=1 SHA-1=CA01"),
    ]);
    let wide = Job::default().to(Format::F32);
    for (job, hash, average) in [
        (wide.clone(), true, true),
        (Job::default().keep("*"), true, true),
        (Job::default(), false, true),
        (wide.clone().options(Options::default().nan(Nan::Zero)), false, true),
        (wide.clone().flip(true), false, true),
        (wide.channels(["B"]), false, false),
    ] {
        let (output, outcome) = convert(&job, &input, Exr);
        let has = |name| attribute(&output, name).is_some();
        assert_eq!((has("oiio:SHA-1"), has("oiio:AverageColor")), (hash, average), "{job:?}");
        let comment = if hash { "made by x=1 SHA-1=CA01" } else { "made by x=1" };
        assert_eq!(attribute(&output, "comments"), Some(comment.as_bytes()));
        assert_quiet(&outcome);
    }
}

#[test]
fn the_aces_flag_stays_only_on_uncompressed_halves() {
    const FLAG: &str = "acesImageContainerFlag";
    let input =
        rgb(&[(FLAG, "int", integers(&[1])), ("chromaticities", "chromaticities", floats(&AP1))]);
    let job = Job::default();
    assert!(attribute(&convert(&job, &input, Exr).0, FLAG).is_some());
    for job in [job.clone().to(Format::F32), job.compression(ExrCompression::Piz)] {
        let (output, outcome) = convert(&job, &input, Exr);
        assert_eq!(
            (attribute(&output, FLAG), attribute(&output, "chromaticities")),
            (None, Some(&floats(&AP1)[..]))
        );
        assert_warns(&outcome, FLAG);
    }
}

#[test]
fn the_parts_of_a_level_share_a_display_window() {
    let part = |name, side| {
        exr_layer(name, (side, side), &["Y"], tiles(exr::prelude::Compression::RLE), true)
    };
    let (job, mut image) = (Job::default().level(2), exr_image(vec![part("a", 16), part("b", 8)]));
    let (output, outcome) = convert(&job, &exr_bytes(&image), Exr);
    let headers = exr::meta::MetaData::read_from_buffered(&output[..], true).unwrap().headers;
    let widths = headers
        .iter()
        .map(|part| (part.shared_attributes.display_window.size.0, part.layer_size.0));
    assert_eq!(widths.collect::<Vec<_>>(), [(4, 4), (4, 2)]);
    assert_quiet(&outcome);

    image.attributes.display_window.size = (12, 12).into();
    assert_warns(
        &convert(&job.part("a"), &exr_bytes(&image), Npy).1,
        "display window is not applied",
    );
}

#[test]
fn channels_come_in_one_order() {
    for order in [
        &["Y", "A"][..],
        &["v.X", "v.Y", "v.Z", "v.W"],
        &["n.x", "n.y", "n.z", "n.a"],
        &["R", "G", "B", "A", "Z"],
        &["Y", "A", "Z"],
        &["Y", "RY", "BY", "A"],
        &["R", "G", "B", "A", "X", "Y", "Z", "W"],
        &["U", "V", "W"],
    ] {
        let mut channels: Vec<(&str, f32)> = order.iter().copied().zip(ramp(8)).collect();
        channels.sort_by_key(|channel| channel.0);
        let input = file(&[Part(&channels, &[])], true);
        let expected = halves(&ramp(order.len()));
        assert!(convert(&Job::default(), &input, Raw).0.starts_with(&expected), "{order:?}");
        if order[0] == "v.X" {
            for job in [Job::default(), Job::default().channels(["v"])] {
                assert!(convert(&job, &input, Dds).0[148..].starts_with(&expected));
            }
        }
    }
}
