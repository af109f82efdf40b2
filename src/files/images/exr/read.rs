//! Reads OpenEXR.

use std::io::{Read, Seek};
use std::ops::Range;

use exr::compression::Compression;
use exr::io::PeekRead;
use exr::math::Vec2;
use exr::meta::attribute::{LevelMode, SampleType};
use exr::meta::header::Header;
use exr::meta::{
    BlockDescription, Requirements, compute_level_count, mip_map_levels, rip_map_levels,
};

use super::blocks::{Block, blocks};
use super::{attributes, codec, failure};
use crate::files::images::channels::split;
use crate::files::images::extras::{Attribute, ExrHeader, Extras};
use crate::files::images::model::{
    Channel, Extent, Image, ImageFile, Pixels, Sample, Surface, Window,
};
use crate::files::images::primaries::Primaries;
use crate::files::input::Source;
use crate::files::memory::Budget;
use crate::files::work::Work;
use crate::parallel;
use crate::spec::{Error, Format, Result};

/// All the headers together, previews and manifests included.
const MAX_HEADERS: u64 = 64 << 20;

/// The most channels in a part, and the most parts.
const MAX_COUNT: usize = 1 << 14;

pub(in crate::files::images) fn open(source: Source, work: &mut Work<'_>) -> Result<ImageFile> {
    let (headers, multipart, mut offset) = headers(&source)?;
    let id_layers = cryptomatte_layers(&headers);
    let (mut images, mut parts) = (Vec::new(), Vec::new());
    let mut unclaimed = source.length;
    for header in headers {
        let parsed = header.parsed.clone();
        let image = describe(header, &id_layers)?;
        let least = image.bytes() / codec::ratio(parsed.compression);
        unclaimed = unclaimed.checked_sub(least).ok_or_else(|| {
            Error::damaged(
                "is cut short or damaged: it claims more pixels than a file of its size can hold",
            )
        })?;
        let size = (parsed.chunk_count as u64).saturating_mul(8);
        let table = source.read(offset, size, "the table of blocks")?;
        offset += size;
        images.push(image);
        parts.push((parsed, table));
    }
    let pixels = Blocks { source, parts, multipart, threads: work.threads(), budget: work.budget };
    Ok(ImageFile { images, pixels: Box::new(pixels) })
}

/// The headers, whether the file has room for several, and where they end.
fn headers(source: &Source) -> Result<(Vec<ExrHeader>, bool, u64)> {
    let mut file = source.buffered()?;
    file.seek_relative(4)?;
    let requirements = Requirements::read(&mut file).map_err(failure)?;
    if requirements.has_deep_data {
        return Err(deep());
    }
    requirements.validate().map_err(failure)?;

    let mut stream = file.by_ref().take(MAX_HEADERS);
    let mut headers = Vec::new();
    while headers.is_empty() || requirements.has_multiple_layers {
        let attributes = attributes::read(&mut stream)?;
        if attributes.is_empty() && !headers.is_empty() {
            break;
        }
        if headers.len() == MAX_COUNT {
            return Err(Error::unsupported(format!("has more than {MAX_COUNT} parts")));
        }
        headers.push(ExrHeader { parsed: parse(&attributes, requirements)?, attributes });
    }
    Ok((headers, requirements.has_multiple_layers, file.stream_position()?))
}

fn deep() -> Error {
    Error::unsupported("is a deep OpenEXR image, which halfpipe does not read: flatten it first")
}

/// The crate sees only what we need of it, so an attribute that it dislikes can do no harm.
fn parse(attributes: &[Attribute], requirements: Requirements) -> Result<Header> {
    for Attribute { name, value, .. } in attributes {
        match (&name[..], &value[..]) {
            (b"type", [b'd', b'e', b'e', b'p', ..]) => return Err(deep()),
            (b"compression", [10..=11]) => {
                return Err(Error::unsupported(
                    "has HTJ2K compression, which halfpipe does not read",
                ));
            }
            (b"dataWindow", value) if value.len() == 16 => {
                let [left, top, right, bottom] =
                    bytemuck::pod_read_unaligned::<[i32; 4]>(value).map(i64::from);
                Extent::new((right - left + 1).max(0) as u64, (bottom - top + 1).max(0) as u64, 1)?;
            }
            _ => {}
        }
    }
    let needed = |attribute: &&Attribute| {
        attributes::is_structural(&attribute.name)
            || matches!(&attribute.name[..], b"name" | b"chromaticities")
    };
    let mut bytes = Vec::new();
    attributes::write(attributes.iter().filter(needed), &mut bytes);
    Header::read(&mut PeekRead::new(&bytes[..]), &requirements, false).map_err(failure)
}

/// The names of the Cryptomatte layers that any part declares.
fn cryptomatte_layers(headers: &[ExrHeader]) -> Vec<String> {
    let attributes = headers.iter().flat_map(|header| &header.attributes);
    let names = attributes.filter(|Attribute { name, .. }| {
        name.starts_with(b"cryptomatte/") && name.ends_with(b"/name")
    });
    names.map(|attribute| String::from_utf8_lossy(&attribute.value).into()).collect()
}

/// Cryptomatte keeps its IDs in layers with a declared name and two digits; the layer without
/// digits is a preview. Compositors drop the declaration, so the word "crypto" will do as well.
fn holds_ids(layer: &str, declared: &[String]) -> bool {
    let stem = layer.trim_end_matches(|letter: char| letter.is_ascii_digit());
    let Some(name) =
        layer.len().checked_sub(2).filter(|&end| end >= stem.len()).map(|end| &layer[..end])
    else {
        return false;
    };
    name.to_lowercase().contains("crypto")
        || declared.iter().any(|declared| name.ends_with(declared.as_str()))
}

fn describe(header: ExrHeader, id_layers: &[String]) -> Result<Image> {
    let parsed = &header.parsed;
    let text =
        |text: &exr::meta::attribute::Text| String::from_utf8_lossy(text.as_slice()).into_owned();
    let name = parsed.own_attributes.layer_name.as_ref().map(text);
    let list = &parsed.channels.list;
    if !(1..=MAX_COUNT).contains(&list.len()) {
        return Err(Error::damaged(format!("has {} channels, not 1 to {MAX_COUNT}", list.len())));
    }
    if let Some(channel) = list.iter().find(|channel| channel.sampling != Vec2(1, 1)) {
        let name = text(&channel.name);
        return Err(Error::unsupported(format!(
            "has the subsampled channel {name}, which halfpipe does not read"
        )));
    }
    if !list.is_sorted_by(|a, b| a.name.as_slice() < b.name.as_slice()) {
        return Err(Error::damaged("is damaged: its channels are not in the order of their names"));
    }
    let channels = list.iter().enumerate().map(|(index, channel)| {
        let own = text(&channel.name);
        let sample = match channel.sample_type {
            SampleType::F16 => Sample::Float(Format::F16),
            SampleType::F32 => Sample::Float(Format::F32),
            SampleType::U32 => Sample::Uint,
        };
        let layers = [split(&own).0, name.as_deref().unwrap_or_default()];
        let holds_ids = sample == Sample::Float(Format::F32)
            && layers.iter().any(|layer| holds_ids(layer, id_layers));
        Channel { name: own, sample, holds_ids, index }
    });
    let channels = channels.collect();

    let size = parsed.layer_size;
    let (sizes, rip_columns): (Vec<Vec2<usize>>, _) = match parsed.blocks {
        BlockDescription::Tiles(tiles) if tiles.level_mode == LevelMode::MipMap => {
            (mip_map_levels(tiles.rounding_mode, size).map(|level| level.1).collect(), None)
        }
        BlockDescription::Tiles(tiles) if tiles.level_mode == LevelMode::RipMap => {
            let columns = compute_level_count(tiles.rounding_mode, size.width());
            (
                rip_map_levels(tiles.rounding_mode, size).map(|level| level.1).collect(),
                Some(columns),
            )
        }
        _ => (vec![size], None),
    };
    let levels = sizes
        .iter()
        .map(|size| Extent::new(size.0 as u64, size.1 as u64, 1))
        .collect::<Result<Vec<_>>>()?;
    let block = parsed.max_block_pixel_size();
    Extent::new(block.0 as u64, block.1 as u64, 1).map_err(|error| error.within("a tile"))?;

    let (display, origin) =
        (parsed.shared_attributes.display_window, parsed.own_attributes.layer_position);
    let display = Window {
        x: i64::from(display.position.x()) - i64::from(origin.x()),
        y: i64::from(display.position.y()) - i64::from(origin.y()),
        width: display.size.width() as u64,
        height: display.size.height() as u64,
    };
    let primaries =
        parsed.shared_attributes.chromaticities.map_or_else(Primaries::default, |given| {
            Primaries::Measured(bytemuck::cast(
                [given.red, given.green, given.blue, given.white].map(|at| [at.0, at.1]),
            ))
        });
    let plain = Image::new(&[], Format::F32, levels[0]);
    Ok(Image {
        name,
        channels,
        display: Some(display).filter(|&display| display != Window::of(levels[0])),
        levels,
        rip_columns,
        block_rows: block.height() as u32,
        primaries,
        extras: Extras::Exr(Box::new(header)),
        ..plain
    })
}

struct Blocks {
    source: Source,
    /// Each part's header, and its table of offsets.
    parts: Vec<(Header, Vec<u8>)>,
    multipart: bool,
    threads: usize,
    budget: Budget,
}

impl Blocks {
    fn packed(&self, part: usize, block: &Block) -> Result<Vec<u8>> {
        let (header, table) = &self.parts[part];
        let misplaced = || {
            Error::damaged(
                "is incomplete or damaged: a block of pixels is not where its table says",
            )
        };
        let offset =
            u64::from_le_bytes(*table.as_chunks().0.get(block.index).ok_or_else(misplaced)?);
        let label = block.label(header, self.multipart.then_some(part));
        let start = self.source.read(offset, label.len() as u64 + 4, "a block of pixels")?;
        let size =
            start.strip_prefix(&label[..]).and_then(<[u8]>::first_chunk).ok_or_else(misplaced)?;
        let size = u32::from_le_bytes(*size);
        // No codec's worst case comes near twice the pixels and a table.
        if size as usize
            > 2 * block.bounds.size.area() * header.channels.bytes_per_pixel + (1 << 16)
        {
            return Err(misplaced());
        }
        self.source.read(offset + start.len() as u64, size.into(), "a block of pixels")
    }
}

impl Pixels for Blocks {
    fn read(
        &mut self,
        image: &Image,
        surface: Surface,
        rows: Range<u32>,
        planes: &mut [Vec<u8>],
    ) -> Result<()> {
        let header = &self.parts[surface.image].0;
        let blocks = blocks(header, image, surface.level, &rows);
        if !matches!(header.compression, Compression::ZIP1 | Compression::ZIP16) {
            let pixels: usize = blocks.iter().map(|block| block.bounds.size.area()).sum();
            self.budget.has_room(4 * pixels as u64 * image.pixel_bytes())?;
        }
        let packed =
            blocks.iter().map(|block| Ok((block.bounds, self.packed(surface.image, block)?)));
        let packed = packed.collect::<Result<Vec<_>>>()?;
        let unpacked = parallel::map(self.threads, packed, |(bounds, packed)| {
            codec::decompress(header, bounds, packed)
        });
        for (block, pixels) in blocks.iter().zip(unpacked) {
            let pixels = pixels?;
            block.lines(
                header,
                image.levels[surface.level].width,
                &rows,
                |channel, in_block, in_plane| {
                    planes[channel][in_plane].copy_from_slice(&pixels[in_block]);
                },
            );
        }
        Ok(())
    }
}
