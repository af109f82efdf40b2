//! Writes TIFF: one page of interleaved strips, each compressed with deflate. It uses no predictor,
//! since many readers lack the one for floats.

use libdeflater::{CompressionLvl, Compressor};
use tiff::encoder::{Rational, TiffEncoder, TiffKind, TiffKindBig, TiffKindStandard};
use tiff::tags::{ResolutionUnit, Tag, Type};
use tiff::{Directory, TiffError};

use super::tags::{IEEE_FLOAT, MIN_IS_BLACK, RGB};
use super::{ALPHA_MODES, meaning};
use crate::files::memory;
use crate::files::output::Sink;
use crate::parallel;
use crate::spec::{Error, ErrorKind, Result};
use crate::texture::channels::{is_alpha, place};
use crate::texture::{Bands, Image, Surface, interleave};

/// The bytes of pixels that a strip should have.
const STRIP_BYTES: u64 = 256 << 10;

/// With more bytes of pixels than this, offsets might not fit 32 bits, so the file is a BigTIFF.
const LARGEST_CLASSIC: u64 = 4_000_000_000;

const DEFLATE: u16 = 8;
const DEFLATE_LEVEL: i32 = 4;

pub(in crate::files::images) async fn write(
    bands: &mut Bands<'_>,
    sink: &mut Sink<'_>,
) -> Result<()> {
    match bands.outputs[0].image.bytes() > LARGEST_CLASSIC {
        true => write_as::<TiffKindBig>(bands, sink).await,
        false => write_as::<TiffKindStandard>(bands, sink).await,
    }
}

async fn write_as<K: TiffKind>(bands: &mut Bands<'_>, sink: &mut Sink<'_>) -> Result<()> {
    let (image, threads) = (&bands.outputs[0].image, bands.context.budget.threads);
    let (extent, size) = (image.levels[0], image.channels[0].sample.size());
    let strip_rows = (STRIP_BYTES / image.row_bytes(0)).clamp(1, extent.height.into()) as u32;
    let strip_in_plane = strip_rows as usize * extent.width as usize * size;

    let mut encoder = TiffEncoder::<_, K>::new_generic(sink).map_err(failure)?;
    let mut directory = encoder.image_directory().map_err(failure)?;
    let (mut offsets, mut sizes) = (Vec::new(), Vec::new());
    for rows in bands.split(Surface::FIRST, strip_rows) {
        let planes = bands.read(Surface::FIRST, rows).await?;
        let length = planes[0].len();
        let strips = parallel::map(threads, (0..length).step_by(strip_in_plane), |start| {
            let end = length.min(start + strip_in_plane);
            compress(&planes.iter().map(|plane| &plane[start..end]).collect::<Vec<_>>(), size)
        });
        for strip in strips {
            let mut strip = strip?;
            sizes.push(K::convert_offset(strip.len() as u64).map_err(failure)?);
            // What follows must start at an even offset.
            strip.resize(strip.len().next_multiple_of(2), 0);
            offsets.push(
                directory.write_data(&strip[..]).and_then(K::convert_offset).map_err(failure)?,
            );
        }
    }

    let count = image.channels.len();
    let (photometric, extra_samples) = interpretation(image);
    let write_tags = || {
        directory.write_tag(Tag::ImageWidth, extent.width)?;
        directory.write_tag(Tag::ImageLength, extent.height)?;
        directory.write_tag(Tag::SamplesPerPixel, count as u16)?;
        directory.write_tag(Tag::BitsPerSample, &vec![8 * size as u16; count][..])?;
        directory.write_tag(Tag::SampleFormat, &vec![IEEE_FLOAT; count][..])?;
        directory.write_tag(Tag::PhotometricInterpretation, photometric)?;
        if !extra_samples.is_empty() {
            directory.write_tag(Tag::ExtraSamples, &extra_samples[..])?;
        }
        directory.write_tag(Tag::PlanarConfiguration, 1u16)?;
        directory.write_tag(Tag::Compression, DEFLATE)?;
        directory.write_tag(Tag::RowsPerStrip, strip_rows)?;
        directory.write_tag(Tag::StripOffsets, K::convert_slice(&offsets))?;
        directory.write_tag(Tag::StripByteCounts, K::convert_slice(&sizes))?;
        if image.meaning.pixel_aspect != 1.0 {
            let [across, down] = resolution(image.meaning.pixel_aspect);
            directory.write_tag(Tag::XResolution, across)?;
            directory.write_tag(Tag::YResolution, down)?;
            directory.write_tag(Tag::ResolutionUnit, ResolutionUnit::None)?;
        }
        for (tag, values) in meaning::carried(image) {
            let kind = Type::from_u16(values.kind).unwrap_or(Type::UNDEFINED);
            let entry = directory.write_entry_bytes(kind, &values.bytes)?;
            // An empty write gives the position, which must be even.
            if directory.write_data(&[0u8; 0][..])? % 2 == 1 {
                directory.write_data(0u8)?;
            }
            directory.extend_from(&Directory::from_iter([(Tag::from_u16_exhaustive(tag), entry)]));
        }
        directory.finish()
    };
    write_tags().map_err(failure)
}

fn failure(error: TiffError) -> Error {
    match error {
        TiffError::IoError(error) => error.into(),
        other => Error::unsupported(format!("cannot be written as a TIFF: {other}")),
    }
}

/// The pixels to a unit of length, across and down, that give a pixel this aspect.
fn resolution(aspect: f32) -> [Rational; 2] {
    // An aspect lies between 10^-6 and 10^6, so its root's millionths fit 32 bits.
    let root = f64::from(aspect).sqrt();
    [root.recip(), root].map(|pixels| Rational { n: (pixels * 1e6).round() as u32, d: 1_000_000 })
}

/// The tags PhotometricInterpretation and ExtraSamples.
fn interpretation(image: &Image) -> (u16, Vec<u16>) {
    let channels = &image.channels;
    let starts_with_rgb =
        channels.iter().take(3).map(|channel| place(&channel.name)).eq([0, 1, 2].map(Some));
    let grey = meaning::grey_interpretation(image);
    let is_rgb = grey.is_none() && (starts_with_rgb || matches!(channels.len(), 3 | 4));
    let code =
        ALPHA_MODES.iter().find(|mode| mode.1 == image.meaning.alpha).map_or(0, |mode| mode.0);
    let extras = channels.iter().skip(if is_rgb { 3 } else { 1 });
    let extras = extras.map(|channel| if is_alpha(&channel.name) { code } else { 0 });
    (if is_rgb { RGB } else { grey.unwrap_or(MIN_IS_BLACK) }, extras.collect())
}

/// One strip, from its part of each plane of samples of `size` bytes.
fn compress(planes: &[&[u8]], size: usize) -> Result<Vec<u8>> {
    let mut pixels = memory::zeroed((planes.len() * planes[0].len()) as u64)?;
    interleave(planes, size, &mut pixels, 1);
    let mut compressor = Compressor::new(CompressionLvl::new(DEFLATE_LEVEL).unwrap_or_default());
    let mut strip = memory::zeroed(compressor.zlib_compress_bound(pixels.len()) as u64)?;
    let length = compressor.zlib_compress(&pixels, &mut strip);
    strip.truncate(length.map_err(|error| Error::new(ErrorKind::Bug, error.to_string()))?);
    Ok(strip)
}
