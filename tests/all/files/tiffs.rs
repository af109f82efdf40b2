//! TIFF. tests/interop_pictures.py has the files of real writers, and their readers.

use std::io::Cursor;

use halfpipe::ErrorKind::{Damaged, Unsupported};
use halfpipe::Format;
use halfpipe::files::Container::{Exr, Ktx2, Raw, Tiff};
use halfpipe::files::Job;
use tiff::decoder::{Decoder, DecodingResult};
use tiff::encoder::{
    Compression, DirectoryEncoder, TiffEncoder, TiffKindStandard, TiffValue, colortype,
};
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

type Tags<'a, 'b> = DirectoryEncoder<'a, &'b mut Cursor<Vec<u8>>, TiffKindStandard>;

/// Adds a directory of grey floats in one strip, with no byte counts. `values` can hold more than it.
fn add_page(
    encoder: &mut TiffEncoder<&mut Cursor<Vec<u8>>>,
    [width, height]: [u32; 2],
    values: &[f32],
    more: impl Fn(&mut Tags<'_, '_>),
) {
    let mut tags = encoder.image_directory().unwrap();
    let offset = tags.write_data(values).unwrap() as u32;
    for (code, value) in [(256, width), (257, height), (273, offset)] {
        tag(&mut tags, code, value);
    }
    for (code, value) in [(258, 32u16), (262, 1), (339, 3)] {
        tag(&mut tags, code, value);
    }
    more(&mut tags);
    tags.finish().unwrap();
}

fn tag(tags: &mut Tags<'_, '_>, code: u16, value: impl TiffValue) {
    tags.write_tag(Tag::from_u16_exhaustive(code), value).unwrap();
}

fn grey(size: [u32; 2], values: &[f32], more: impl Fn(&mut Tags<'_, '_>)) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    add_page(&mut TiffEncoder::new(&mut file).unwrap(), size, values, more);
    file.into_inner()
}

#[test]
fn a_tiff_takes_over_the_tags_that_stay_true() {
    let (scale, keys) = ([30.0, 30.0, 0.0], [1u16, 1, 0, 1, 3072, 0, 1, 32633]);
    let file = grey([2, 2], &[-9999.0, 1.0, 2.0, 3.0], |tags| {
        tag(tags, 262, 0u16);
        tag(tags, 33550, &scale[..]);
        tag(tags, 34735, &keys[..]);
        tag(tags, 34737, "WGS 84|!");
        tag(tags, 42113, "-9999");
    });
    for (to, marker) in [(Format::F32, "-9999"), (Format::F16, "nan")] {
        let (output, outcome) = convert(&Job::default().to(to), &file, Tiff);
        assert!(outcome.notices.iter().all(|it| !it.to_string().contains("tag")), "{outcome:?}");
        let mut read = Decoder::new(Cursor::new(output)).unwrap();
        assert_eq!(read.get_tag_f64_vec(Tag::ModelPixelScaleTag).unwrap(), scale);
        assert_eq!(read.get_tag_u16_vec(Tag::GeoKeyDirectoryTag).unwrap(), keys);
        assert_eq!(read.get_tag_ascii_string(Tag::GeoAsciiParamsTag).unwrap(), "WGS 84|!");
        assert_eq!(read.get_tag_ascii_string(Tag::GdalNodata).unwrap(), marker);
        assert_eq!(read.get_tag_u32(Tag::PhotometricInterpretation).unwrap(), 0);
    }
    for job in [Job::default().flip(true), Job::default().resize(1, None)] {
        assert_refused(&job, &file, Tiff, Unsupported, "GeoTIFF false: pass --as-stored");
        let (output, outcome) = convert(&job.as_stored(true), &file, Tiff);
        assert_warns(&outcome, "GeoTIFF");
        assert!(
            Decoder::new(Cursor::new(output)).unwrap().get_tag(Tag::GeoKeyDirectoryTag).is_err()
        );
    }
    for words in ["GeoTIFF", "GDAL_NODATA", "MinIsWhite"] {
        assert_warns(&convert(&Job::default(), &file, Exr).1, words);
    }
}

#[test]
fn the_bands_of_a_grey_tiff_stay_bands() {
    for bands in [3u16, 4] {
        let pixels = ramp(4 * usize::from(bands));
        let file = grey([2, 2], &pixels, |tags| tag(tags, 277, bands));
        let (output, _) = convert(&Job::default().to(Format::F32), &file, Tiff);
        assert!(values(Job::default(), &output) == floats(&pixels));
        let mut read = Decoder::new(Cursor::new(output)).unwrap();
        assert_eq!(read.get_tag_u32(Tag::PhotometricInterpretation).unwrap(), 1);
        assert_eq!(
            read.get_tag_u16_vec(Tag::ExtraSamples).unwrap(),
            vec![0; usize::from(bands) - 1]
        );
    }
}

#[test]
fn the_bands_of_a_grey_tiff_are_data_and_do_not_saturate() {
    let pixels = [1e6; 12];
    let file = grey([2, 2], &pixels, |tags| tag(tags, 277, 3u16));
    let (output, _) = convert(&Job::default(), &file, Tiff);
    assert!(values(Job::default(), &output) == floats(&pixels));
}

#[test]
fn a_thumbnail_is_left_out() {
    for kind in [0u32, 1] {
        let mut file = Cursor::new(Vec::new());
        let mut encoder = TiffEncoder::new(&mut file).unwrap();
        let mut thumbnail = encoder.new_image::<colortype::RGB8>(2, 1).unwrap();
        thumbnail.encoder().write_tag(Tag::NewSubfileType, kind).unwrap();
        thumbnail.write_data(&[9; 6]).unwrap();
        add_page(&mut encoder, [4, 2], &ramp(8), |_| {});
        let (output, outcome) = convert(&Job::default().to(Format::F32), file.get_ref(), Raw);
        assert_eq!(output, floats(&ramp(8)));
        assert_warns(&outcome, "thumbnails");
    }
}

#[test]
fn a_stack_behind_one_directory_is_read_whole() {
    let (pixels, job) = (ramp(5 * 96), Job::default().to(Format::F32));
    for text in ["ImageJ=1.11a\nimages=5\n", r#"{"shape": [5, 8, 12], "truncated": true}"#] {
        let stack =
            |slices: usize| grey([12, 8], &pixels[..slices * 96], |tags| tag(tags, 270, text));
        let (file, _) = convert(&job, &stack(5), Ktx2);
        assert_eq!(ktx2::Reader::new(&file).unwrap().header().layer_count, 5);
        assert!(file.ends_with(&floats(&pixels)));
        assert_refused(&job, &stack(3), Ktx2, Damaged, "a stack of 5");
        // One slice, saved with the stack's description.
        assert_eq!(values(job.clone(), &stack(1)), floats(&pixels[..96]));
    }
    let uncounted = grey([12, 8], &pixels, |tags| {
        tag(tags, 279, 4 * pixels.len() as u32);
    });
    assert_refused(&job, &uncounted, Ktx2, Damaged, "more rows than its tags count");
}

#[test]
fn byte_counts_may_be_missing() {
    let pixels = ramp(21 * 19 * 3);
    for compression in [1, 5, 8] {
        let file = tiff(&TiffShape { size: [21, 19], compression, ..TiffShape::PLAIN }, &pixels);
        let entry = |tag: u16| [tag, 4, 3, 0].map(u16::to_le_bytes).concat();
        let file = patched(&file, &entry(279), &entry(65000));
        assert!(values(Job::default(), &file) == floats(&pixels), "{compression}");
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
        ((262, 2, 32845), "LogLuv"),
    ] {
        let file = patched(&file, &entry(tag, old), &entry(tag, new));
        assert_refused(&Job::default(), &file, Exr, Unsupported, words);
    }
    let volume = grey([2, 2], &ramp(12), |tags| tag(tags, 32997, 3u32));
    assert_refused(&Job::default(), &volume, Exr, Unsupported, "ImageDepth of 3");
    // The last bytes are the checksum of the only strip.
    let mut damaged = file;
    *damaged.last_mut().unwrap() ^= 1;
    assert_refused(&Job::default(), &damaged, Exr, Damaged, "does not unpack");
}
