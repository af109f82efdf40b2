//! One directory of a TIFF file: what its picture is, and where its chunks lie.

use std::sync::Arc;

use super::codec::{Codec, Predictor, RowCoding};
use super::directory::{Directory, damaged};
use super::tags::*;
use super::{ALPHA_MODES, meaning};
use crate::files::foreign;
use crate::files::notice::{NoticeKind, Notices};
use crate::spec::{Error, Format, Result};
use crate::texture::{Alpha, Extent, Image, RGBA};

const MAX_SAMPLES: u64 = 16384;

pub(super) struct Page {
    pub image: Image,
    pub codec: Codec,
    pub coding: RowCoding,
    /// The size of a chunk in pixels. A tile at an edge is padded to it, and the last strip may be.
    pub chunk_width: u32,
    pub chunk_height: u32,
    /// The offset and the stored size of each chunk: by plane, then by row, then by column.
    pub chunks: Vec<(u64, u64)>,
}

impl Page {
    pub fn columns(&self) -> usize {
        self.image.levels[0].width.div_ceil(self.chunk_width) as usize
    }

    pub fn rows(&self) -> usize {
        self.image.levels[0].height.div_ceil(self.chunk_height) as usize
    }

    /// The bytes of one row of a chunk, decompressed.
    pub fn row_bytes(&self) -> u64 {
        u64::from(self.chunk_width) * (self.coding.size * self.coding.samples) as u64
    }

    /// The bytes of a whole chunk, padding included.
    pub fn chunk_bytes(&self) -> u64 {
        self.row_bytes() * u64::from(self.chunk_height)
    }

    /// The bytes of those rows of the chunk `index` that lie in the picture.
    pub fn needed_bytes(&self, index: usize) -> u64 {
        let top = (index / self.columns() % self.rows()) as u32 * self.chunk_height;
        self.row_bytes() * u64::from(self.chunk_height.min(self.image.levels[0].height - top))
    }

    /// The bytes that all the page's chunks need, decompressed.
    pub fn bytes(&self) -> u64 {
        (0..self.chunks.len()).map(|index| self.needed_bytes(index)).fold(0, u64::saturating_add)
    }

    /// Whether each chunk starts where the pixels of the one before it end.
    pub fn is_contiguous(&self) -> bool {
        let mut pairs = self.chunks.windows(2).enumerate();
        pairs.all(|(index, pair)| pair[0].0 + self.needed_bytes(index) == pair[1].0)
    }

    /// A page like this one, whose chunks lie `bytes` further on.
    pub fn moved_by(&self, bytes: u64) -> Self {
        let chunks = self.chunks.iter().map(|&(offset, size)| (offset + bytes, size)).collect();
        Self { image: self.image.clone(), chunks, ..*self }
    }

    /// The sizes of chunks at these `offsets`, for a file that does not state them. A compressed one
    /// can reach to the next.
    fn likely_sizes(&self, offsets: &[u64], file_length: u64) -> Vec<u64> {
        let mut ends = [offsets, &[file_length]].concat();
        ends.sort_unstable();
        let size = |(index, &offset): (usize, &u64)| match self.codec {
            Codec::None => self.needed_bytes(index),
            _ => ends.get(ends.partition_point(|&end| end <= offset)).map_or(0, |end| end - offset),
        };
        offsets.iter().enumerate().map(size).collect()
    }
}

pub(super) fn format(tags: &Directory<'_>) -> Result<Format> {
    let of_all_samples = |tag: u16| match &tags.numbers(tag)?[..] {
        [] => Ok(1),
        [first, rest @ ..] if rest.iter().all(|other| other == first) => Ok(*first),
        _ => Err(Error::unsupported("is a TIFF whose channels have different types")),
    };
    let is_log = tags.number(PHOTOMETRIC)?.is_some_and(|code| LOG_LUV.contains(&code));
    let (kind, bits) = (of_all_samples(SAMPLE_FORMAT)?, of_all_samples(BITS_PER_SAMPLE)?);
    Err(Error::unsupported(match (kind.try_into(), bits) {
        _ if is_log => {
            "is a LogLuv TIFF, which halfpipe does not read: save it with floats, or as OpenEXR"
                .into()
        }
        (Ok(IEEE_FLOAT), 16) => return Ok(Format::F16),
        (Ok(IEEE_FLOAT), 32) => return Ok(Format::F32),
        (Ok(IEEE_FLOAT), 64) => return Ok(Format::F64),
        (Ok(IEEE_FLOAT), _) => {
            format!("is a TIFF of {bits}-bit floats, and halfpipe reads 16, 32 and 64")
        }
        (Ok(1 | 2), _) => format!("is a TIFF of {bits}-bit integers{}", foreign::INTEGER_ADVICE),
        _ => "is a TIFF of complex or untyped samples, and halfpipe reads real floats".into(),
    }))
}

pub(super) fn read(tags: &Directory<'_>, notices: &mut Notices) -> Result<Page> {
    let (image, source) = (describe(tags)?, tags.file.source);
    let codec = Codec::from_tag(tags.number(COMPRESSION)?.unwrap_or(1))?;
    let predictor = match tags.number(PREDICTOR)?.unwrap_or(1) {
        1 => Predictor::None,
        _ if codec == Codec::None => {
            let warning = "it names a predictor and no compression, so the predictor is ignored, \
                           as libtiff does: look at the result";
            notices.warn(NoticeKind::DoubtfulInput, warning);
            Predictor::None
        }
        2 => Predictor::Horizontal,
        3 => Predictor::FloatingPoint,
        other => return Err(Error::unsupported(format!("has the unknown TIFF predictor {other}"))),
    };
    if tags.number(FILL_ORDER)? == Some(2) {
        return Err(Error::unsupported("is a TIFF whose bytes have their bits in reverse order"));
    }
    if let Some(depth @ 2..) = tags.number(IMAGE_DEPTH)? {
        return Err(Error::unsupported(format!(
            "is a TIFF volume with an ImageDepth of {depth}, which halfpipe does not read: \
             save its slices as pages"
        )));
    }
    let is_planar = tags.number(PLANAR_CONFIGURATION)? == Some(2);
    let coding = RowCoding {
        predictor,
        big_endian: tags.file.big_endian,
        size: image.channels[0].sample.size(),
        samples: if is_planar { 1 } else { image.channels.len() },
    };

    let [width, height] = [image.levels[0].width, image.levels[0].height].map(u64::from);
    let (chunk_width, stored_height) = match tags.number(TILE_WIDTH)? {
        Some(tile_width) => (tile_width, tags.number(TILE_LENGTH)?.unwrap_or(0)),
        None => (width, tags.number(ROWS_PER_STRIP)?.unwrap_or(height)),
    };
    let Extent { width: chunk_width, height: chunk_height, .. } =
        Extent::new(chunk_width, stored_height.min(height), 1)?;
    let mut page = Page { image, codec, coding, chunk_width, chunk_height, chunks: Vec::new() };

    let table = |of_tiles, of_strips| {
        tags.numbers(if tags.count(of_tiles).is_some() { of_tiles } else { of_strips })
    };
    let offsets = table(TILE_OFFSETS, STRIP_OFFSETS)?;
    let mut sizes = table(TILE_BYTE_COUNTS, STRIP_BYTE_COUNTS)?;
    if matches!(sizes[..], [] | [0]) && !offsets.contains(&0) {
        sizes = page.likely_sizes(&offsets, source.length);
    }
    let planes = (page.image.channels.len() / coding.samples) as u64;
    let count = page.columns() as u64 * page.rows() as u64 * planes;
    if [offsets.len(), sizes.len()].map(|length| length as u64) != [count; 2] {
        return Err(damaged("its strips or tiles do not cover its picture"));
    }
    page.chunks = offsets.into_iter().zip(sizes).collect();
    for (index, &(offset, size)) in page.chunks.iter().enumerate() {
        source.check_range(offset, size, "a strip or tile")?;
        if page.needed_bytes(index).div_ceil(codec.ratio()) > size {
            return Err(Error::damaged(format!(
                "is sparse, incomplete or damaged: strip or tile {index} has only {size} bytes"
            )));
        }
        if codec == Codec::None && size / page.row_bytes() > stored_height {
            return Err(damaged(format!(
                "strip or tile {index} has more rows than its tags count"
            )));
        }
    }
    Ok(page)
}

fn describe(tags: &Directory<'_>) -> Result<Image> {
    let format = format(tags)?;
    let side = |tag| tags.number(tag)?.ok_or_else(|| damaged("it does not state its size"));
    let extent = Extent::new(side(IMAGE_WIDTH)?, side(IMAGE_LENGTH)?, 1)?;
    let count = match tags.number(SAMPLES_PER_PIXEL)?.unwrap_or(1) {
        count @ 1..=MAX_SAMPLES => count as usize,
        count => {
            return Err(Error::unsupported(format!(
                "has {count} channels, and the limit is 1 to {MAX_SAMPLES}"
            )));
        }
    };
    let code = tags.number(PHOTOMETRIC)?.unwrap_or(MIN_IS_BLACK.into());
    let (photometric, colours) = match code.try_into() {
        Ok(grey @ (MIN_IS_WHITE | MIN_IS_BLACK)) => (grey, 1),
        Ok(RGB) if count >= 3 => (RGB, 3),
        _ => {
            return Err(Error::unsupported(format!(
                "is a TIFF of neither grey nor RGB: its PhotometricInterpretation is {code}"
            )));
        }
    };

    // The tag describes the last samples of a pixel.
    let extras = tags.numbers(EXTRA_SAMPLES)?;
    let mode = |&code: &u64| ALPHA_MODES[1..].iter().find(|mode| u64::from(mode.0) == code);
    let described = (count.saturating_sub(extras.len())..count).zip(&extras);
    let alpha = described
        .filter(|&(index, _)| index >= colours)
        .find_map(|(index, code)| Some((index, mode(code)?.1)));
    let digits = count.ilog10() as usize + 1;
    let name = |index: usize| match alpha {
        Some((at, _)) if at == index => "A".into(),
        _ if colours == 1 && index == 0 && (count == 1 || alpha.is_some()) => "Y".into(),
        // Up to four unnamed samples are RGBA, as in an array.
        None if count <= RGBA.len() => RGBA[index].into(),
        _ if colours == 3 && index < 3 => RGBA[index].into(),
        _ => format!("channel{index:0digits$}"),
    };
    let names: Vec<String> = (0..count).map(name).collect();
    let names: Vec<&str> = names.iter().map(String::as_str).collect();

    let (mut meaning, extras) = meaning::read(tags, format, photometric);
    meaning.alpha = alpha.map_or(Alpha::Unstated, |(_, mode)| mode);
    let mut image = Image::new(&names, format, extent);
    image.channels.iter_mut().for_each(|channel| channel.is_band = colours == 1);
    Ok(Image { meaning, extras: Some(Arc::new(extras)), ..image })
}
