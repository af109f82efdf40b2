//! The ICC profile of a TIFF. tests/interop_pictures.py has the profiles of a real writer.

use std::io::Cursor;

use halfpipe::ErrorKind::Unsupported;
use halfpipe::files::Container::{Dds, Exr, Ktx2, Npy, Tiff};
use halfpipe::files::Job;
use tiff::decoder::Decoder;
use tiff::encoder::{TiffEncoder, colortype};
use tiff::tags::Tag;

use super::build::{ramp, read_exr};
use super::{assert_quiet, assert_refused, assert_warns, convert};

/// The XYZ of red, green and blue under D50, as the spaces' own profiles have them.
type Colorants = [[f32; 3]; 3];
const SRGB: Colorants =
    [[0.4361, 0.2225, 0.0139], [0.3851, 0.7169, 0.0971], [0.1431, 0.0606, 0.7141]];
const ADOBE_RGB: Colorants =
    [[0.6097, 0.3111, 0.0195], [0.2053, 0.6257, 0.0609], [0.1492, 0.0632, 0.7446]];
const PROPHOTO: Colorants = [[0.7977, 0.288, 0.0], [0.1352, 0.7119, 0.0], [0.0313, 0.0001, 0.8249]];

/// A profile of version 2 that does not record its own white.
fn profile(colorants: Colorants, gamma: f32) -> Vec<u8> {
    let words = |words: &[u32]| words.iter().flat_map(|it| it.to_be_bytes()).collect::<Vec<u8>>();
    let fixed = |values: [f32; 3]| words(&values.map(|it| (it * 65536.0).round() as u32));
    let curve = [&b"curv"[..], &words(&[0, 1, ((gamma * 256.0) as u32) << 16, 0])].concat();
    let points = colorants.map(|xyz| [&b"XYZ \0\0\0\0"[..], &fixed(xyz)].concat());

    let mut file = [&words(&[324, 0, 2 << 24])[..], b"mntrRGB XYZ ", &[0; 12], b"acsp"].concat();
    file.resize(68, 0);
    file.extend(fixed([0.9642, 1.0, 0.8249]));
    file.resize(128, 0);
    file.extend(words(&[6]));
    for (at, name) in (0..).zip(["rXYZ", "gXYZ", "bXYZ", "rTRC", "gTRC", "bTRC"]) {
        file.extend([name.as_bytes(), &words(&[204 + 20 * at, 20])].concat());
    }
    [file, points.concat(), curve.repeat(3)].concat()
}

fn with_profile(profile: &[u8]) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut file).unwrap();
    let mut image = encoder.new_image::<colortype::RGBA32Float>(2, 2).unwrap();
    image.encoder().write_tag(Tag::IccProfile, profile).unwrap();
    image.write_data(&ramp(16)).unwrap();
    file.into_inner()
}

fn profile_of(file: Vec<u8>) -> Option<Vec<u8>> {
    Decoder::new(Cursor::new(file)).unwrap().get_tag_u8_vec(Tag::IccProfile).ok()
}

#[test]
fn a_linear_profile_gives_its_primaries() {
    let job = Job::default();
    assert_quiet(&convert(&job, &with_profile(&profile(SRGB, 1.0)), Dds).1);

    let adobe = with_profile(&profile(ADOBE_RGB, 1.0));
    let (texture, outcome) = convert(&job, &adobe, Ktx2);
    assert_quiet(&outcome);
    let texture = ktx2::Reader::new(&texture).unwrap();
    assert_eq!(texture.color_primaries(), Some(ktx2::ColorPrimaries::AdobeRGB));
    assert_refused(&job, &adobe, Dds, Unsupported, "colour primaries");

    let prophoto = with_profile(&profile(PROPHOTO, 1.0));
    assert_refused(&job, &prophoto, Ktx2, Unsupported, "write .exr or .tif");
    let it = read_exr(&convert(&job, &prophoto, Exr).0).attributes.chromaticities.unwrap();
    let found = [it.red, it.green, it.blue, it.white].map(|point| [point.0, point.1]);
    let stated = [0.7347, 0.2653, 0.1596, 0.8404, 0.0366, 0.0001, 0.3457, 0.3585];
    let mut pairs = found.as_flattened().iter().zip(stated);
    assert!(pairs.all(|(found, stated)| (found - stated).abs() < 2e-4), "{found:?}");
}

#[test]
fn any_other_profile_stays_in_a_tiff_or_is_refused() {
    let cases = [
        (profile(SRGB, 2.2), "ICC profile (which is not linear)"),
        (profile(SRGB, 1.0)[..150].into(), "ICC profile (which is damaged)"),
        (profile([[0.0; 3]; 3], 1.0), "ICC profile (which has no primaries)"),
    ];
    for (profile, words) in cases {
        let (file, job) = (with_profile(&profile), Job::default());
        for output in [Exr, Ktx2, Dds] {
            assert_refused(&job, &file, output, Unsupported, words);
            assert_warns(&convert(&job.clone().as_stored(true), &file, output).1, words);
        }
        assert_warns(&convert(&job, &file, Npy).1, words);
        for job in [job.clone(), job.channels(["R", "G", "B"])] {
            assert_eq!(profile_of(convert(&job, &file, Tiff).0), Some(profile.clone()));
        }
    }
}

#[test]
fn a_profile_does_not_follow_channels_that_move() {
    let file = with_profile(&profile(ADOBE_RGB, 1.0));
    assert_eq!(profile_of(convert(&Job::default().channels(["G"]), &file, Tiff).0), None);
    let swapped = Job::default().channels(["B", "G", "R"]);
    assert_refused(&swapped, &file, Tiff, Unsupported, "colour primaries");
    assert_eq!(profile_of(convert(&swapped.as_stored(true), &file, Tiff).0), None);
}
