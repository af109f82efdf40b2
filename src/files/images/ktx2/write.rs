//! Writes KTX2.

use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};

use ktx2::{ColorPrimaries, Header, Index, LevelIndex, SupercompressionScheme, dfd};

use super::{
    FORMATS, KtxExtras, LIGHTING, ORIENTATION, SWIZZLE, WRITER, WRITER_PARAMETERS, lighting_value,
};
use crate::files::NoticeKind;
use crate::files::images::stored;
use crate::files::output::Sink;
use crate::files::scratch::Scratch;
use crate::spec::{Error, Result, Setting, message};
use crate::texture::{Alpha, Bands, Image, Surface};

/// Small layers are written together up to this size, which saves seeking.
const GROUP_BYTES: u64 = 64 << 10;

/// The MiB that Zstandard's window and tables take at each level from 1, for a large input.
const ZSTD_MIB: [u64; 22] =
    [2, 3, 4, 6, 7, 7, 11, 11, 20, 34, 34, 62, 42, 62, 78, 42, 62, 62, 94, 202, 402, 870];

/// For a small input they shrink to at most this many times the next power of two, and a little.
const ZSTD_MOST_PER_BYTE: u64 = 18;

pub(in crate::files::images) async fn write(
    bands: &mut Bands<'_>,
    zstd: Option<i32>,
    sink: &mut Sink<'_>,
) -> Result<()> {
    let image = &bands.outputs[0].image;
    let extent = image.levels[0];
    if image.faces == 6 && extent.width != extent.height {
        return Err(Error::unsupported(message!(
            "its cube faces are not square, as KTX2 needs: choose one with ",
            Setting::Layer
        )));
    }
    let mut extras = extras(image);
    if extras.generate_levels && image.block_side() > 1 {
        extras.generate_levels = false;
        let warning = message!(
            "it asks its loader to make the smaller levels, which a block format may not, so the \
             output has one level: pass ",
            Setting::Mips,
            " to make them all"
        );
        bands.context.notices.warn(NoticeKind::LayoutChanged, warning);
    }
    let no_format = || Error::unsupported("KTX2 has no such format");
    let known = FORMATS.iter().find(|format| (format.0, format.1) == image.texel());
    let &(_, _, format) = known.ok_or_else(no_format)?;

    let (mut basic, type_size) = dfd::Basic::from_format(format).map_err(|_| no_format())?;
    (basic.color_primaries, basic.transfer_function) =
        (image.meaning.primaries.name().and_then(ColorPrimaries::new), extras.transfer);
    let premultiplied = image.meaning.alpha == Alpha::Premultiplied;
    basic.flags.set(dfd::DataFormatFlags::ALPHA_PREMULTIPLIED, premultiplied);
    let block = dfd::Block::Basic(basic).to_vec();
    let descriptor = [&(4 + block.len() as u32).to_le_bytes(), &block[..]].concat();
    let key_values = key_values(&extras);

    let dfd_byte_offset = (Header::LENGTH + image.levels.len() * LevelIndex::LENGTH) as u32;
    let header = Header {
        format: Some(format),
        type_size,
        pixel_width: extent.width,
        pixel_height: if image.dimensions > 1 { extent.height } else { 0 },
        pixel_depth: if image.dimensions > 2 { extent.depth } else { 0 },
        layer_count: image.layers.unwrap_or(0),
        face_count: image.faces,
        level_count: if extras.generate_levels { 0 } else { image.levels.len() as u32 },
        supercompression_scheme: zstd.map(|_| SupercompressionScheme::Zstandard),
        index: Index {
            dfd_byte_offset,
            dfd_byte_length: descriptor.len() as u32,
            kvd_byte_offset: dfd_byte_offset + descriptor.len() as u32,
            kvd_byte_length: key_values.len() as u32,
            sgd_byte_offset: 0,
            sgd_byte_length: 0,
        },
    };
    let index = vec![[0; LevelIndex::LENGTH]; image.levels.len()];
    sink.write_all(&[&header.as_bytes(), index.as_flattened(), &descriptor, &key_values].concat())?;

    let levels = match zstd {
        Some(effort) => write_compressed_levels(bands, effort, sink).await?,
        None => write_plain_levels(bands, sink).await?,
    };
    let index: Vec<u8> = levels.iter().rev().flat_map(LevelIndex::as_bytes).collect();
    sink.seek(SeekFrom::Start(Header::LENGTH as u64))?;
    Ok(sink.write_all(&index)?)
}

/// Writes the levels uncompressed, and returns their index in the file's order, which is smallest
/// first.
async fn write_plain_levels(
    bands: &mut Bands<'_>,
    sink: &mut (impl Write + Seek),
) -> Result<Vec<LevelIndex>> {
    let image = &bands.outputs[0].image;
    // A plain level starts at a multiple of both a texel and four bytes.
    let texel = image.pixel_bytes();
    let alignment = if texel.is_multiple_of(4) { texel } else { 2 * texel };
    let (mut position, mut levels) = (sink.stream_position()?, Vec::new());
    let mut end = position;
    for level in (0..image.levels.len()).rev() {
        let (byte_offset, byte_length) =
            (end.next_multiple_of(alignment), image.level_bytes(level));
        levels.push(LevelIndex { byte_offset, byte_length, uncompressed_byte_length: byte_length });
        end = byte_offset.saturating_add(byte_length);
    }

    // New faces and new levels are made for a few layers at a time, and held until they are written.
    let is_made = image.edits.cube || image.edits.levels;
    let together = if is_made {
        (GROUP_BYTES / (image.bytes() / image.items())).max(1)
    } else {
        image.items()
    };
    for first in (0..image.items()).step_by(together as usize) {
        for (level, index) in (0..image.levels.len()).rev().zip(&levels) {
            let depth = u64::from(image.levels[level].depth);
            for slice in first * depth..(first + together).min(image.items()) * depth {
                let start = index.byte_offset + slice * image.slice_bytes(level);
                if start != position {
                    sink.seek(SeekFrom::Start(start))?;
                }
                stored::write(bands, Surface { image: 0, level, slice }, sink).await?;
                position = start + image.slice_bytes(level);
            }
        }
    }
    Ok(levels)
}

/// Like [`write_plain_levels`], but compresses each level with Zstandard.
async fn write_compressed_levels(
    bands: &mut Bands<'_>,
    effort: i32,
    sink: &mut Sink<'_>,
) -> Result<Vec<LevelIndex>> {
    let image = &bands.outputs[0].image;
    let small = image.level_bytes(0).min(1 << 30).next_power_of_two() * ZSTD_MOST_PER_BYTE;
    bands.context.budget.spend((ZSTD_MIB[effort as usize - 1] << 20).min(small + (1 << 20)));

    // Each level is one stream of all the layers, so an array's new levels wait in a temporary file.
    let mut waiting = None;
    if image.edits.levels && image.items() > 6 {
        let mut scratch = BufWriter::new(Scratch::new()?);
        let plain = write_plain_levels(bands, &mut scratch).await?;
        waiting = Some((scratch.into_inner().map_err(io::Error::from)?.0, plain));
    }
    let mut levels = Vec::new();
    for level in (0..image.levels.len()).rev() {
        let (byte_offset, uncompressed_byte_length) =
            (sink.stream_position()?, image.level_bytes(level));
        let mut encoder = zstd::Encoder::new(&mut *sink, effort)?;
        encoder.set_pledged_src_size(Some(uncompressed_byte_length))?;
        if let Some((file, plain)) = &mut waiting {
            file.seek(SeekFrom::Start(plain[levels.len()].byte_offset))?;
            for _ in 0..image.slices(level) {
                io::copy(&mut file.take(image.slice_bytes(level)), &mut encoder)?;
                bands.context.progress.check_cancelled()?;
            }
        } else {
            for slice in 0..image.slices(level) {
                stored::write(bands, Surface { image: 0, level, slice }, &mut encoder).await?;
            }
        }
        let byte_length = encoder.finish()?.stream_position()? - byte_offset;
        levels.push(LevelIndex { byte_offset, byte_length, uncompressed_byte_length });
    }
    Ok(levels)
}

/// The input's extras, without what the steps have made untrue.
fn extras(image: &Image) -> KtxExtras {
    let mut extras = image.extras::<KtxExtras>().cloned().unwrap_or_default();
    // The format asks a tool that rewrites a file to put its own name there.
    let writer = concat!("halfpipe ", env!("CARGO_PKG_VERSION"), "\0");
    extras.key_values.insert(WRITER.into(), writer.into());
    // These tell how the input was compressed, and what other interfaces call its format.
    for key in [WRITER_PARAMETERS, "KTXglFormat", "KTXdxgiFormat__", "KTXmetalPixelFormat"] {
        extras.key_values.remove(key);
    }
    if image.edits.channels {
        extras.key_values.remove(SWIZZLE);
    }
    match image.meaning.lighting {
        Some(lighting) => extras.key_values.insert(LIGHTING.into(), lighting_value(lighting)),
        None => extras.key_values.remove(LIGHTING),
    };
    extras.generate_levels &= !image.edits.levels;
    if image.edits.cube {
        extras.key_values.remove(ORIENTATION);
    }
    if let Some(letters) = extras.key_values.get_mut(ORIENTATION)
        && image.edits.size
        && (letters.len(), image.dimensions) == (2, 2)
    {
        // A 1D texture has been given rows.
        letters.insert(1, b'd');
    }
    if image.edits.layer || image.edits.cube {
        extras.key_values.remove("KTXcubemapIncomplete");
        extras.key_values.remove("KTXanimData");
        if let Some(letters) = extras.key_values.get_mut(ORIENTATION) {
            letters.truncate(image.dimensions as usize);
            letters.push(0);
        }
    }
    extras
}

fn key_values(extras: &KtxExtras) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (key, value) in &extras.key_values {
        let pair = [key.as_bytes(), b"\0", value].concat();
        bytes.extend((pair.len() as u32).to_le_bytes());
        bytes.extend(pair);
        bytes.resize(bytes.len().next_multiple_of(4), 0);
    }
    bytes
}
