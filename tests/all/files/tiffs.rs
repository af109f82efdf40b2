//! TIFF. tests/interop_tiff.py has the files of real writers, and their readers.

use std::io::Cursor;

use halfpipe::ErrorKind::{Damaged, Unsupported};
use halfpipe::Format;
use halfpipe::files::Container::{Exr, Ktx2, Raw, Tiff};
use halfpipe::files::Job;
use tiff::decoder::{Decoder, DecodingResult};
use tiff::encoder::{Compression, TiffEncoder, colortype};
use tiff::tags::Tag;

use super::build::{TiffShape, exr, floats, patched, ramp, tiff};
use super::light::picture;
use super::{assert_quiet, assert_refused, assert_warns, convert};

fn values(job: Job, file: &[u8]) -> Vec<u8> {
    convert(&job.to(Format::F32), file, Raw).0
}

/// A file by the `tiff` crate, with a page of grey for each width.
fn pages(widths: &[u32], compression: Compression, height: u32, tags: &[(u16, u32)]) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new_big(&mut file).unwrap().with_compression(compression);
    for (index, &width) in widths.iter().enumerate() {
        let mut page = encoder.new_image::<colortype::Gray32Float>(width, height).unwrap();
        page.rows_per_strip(height).unwrap();
        for &(tag, value) in tags {
            page.encoder().write_tag(Tag::from_u16_exhaustive(tag), value).unwrap();
        }
        let rows = (0..width * height).map(|at| (index as u32 + at / width) as f32);
        page.write_data(&rows.collect::<Vec<_>>()).unwrap();
    }
    file.into_inner()
}

#[test]
fn every_layout_gives_the_same_values() {
    let pixels = ramp(21 * 19 * 3);
    for variant in 0..48 {
        let shape = TiffShape {
            size: [21, 19],
            tiles: variant & 1 == 1,
            planar: variant & 2 == 2,
            big_endian: variant & 4 == 4,
            compression: [1, 5, 8][variant / 16],
            predictor: if variant < 16 { 1 } else { 2 + (variant as u32 >> 3 & 1) },
        };
        let file = tiff(&shape, &pixels);
        assert!(values(Job::default(), &file) == floats(&pixels), "{shape:?}");
        let flipped: Vec<f32> = pixels.chunks(21 * 3).rev().flatten().copied().collect();
        assert!(values(Job::default().flip(true), &file) == floats(&flipped), "{shape:?}");
    }
}

#[test]
fn one_long_strip_is_read_in_little_memory() {
    let (width, height) = (1024, 2100);
    let expected: Vec<f32> = (0..height).rev().flat_map(|y| [y as f32; 1024]).collect();
    for compression in [Compression::Uncompressed, Compression::Deflate(Default::default())] {
        let file = pages(&[width], compression, height, &[]);
        let job = Job::default().flip(true).to(Format::F32).max_memory(17 << 20);
        let (output, _) =
            super::convert_on(&crate::support::cpu().threads(1), &job, &file, Raw).unwrap();
        assert!(output == bytemuck::cast_slice::<f32, u8>(&expected));
    }
}

#[test]
fn the_tiff_crate_reads_what_is_written() {
    for channels in 1..=4 {
        // More rows than one strip holds.
        let pixels = ramp(300 * 230 * channels);
        let (file, outcome) =
            convert(&Job::default().to(Format::F32), &picture(300, 230, &pixels), Tiff);
        assert_quiet(&outcome);
        assert!(values(Job::default(), &file) == floats(&pixels), "{channels}");
        // The crate leaves out a fourth sample that is not declared as alpha.
        let kept: Vec<f32> =
            pixels.chunks(channels).flat_map(|pixel| &pixel[..channels.min(3)]).copied().collect();
        let read = Decoder::new(Cursor::new(&file)).unwrap().read_image().unwrap();
        assert!(matches!(read, DecodingResult::F32(read) if read == kept), "{channels}");
    }
    let rgba = exr((3, 2), &["A", "B", "G", "R"], exr::prelude::Compression::ZIP16);
    let mut decoder = Decoder::new(Cursor::new(convert(&Job::default(), &rgba, Tiff).0)).unwrap();
    assert_eq!(decoder.get_tag_u16_vec(Tag::BitsPerSample).unwrap(), [16; 4]);
    assert_eq!(decoder.get_tag_u16_vec(Tag::ExtraSamples).unwrap(), [1], "premultiplied alpha");
}

#[test]
fn pages_are_layers_if_they_are_alike() {
    let stack = pages(&[2, 2, 2], Compression::Uncompressed, 1, &[]);
    let (file, _) = convert(&Job::default().to(Format::F32), &stack, Ktx2);
    assert_eq!(ktx2::Reader::new(&file).unwrap().header().layer_count, 3);
    assert!(file.ends_with(&floats(&[0.0, 0.0, 1.0, 1.0, 2.0, 2.0])));
    assert_eq!(values(Job::default().layer(2), &stack), floats(&[2.0; 2]));

    let unlike = pages(&[2, 3], Compression::Uncompressed, 1, &[]);
    assert_refused(&Job::default(), &unlike, Exr, Unsupported, "--part");
    assert_eq!(values(Job::default().part("1"), &unlike), floats(&[1.0; 3]));
    let overviews = pages(&[2, 1], Compression::Uncompressed, 1, &[(254, 1)]);
    assert_warns(&convert(&Job::default(), &overviews, Exr).1, "overviews");
}

#[test]
fn tags_whose_meaning_is_lost_are_named() {
    for (tag, words) in [((34735, 1), "GeoTIFF"), ((42113, 0), "GDAL_NODATA")] {
        let file = pages(&[2], Compression::Uncompressed, 1, &[tag]);
        for output in [Exr, Tiff] {
            assert_warns(&convert(&Job::default(), &file, output).1, words);
        }
    }
}

#[test]
fn what_is_not_read_is_refused_by_name() {
    let file = tiff(&TiffShape { compression: 8, ..TiffShape::PLAIN }, &ramp(18));
    let entry = |tag: u16, value: u16| [tag, 3, 1, 0, value].map(u16::to_le_bytes).concat();
    for ((tag, old, new), words) in [
        ((339, 3, 2), "32-bit integers"),
        ((258, 32, 24), "24-bit floats"),
        ((259, 8, 34887), "LERC"),
        ((262, 2, 5), "neither grey nor RGB"),
    ] {
        let file = patched(&file, &entry(tag, old), &entry(tag, new));
        assert_refused(&Job::default(), &file, Exr, Unsupported, words);
    }
    // The last bytes are the checksum of the only strip.
    let mut damaged = file;
    *damaged.last_mut().unwrap() ^= 1;
    assert_refused(&Job::default(), &damaged, Exr, Damaged, "does not unpack");
}
