//! Reads KTX2.

use std::io::Read;
use std::sync::Arc;

use ktx2::{
    Header, KeyValueDataIterator, LevelIndex, SupercompressionScheme as Scheme, TransferFunction,
    dfd,
};

use super::{
    FORMATS, KtxExtras, LIGHTING, ORIENTATION, SWIZZLE, WRITER, WRITER_PARAMETERS, lighting_value,
};
use crate::files::images::stored::{LevelOffsets, StoredPixels};
use crate::files::images::texture::{Surplus, refuse_texture};
use crate::files::input::{InputFile, fill};
use crate::files::memory::Budget;
use crate::files::notice::Notices;
use crate::files::{DEFLATE_RATIO, ZSTD_RATIO, memory};
use crate::spec::{Error, Lighting, Result, Specular};
use crate::texture::{
    Alpha, Extent, Fact, Image, Interleaved, Meaning, Orientation, Pixels, Primaries, RowRequest,
    RowSource,
};

const MAX_KEY_VALUES: u32 = 64 << 20;

/// The decoder refuses a stream that needs more.
const LARGEST_ZSTD_WINDOW: u64 = 128 << 20;

fn malformed(why: impl std::fmt::Display) -> Error {
    Error::damaged(format!("is not a valid KTX2 file: {why}"))
}

pub(in crate::files::images) fn open(
    source: InputFile,
    surplus: Surplus,
    budget: &mut Budget,
    notices: &mut Notices,
) -> Result<RowSource<'static>> {
    let header = Header::from_bytes(&source.array(0, "the header")?).map_err(malformed)?;
    let image = describe(&source, &header)?;
    let scheme = header.supercompression_scheme;
    let ratio = match scheme {
        None => 1,
        Some(Scheme::Zstandard) => ZSTD_RATIO,
        Some(Scheme::ZLIB) => DEFLATE_RATIO,
        Some(other) => {
            return Err(Error::unsupported(format!("has the supercompression {other:?}")));
        }
    };

    let mut levels = Vec::new();
    for level in 0..image.levels.len() {
        let entry = (Header::LENGTH + level * LevelIndex::LENGTH) as u64;
        let index = LevelIndex::from_bytes(&source.array(entry, "the index of levels")?);
        source.check_range(index.byte_offset, index.byte_length, &format!("level {level}"))?;
        let (bytes, stored) = (image.level_bytes(level), index.byte_length);
        let claimed = if scheme.is_some() { index.uncompressed_byte_length } else { stored };
        if claimed != bytes || bytes / ratio > stored {
            return Err(malformed(format!(
                "level {level} takes {bytes} bytes, which its index does not give it"
            )));
        }
        levels.push(index);
    }
    let ends = levels.iter().map(|index| index.byte_offset + index.byte_length);
    // Old writers pad the last level to a multiple of eight bytes.
    let end = ends.max().unwrap_or(0).next_multiple_of(8);
    surplus.check(notices, source.length.saturating_sub(end), image.row_bytes(0))?;

    let Some(scheme) = scheme else {
        let place = |index: &LevelIndex| LevelOffsets {
            offset: index.byte_offset,
            stride: index.byte_length / image.items(),
            pitch: None,
        };
        let pixels = StoredPixels::new(source, levels.iter().map(place).collect());
        return Ok(RowSource::single(image, pixels));
    };
    let window = if scheme == Scheme::ZLIB { source.length } else { LARGEST_ZSTD_WINDOW };
    let unpacked = vec![Vec::new(); levels.len()];
    let pixels = Supercompressed { source, scheme, budget: *budget, levels, unpacked };
    budget.spend(image.bytes());
    // The decoder's window, or with zlib the packed level.
    budget.spend(image.level_bytes(0).min(window));
    Ok(RowSource::single(image, pixels))
}

fn describe(source: &InputFile, header: &Header) -> Result<Image> {
    let known = FORMATS.iter().find(|format| Some(format.2) == header.format);
    let &(sample, count, _) = known.ok_or_else(|| match header.format {
        Some(format) => refuse_texture(&format!("{format:?}")),
        None => refuse_texture("Basis Universal or another BLOCK format"),
    })?;
    let [width, height, depth] = [header.pixel_width, header.pixel_height, header.pixel_depth];
    let dimensions = match (header.face_count, height, depth) {
        (1, 0, 0) => 1,
        (1, _, 0) => 2,
        (6, _, 0) if height == width => 2,
        (1, 1.., _) => 3,
        (faces, ..) => {
            return Err(malformed(format!("{faces} faces of {width} x {height} x {depth}")));
        }
    };
    let extent = Extent::new(width.into(), height.max(1).into(), depth.max(1).into())?;

    let index = &header.index;
    let start = u64::from(index.dfd_byte_offset) + (4 + dfd::BlockHeader::LENGTH) as u64;
    let mut descriptor: [u8; dfd::Basic::FIXED_LENGTH] =
        source.array(start, "the format descriptor")?;
    // After the model, primaries, transfer and flags, the descriptor only repeats what the format says.
    descriptor[4..].fill(0);
    let descriptor = dfd::Basic::parse(&descriptor).map_err(malformed)?;
    source.check_range(
        index.kvd_byte_offset.into(),
        index.kvd_byte_length.into(),
        "the key/values",
    )?;
    if index.kvd_byte_length > MAX_KEY_VALUES {
        return Err(Error::unsupported("its key/values are past the limit of 64 MiB"));
    }
    let key_values = source.read(
        index.kvd_byte_offset.into(),
        index.kvd_byte_length.into(),
        "the key/values",
    )?;
    let extras = KtxExtras {
        key_values: KeyValueDataIterator::new(&key_values)
            .map(|(key, value)| (key.into(), value.into()))
            .collect(),
        transfer: descriptor.transfer_function,
        generate_levels: header.level_count == 0,
    };
    let image = Image {
        dimensions,
        faces: header.face_count,
        meaning: Meaning { lighting: lighting(header, &extras), ..meaning(&descriptor, &extras) },
        extras: Some(Arc::new(extras)),
        ..Image::of_texels(sample, count, extent)
    };
    image.with_counts(header.level_count, Some(header.layer_count).filter(|&layers| layers > 0))
}

/// The lighting that our key names, unless another tool has since changed the cube's shape.
fn lighting(header: &Header, extras: &KtxExtras) -> Option<Lighting> {
    let value = extras.key_values.get(LIGHTING)?;
    let mut all = Specular::ALL.iter().copied().map(Lighting::Specular).chain([Lighting::Diffuse]);
    let lighting = all.find(|&lighting| lighting_value(lighting) == *value)?;
    let levels = lighting.levels(header.pixel_width);
    ((header.face_count, header.level_count) == (6, levels)).then_some(lighting)
}

fn meaning(descriptor: &dfd::Basic, extras: &KtxExtras) -> Meaning {
    let fact = |(key, value): (&String, &Vec<u8>)| {
        let letters = || String::from_utf8_lossy(value).trim_end_matches('\0').to_owned();
        match key.as_str() {
            WRITER | WRITER_PARAMETERS | LIGHTING => None,
            ORIENTATION => {
                // The letters say where each axis points, which is normally right, down and in.
                let mirrored = [0, 1, 2].map(|axis| value.get(axis) == Some(&b"luo"[axis]));
                Orientation { transposed: false, mirrored }.fact()
            }
            SWIZZLE => (letters() != "rgba").then(|| Fact::Swizzle(letters())),
            _ => Some(Fact::Key(key.clone())),
        }
    };
    let curve = extras.transfer.filter(|&transfer| transfer != TransferFunction::Linear);
    let curve = curve.map(|curve| Fact::Transfer(format!("{curve:?}")));
    // The flag is clear in nearly every file, whatever its alpha is, so only a set one counts.
    let premultiplied = descriptor.flags.contains(dfd::DataFormatFlags::ALPHA_PREMULTIPLIED);
    Meaning {
        primaries: Primaries::Named(descriptor.color_primaries.map(|it| it.value())),
        alpha: if premultiplied { Alpha::Premultiplied } else { Alpha::Unstated },
        others: extras.key_values.iter().filter_map(fact).chain(curve).collect(),
        ..Meaning::default()
    }
}

/// Supercompressed levels. Each is one stream, so it is unpacked whole when it is first needed.
struct Supercompressed {
    source: InputFile,
    scheme: Scheme,
    budget: Budget,
    levels: Vec<LevelIndex>,
    unpacked: Vec<Vec<u8>>,
}

impl Supercompressed {
    fn unpack(&self, level: usize) -> Result<Vec<u8>> {
        let LevelIndex { byte_offset, byte_length, uncompressed_byte_length: bytes } =
            self.levels[level];
        let damaged = || {
            Error::damaged(format!(
                "is damaged: level {level} does not unpack to its {bytes} bytes"
            ))
        };
        if self.scheme == Scheme::ZLIB {
            let packed = self.source.read(byte_offset, byte_length, "a level")?;
            let mut pixels = memory::zeroed(bytes)?;
            let length = libdeflater::Decompressor::new().zlib_decompress(&packed, &mut pixels);
            return if length == Ok(pixels.len()) { Ok(pixels) } else { Err(damaged()) };
        }
        // The buffer fills with what really comes out, and not with what the index promises.
        let mut decoder = zstd::Decoder::new(self.source.at(byte_offset)?.take(byte_length))?;
        let mut pixels = self.budget.buffer(bytes)?;
        while (pixels.len() as u64) < bytes {
            let done = pixels.len();
            memory::resize(&mut pixels, bytes.min(done as u64 + (16 << 20)))?;
            decoder.read_exact(&mut pixels[done..]).map_err(|_| damaged())?;
        }
        if matches!(fill(&mut decoder, &mut [0]), Ok(0)) { Ok(pixels) } else { Err(damaged()) }
    }
}

impl Pixels for Supercompressed {
    fn read(&mut self, wanted: RowRequest<'_>) -> Result<()> {
        let level = wanted.surface.level;
        if self.unpacked[level].is_empty() {
            self.unpacked[level] = self.unpack(level)?;
        }
        Interleaved(&self.unpacked[level]).read(wanted)
    }
}
