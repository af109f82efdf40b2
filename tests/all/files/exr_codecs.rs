//! Our PIZ and DWA beside the `exr` crate's. tests/interop_pictures.py has OpenEXR's own.

use exr::prelude::{Blocks, Compression, Encoding, FlatSamples, Levels, Vec2, f16};
use halfpipe::Format;
use halfpipe::files::Container::{Exr, Ktx2};
use halfpipe::files::{ExrCompression, Job};

use super::build::{exr_bytes, exr_image, exr_layer, read_exr, scanlines};
use super::convert;

/// Smooth light with some `noise`, in halves and floats, beside flat alpha, depth and IDs.
fn file(size: (usize, usize), encoding: Encoding, noise: f32) -> Vec<u8> {
    let names = ["R", "G", "B", "A", "Y", "Z", "id", "s.R", "s.G", "s.B"];
    let (mut layer, mut random) =
        (exr_layer("main", size, &names, encoding, false), fastrand::Rng::with_seed(1));
    for (index, channel) in layer.channel_data.list.iter_mut().enumerate() {
        let name = channel.name.to_string();
        let values = (0..size.0 * size.1).map(|at| match &*name {
            "A" => f32::from(at % size.0 > 3),
            _ => {
                ((at % size.0 + at / size.0 * index) as f32 / 40.0).sin() * 3.0
                    + noise * random.f32()
            }
        });
        channel.sample_data = Levels::Singular(match &*name {
            "id" => continue,
            "Z" | "s.R" | "s.G" | "s.B" => FlatSamples::F32(values.collect()),
            _ => FlatSamples::F16(values.map(f16::from_f32).collect()),
        });
    }
    exr_bytes(&exr_image(vec![layer]))
}

fn assert_same_pixels(first: &[u8], second: &[u8], context: &str) {
    let channels = |file| read_exr(file).layer_data.remove(0).channel_data;
    assert!(channels(first) == channels(second), "{context}");
}

fn unchanged() -> Job {
    Job::default().keep("*")
}

#[test]
fn piz_is_read_and_written_as_the_crate_does() {
    let lines = scanlines(Compression::PIZ);
    let tiles = Encoding { blocks: Blocks::Tiles(Vec2(16, 12)), ..lines };
    // The widest has more than 2^14 different words in a chunk, and so takes the other wavelet.
    for (size, encoding, noise) in [
        ((1, 70), lines, 0.0),
        ((70, 1), lines, 0.0),
        ((37, 45), lines, 0.0),
        ((37, 45), tiles, 0.01),
        ((333, 33), lines, 0.01),
    ] {
        let (input, context) = (file(size, encoding, noise), format!("{size:?}"));
        let plain = convert(&unchanged().compression(ExrCompression::None), &input, Exr).0;
        assert_same_pixels(&input, &plain, &context);
        let again = convert(&unchanged(), &input, Exr).0;
        assert_same_pixels(&input, &again, &context);
        assert!(again.len() * 100 <= input.len() * 102, "{context}: {} bytes", again.len());
    }
}

#[test]
fn dwa_is_read_as_the_crate_does() {
    for (size, compression, blocks) in [
        ((37, 45), Compression::DWAA(None), Blocks::ScanLines),
        ((64, 40), Compression::DWAB(None), Blocks::ScanLines),
        ((37, 45), Compression::DWAA(None), Blocks::Tiles(Vec2(32, 20))),
    ] {
        let input = file(size, Encoding { blocks, ..scanlines(compression) }, 0.1);
        assert_same_pixels(&input, &convert(&unchanged(), &input, Exr).0, &format!("{size:?}"));
    }
}

/// Levels read their source twice, the second time from the temporary folder.
#[test]
fn levels_of_a_compressed_picture_are_those_of_a_plain_one() {
    let job = Job::default().channels(["R", "G", "B"]).to(Format::F32).mips(true);
    let [compressed, plain] = [Compression::PIZ, Compression::Uncompressed]
        .map(|it| file((200, 150), scanlines(it), 0.0));
    assert!(compressed.len() < plain.len());
    assert!(convert(&job, &compressed, Ktx2).0 == convert(&job, &plain, Ktx2).0);
}
