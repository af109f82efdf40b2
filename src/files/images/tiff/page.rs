//! One directory of a TIFF file: what its picture is, and where its chunks lie.

use std::fs::File;
use std::io::BufReader;

use tiff::tags::{ByteOrder, Tag};

use super::codec::{Codec, Predictor, RowCoding};
use super::{ALPHA_MODES, failure};
use crate::files::foreign;
use crate::files::input::{Source, guard_decoder};
use crate::files::notice::{NoticeKind, Notices};
use crate::spec::{Error, Format, Result};
use crate::texture::{Alpha, Extent, Fact, Image, Meaning, Orientation, Primaries, RGBA};

const MAX_SAMPLES: usize = 16384;
const MAX_PAGES: usize = 1 << 16;

/// The bytes that an entry of a directory takes, at least.
const ENTRY_BYTES: u64 = 12;

/// Values of the tags SampleFormat and PhotometricInterpretation.
pub(super) const IEEE_FLOAT: u16 = 3;
const MIN_IS_WHITE: u16 = 0;
pub(super) const MIN_IS_BLACK: u16 = 1;
pub(super) const RGB: u16 = 2;

/// The bits of NewSubfileType that mark an overview and a mask.
const NOT_A_PAGE: u32 = 0b101;

/// Tags with a meaning that no output keeps.
const MEANINGFUL_TAGS: [(u16, &str); 14] = [
    (301, "TransferFunction"),
    (330, "SubIFDs"),
    (33550, "ModelPixelScale of GeoTIFF"),
    (33922, "ModelTiepoint of GeoTIFF"),
    (34264, "ModelTransformation of GeoTIFF"),
    (34735, "GeoKeyDirectory of GeoTIFF"),
    (34675, "ICCProfile"),
    (34853, "GPSInfo"),
    (37439, "StoNits"),
    (37724, "ImageSourceData, which holds Photoshop's layers"),
    (42112, "GDAL_METADATA"),
    (42113, "GDAL_NODATA"),
    (50838, "IJMetadata of ImageJ"),
    (50844, "RPCCoefficients"),
];

type Decoder<'a> = tiff::decoder::Decoder<BufReader<&'a File>>;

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
}

/// Gives the error for a TIFF of integers, after reading only its first directory.
pub(in crate::files) fn check_holds_floats(source: &Source) -> Result<()> {
    guard_decoder(|| format(&mut Decoder::new(source.buffered()?).map_err(failure)?).map(drop))?
}

/// Reads the directories, and leaves out those of overviews and masks.
pub(super) fn read_all(source: &Source, notices: &mut Notices) -> Result<Vec<Page>> {
    let mut decoder = guard_decoder(|| Decoder::new(source.buffered()?).map_err(failure))??;
    let (mut pages, mut left_out) = (Vec::new(), 0);
    // Directories and chunks can share bytes, so a small file could claim any amount of work.
    let mut claimed = 0u64;
    loop {
        let kind = number(&mut decoder, Tag::NewSubfileType)?.unwrap_or(0u32);
        let offsets = [Tag::StripOffsets, Tag::TileOffsets];
        let tags = decoder.image_ifd();
        claimed += tags.directory().len() as u64 * ENTRY_BYTES;
        claimed += offsets
            .iter()
            .flat_map(|&tag| tags.find_entry(tag))
            .map(|entry| entry.count())
            .sum::<u64>();
        if kind & NOT_A_PAGE != 0 && !pages.is_empty() {
            left_out += 1;
        } else {
            let page = read(&mut decoder, source, notices)?;
            let chunks = (0..page.chunks.len()).map(|index| page.needed_bytes(index));
            let stored = chunks.fold(0, u64::saturating_add) / page.codec.ratio();
            claimed = claimed.saturating_add(stored);
            pages.push(page);
        }
        if claimed > source.length {
            return Err(Error::damaged(
                "is cut short or damaged: it claims more pixels than a file of its size can hold",
            ));
        }
        if !decoder.more_images() {
            break;
        }
        if pages.len() == MAX_PAGES {
            return Err(Error::unsupported(format!("has more than {MAX_PAGES} pages")));
        }
        guard_decoder(|| decoder.next_image())?.map_err(failure)?;
    }
    if left_out > 0 {
        let warning = format!("its overviews and masks, {left_out} in all, are left out");
        notices.warn(NoticeKind::LeftOut, warning);
    }
    Ok(pages)
}

fn number<T: TryFrom<u64>>(decoder: &mut Decoder<'_>, tag: Tag) -> Result<Option<T>> {
    guard_decoder(|| decoder.find_tag_unsigned(tag))?.map_err(failure)
}

fn numbers<T: TryFrom<u64>>(decoder: &mut Decoder<'_>, tag: Tag) -> Result<Vec<T>> {
    let found = guard_decoder(|| decoder.find_tag_unsigned_vec(tag))?.map_err(failure)?;
    Ok(found.unwrap_or_default())
}

/// The values of a tag of fractions; none if it is missing or malformed.
fn fractions(decoder: &mut Decoder<'_>, tag: Tag) -> Vec<f32> {
    let words = guard_decoder(|| decoder.get_tag_u32_vec(tag)).ok().and_then(Result::ok);
    let words = words.unwrap_or_default();
    words.as_chunks().0.iter().map(|&[top, bottom]| top as f32 / bottom as f32).collect()
}

/// The crate has checked that all samples of a pixel are alike.
fn format(decoder: &mut Decoder<'_>) -> Result<Format> {
    let kind = numbers(decoder, Tag::SampleFormat)?.first().copied().unwrap_or(1u16);
    let bits = numbers(decoder, Tag::BitsPerSample)?.first().copied().unwrap_or(1u16);
    Err(Error::unsupported(match (kind, bits) {
        (IEEE_FLOAT, 16) => return Ok(Format::F16),
        (IEEE_FLOAT, 32) => return Ok(Format::F32),
        (IEEE_FLOAT, 64) => return Ok(Format::F64),
        (IEEE_FLOAT, _) => {
            format!("is a TIFF of {bits}-bit floats, and halfpipe reads 16, 32 and 64")
        }
        (1 | 2, _) => format!("is a TIFF of {bits}-bit integers{}", foreign::INTEGER_ADVICE),
        _ => "is a TIFF of complex or untyped samples, and halfpipe reads real floats".into(),
    }))
}

fn read(decoder: &mut Decoder<'_>, source: &Source, notices: &mut Notices) -> Result<Page> {
    let image = describe(decoder)?;
    let codec = Codec::from_tag(number(decoder, Tag::Compression)?.unwrap_or(1))?;
    let predictor = match number(decoder, Tag::Predictor)?.unwrap_or(1u16) {
        1 => Predictor::None,
        _ if codec == Codec::None => {
            let warning = "it names a predictor and no compression, so the predictor is ignored, \
                           as libtiff does: look at the result";
            notices.warn(NoticeKind::DoubtfulInput, warning);
            Predictor::None
        }
        2 => Predictor::Horizontal,
        _ => Predictor::FloatingPoint,
    };
    if number(decoder, Tag::FillOrder)? == Some(2u16) {
        return Err(Error::unsupported("is a TIFF whose bytes have their bits in reverse order"));
    }
    if number(decoder, Tag::Unknown(32997))?.is_some_and(|depth: u32| depth > 1) {
        return Err(Error::unsupported("is a TIFF with an ImageDepth: save its slices as pages"));
    }
    let is_planar = number(decoder, Tag::PlanarConfiguration)? == Some(2u16);
    let coding = RowCoding {
        predictor,
        big_endian: decoder.byte_order() == ByteOrder::BigEndian,
        size: image.channels[0].sample.size(),
        samples: if is_planar { 1 } else { image.channels.len() },
    };

    let (chunk_width, height) = decoder.chunk_dimensions();
    let chunk_height = height.min(image.levels[0].height);
    Extent::new(chunk_width.into(), chunk_height.into(), 1)?;
    let mut table = |strips, tiles| {
        Ok::<Vec<u64>, Error>([numbers(decoder, strips)?, numbers(decoder, tiles)?].concat())
    };
    let offsets = table(Tag::StripOffsets, Tag::TileOffsets)?;
    let sizes = table(Tag::StripByteCounts, Tag::TileByteCounts)?;
    let chunks = offsets.into_iter().zip(sizes).collect();
    let page = Page { image, codec, coding, chunk_width, chunk_height, chunks };

    if page.chunks.len()
        != page.columns() * page.rows() * page.image.channels.len() / coding.samples
    {
        return Err(Error::damaged("is damaged: its strips or tiles do not cover its picture"));
    }
    for (index, &(offset, size)) in page.chunks.iter().enumerate() {
        source.check_range(offset, size, "a strip or tile")?;
        if page.needed_bytes(index).div_ceil(codec.ratio()) > size {
            return Err(Error::damaged(format!(
                "is sparse, incomplete or damaged: strip or tile {index} has only {size} bytes"
            )));
        }
    }
    Ok(page)
}

fn describe(decoder: &mut Decoder<'_>) -> Result<Image> {
    let format = format(decoder)?;
    let (width, height) = decoder.dimensions().map_err(failure)?;
    let extent = Extent::new(width.into(), height.into(), 1)?;
    let count = number(decoder, Tag::SamplesPerPixel)?.unwrap_or(1usize);
    if count > MAX_SAMPLES {
        return Err(Error::unsupported(format!(
            "has {count} channels, and the limit is {MAX_SAMPLES}"
        )));
    }
    let photometric = number(decoder, Tag::PhotometricInterpretation)?.unwrap_or(MIN_IS_BLACK);
    let colours = match photometric {
        MIN_IS_WHITE | MIN_IS_BLACK => 1,
        RGB if count >= 3 => 3,
        _ => {
            return Err(Error::unsupported(format!(
                "is a TIFF of neither grey nor RGB: its PhotometricInterpretation is {photometric}"
            )));
        }
    };

    // The tag describes the last samples of a pixel.
    let extras: Vec<u16> = numbers(decoder, Tag::ExtraSamples)?;
    let mode = |&code: &u16| ALPHA_MODES[1..].iter().find(|mode| mode.0 == code);
    let described = (count.saturating_sub(extras.len())..).zip(&extras);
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

    let mut meaning = meaning(decoder)?;
    // The tag has more digits than the samples do.
    meaning.no_data = meaning.no_data.map(|marker| as_stored(marker, format));
    meaning.alpha = alpha.map_or(Alpha::Unstated, |(_, mode)| mode);
    let inverted = (photometric == MIN_IS_WHITE).then_some("PhotometricInterpretation MinIsWhite");
    meaning.others.extend(inverted.map(|tag| Fact::TiffTag(tag.into())));
    Ok(Image { meaning, ..Image::new(&names, format, extent) })
}

/// The value that a sample of this format has if it was meant to be `value`.
fn as_stored(value: f64, format: Format) -> f64 {
    match format {
        Format::F16 => half::f16::from_f64(value).to_f64(),
        Format::F32 => f64::from(value as f32),
        _ => value,
    }
}

fn meaning(decoder: &mut Decoder<'_>) -> Result<Meaning> {
    const WHITE_POINT: Tag = Tag::Unknown(318);
    const PRIMARY_CHROMATICITIES: Tag = Tag::Unknown(319);

    let mut meaning = Meaning::default();
    let measured = [PRIMARY_CHROMATICITIES, WHITE_POINT].map(|tag| fractions(decoder, tag));
    meaning.primaries = measured.concat().try_into().map_or(meaning.primaries, Primaries::Measured);
    if let [across, down] =
        [Tag::XResolution, Tag::YResolution].map(|tag| fractions(decoder, tag)).concat()[..]
    {
        meaning.set_pixel_aspect(down / across);
    }
    let mut lost = Vec::new();
    let orientation = number(decoder, Tag::Orientation)?.map(Orientation::of_tiff);
    meaning.others.extend(orientation.and_then(Orientation::fact));
    let no_data = guard_decoder(|| decoder.get_tag_ascii_string(Tag::GdalNodata))?;
    meaning.no_data = no_data.ok().and_then(|text| text.trim().parse().ok());
    // These two keep the axes and the scale of a stack in the description.
    let description = guard_decoder(|| decoder.get_tag_ascii_string(Tag::ImageDescription))?;
    if description.is_ok_and(|text| text.starts_with("ImageJ=") || text.contains("<OME")) {
        lost.push("ImageDescription of ImageJ or OME".into());
    }
    let tags = decoder.image_ifd();
    let present = MEANINGFUL_TAGS
        .iter()
        .filter(|(code, _)| tags.find_entry(Tag::from_u16_exhaustive(*code)).is_some());
    lost.extend(present.map(|(_, name)| name.to_string()));
    meaning.others.extend(lost.into_iter().map(Fact::TiffTag));
    Ok(meaning)
}
