//! Compresses and decompresses one chunk. ZIP, which most files use and which takes most of their
//! time, goes through libdeflate. PIZ and the decoder of DWA are ours, since the `exr` crate's have a
//! quarter of OpenEXR's speed. The other codecs are the crate's.

use exr::compression::Compression;
use exr::meta::attribute::IntegerBounds;
use exr::meta::header::Header;
use libdeflater::{CompressionLvl, Compressor, Decompressor};

use super::{dwa, failure, noise, piz};
use crate::files::input::guard_decoder;
use crate::files::{DEFLATE_RATIO, memory};
use crate::spec::{Error, Result};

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

pub(super) fn damaged() -> Error {
    Error::damaged("is damaged: a block of pixels does not unpack")
}

/// The `length` bytes of a zlib stream. If there are none, there need be no stream.
pub(super) fn inflate(stream: &[u8], length: u64) -> Result<Vec<u8>> {
    let mut bytes = memory::zeroed(length)?;
    if length == 0 || Decompressor::new().zlib_decompress(stream, &mut bytes) == Ok(bytes.len()) {
        return Ok(bytes);
    }
    Err(damaged())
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

/// What ZIP deflates: the even bytes and then the odd ones, each as 128 more than its step from the
/// one before. Every sample has an even size, and so has a chunk.
fn predict(pixels: &[u8]) -> Result<Vec<u8>> {
    let pairs: &[[u8; 2]] = pixels.as_chunks().0;
    let step = |byte: u8, before: u8| byte.wrapping_sub(before) ^ 128;
    let mut differences = memory::zeroed(pixels.len() as u64)?;
    let (even, odd) = differences.split_at_mut(pairs.len());
    (even[0], odd[0]) = (pairs[0][0], step(pairs[0][1], pairs[pairs.len() - 1][0]));
    for ((even, odd), (pair, before)) in
        even[1..].iter_mut().zip(&mut odd[1..]).zip(pairs[1..].iter().zip(pairs))
    {
        (*even, *odd) = (step(pair[0], before[0]), step(pair[1], before[1]));
    }
    Ok(differences)
}

/// Undoes `predict`. Knowing where the even bytes end lets the two running sums go side by side.
pub(super) fn restore(differences: Vec<u8>) -> Result<Vec<u8>> {
    let (even, odd) = differences.split_at(differences.len() / 2);
    let add = |sum: u8, step: &u8| sum.wrapping_add(step ^ 128);
    let mut sums = [128, even.iter().fold(128, add)].map(u64::from);
    let mut pixels = memory::zeroed(differences.len().next_multiple_of(8) as u64)?;
    for (pair, (even, odd)) in pixels.as_chunks_mut().0.iter_mut().zip(even.iter().zip(odd)) {
        *pair = [even ^ 128, odd ^ 128];
    }
    // With a byte in each 16 bits of a word, this factor gives the running sums of the four.
    const ONES: u64 = 0x0001_0001_0001_0001;
    for word in pixels.as_chunks_mut::<8>().0 {
        let steps = u64::from_le_bytes(*word);
        let [low, high] = [0, 1].map(|side| {
            let own = (steps >> (8 * side) & (0xff * ONES)).wrapping_mul(ONES);
            let running = own + sums[side] * ONES;
            sums[side] = (sums[side] + (own >> 48)) & 0xff;
            running & (0xff * ONES)
        });
        *word = (low | high << 8).to_le_bytes();
    }
    pixels.truncate(differences.len());
    Ok(pixels)
}
