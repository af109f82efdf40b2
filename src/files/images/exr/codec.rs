//! Compresses and decompresses one chunk. ZIP, which most files use and which takes most of their
//! time, goes through libdeflate. PIZ and the decoder of DWA are ours, since the `exr` crate's have a
//! quarter of OpenEXR's speed. The other codecs are the crate's.

use exr::compression::Compression;
use exr::meta::attribute::IntegerBounds;
use exr::meta::header::Header;
use libdeflater::{CompressionLvl, Compressor};

use super::zip::{inflate, predict, restore};
use super::{damaged, dwa, failure, noise, piz};
use crate::files::input::guard_decoder;
use crate::files::{DEFLATE_RATIO, memory};
use crate::spec::Result;

/// OpenEXR's own default.
const ZIP_LEVEL: i32 = 4;

/// More than `compression` can shrink a chunk by.
pub(super) fn ratio(compression: Compression) -> u64 {
    match compression {
        Compression::Uncompressed => 1,
        Compression::B44 | Compression::B44A => 16,
        Compression::RLE => 64,
        Compression::DWAA(_) | Compression::DWAB(_) => 256 * DEFLATE_RATIO,
        _ => 2 * DEFLATE_RATIO,
    }
}

pub(super) fn decompress(
    header: &Header,
    chunk: IntegerBounds,
    compressed: Vec<u8>,
) -> Result<Vec<u8>> {
    let bytes = chunk.size.area() * header.channels.bytes_per_pixel;
    match header.compression {
        // A chunk that would not shrink is stored as it is.
        _ if compressed.len() == bytes => Ok(compressed),
        _ if bytes as u64 / ratio(header.compression) > compressed.len() as u64 => Err(damaged()),
        Compression::ZIP1 | Compression::ZIP16 => restore(inflate(&compressed, bytes as u64)?),
        Compression::PIZ => piz::decompress(&header.channels, chunk.size, &compressed),
        Compression::DWAA(_) | Compression::DWAB(_) => {
            dwa::decompress(&header.channels, chunk.size, &compressed)
        }
        other => guard_decoder(|| {
            other.decompress_image_section_from_le(header, compressed, chunk, false)
        })?
        .map_err(failure),
    }
}

pub(super) fn compress(header: &Header, chunk: IntegerBounds, pixels: Vec<u8>) -> Result<Vec<u8>> {
    if header.compression == Compression::PIZ {
        return piz::compress(&header.channels, chunk.size, pixels);
    }
    if !matches!(header.compression, Compression::ZIP1 | Compression::ZIP16) {
        return header
            .compression
            .compress_image_section_to_le(header, pixels, chunk)
            .map_err(failure);
    }
    let mut compressor = Compressor::new(CompressionLvl::new(ZIP_LEVEL).unwrap_or_default());
    let differences = predict(&pixels)?;
    // A chunk must be large enough for a sample to tell whether it is noisy.
    if chunk.size.height() >= 16
        && pixels.len() >= 1 << 16
        && let Some(compressed) = noise::compress(&differences, &mut compressor)?
    {
        return Ok(compressed);
    }
    let mut compressed = memory::zeroed(pixels.len() as u64 - 1)?;
    let Ok(length) = compressor.zlib_compress(&differences, &mut compressed) else {
        return Ok(pixels);
    };
    compressed.truncate(length);
    Ok(compressed)
}
