//! The headers of an OpenEXR file, each as an image.

use std::io::Seek;
use std::sync::Arc;

use exr::io::PeekRead;
use exr::math::Vec2;
use exr::meta::attribute::{LevelMode, SampleType};
use exr::meta::header::Header;
use exr::meta::{
    BlockDescription, Requirements, compute_level_count, mip_map_levels, rip_map_levels,
};

use super::attributes::{Attribute, ExrHeader};
use super::{attributes, failure, meaning};
use crate::files::input::{InputFile, guard_decoder, read_header};
use crate::spec::memory::Budget;
use crate::spec::{Error, Format, Result};
use crate::texture::channels::{is_alpha, split};
use crate::texture::{Alpha, Channel, Extent, Image, Meaning, Sample, Window};

/// The most bytes of one part's header, previews and manifests included.
const MAX_HEADER: u64 = 64 << 20;

/// The most channels in a part, and the most parts.
const MAX_COUNT: usize = 1 << 14;

/// The attributes of each part, the file's flags, and where the headers end.
pub(super) fn read(
    source: &InputFile,
    budget: &mut Budget,
) -> Result<(Vec<Vec<Attribute>>, Requirements, u64)> {
    let mut file = source.buffered()?;
    file.seek_relative(4)?;
    let requirements = Requirements::read(&mut file).map_err(failure)?;
    if requirements.has_deep_data && !requirements.has_multiple_layers {
        return Err(deep());
    }
    requirements.validate().map_err(failure)?;

    let mut headers = Vec::new();
    while headers.is_empty() || requirements.has_multiple_layers {
        let attributes =
            read_header(&mut file, MAX_HEADER, |it| attributes::read(it, source.length, budget))?;
        if attributes.is_empty() && !headers.is_empty() {
            break;
        }
        if headers.len() == MAX_COUNT {
            return Err(Error::unsupported(format!("has more than {MAX_COUNT} parts")));
        }
        headers.push(attributes);
    }
    Ok((headers, requirements, file.stream_position()?))
}

fn deep() -> Error {
    Error::unsupported("is a deep OpenEXR image, which halfpipe does not read: flatten it first")
}

/// Parses a header with the `exr` crate. The crate is given only the attributes that are needed, so
/// it cannot refuse a file because of any other.
pub(super) fn parse(attributes: &[Attribute], requirements: Requirements) -> Result<Header> {
    let multipart = requirements.has_multiple_layers;
    for Attribute { name, value, .. } in attributes {
        match (&name[..], &value[..]) {
            (b"type", [b'd', b'e', b'e', b'p', ..]) => return Err(deep()),
            (b"type", b"scanlineimage" | b"tiledimage") => {}
            (b"type", other) if multipart => {
                let other = String::from_utf8_lossy(other);
                return Err(Error::unsupported(format!("has the unknown type `{other}`")));
            }
            (b"compression", &[code @ 10..=u8::MAX]) => {
                let what = match code {
                    10 | 11 => "HTJ2K compression".into(),
                    12 => "LJ2K compression".into(),
                    13 => "Zstandard compression".into(),
                    _ => format!("the unknown compression {code}"),
                };
                return Err(Error::unsupported(format!(
                    "has {what}, which halfpipe does not read: save it with ZIP or PIZ"
                )));
            }
            (b"dataWindow", value) if value.len() == 16 => {
                let [left, top, right, bottom] =
                    bytemuck::pod_read_unaligned::<[i32; 4]>(value).map(i64::from);
                Extent::new((right - left + 1).max(0) as u64, (bottom - top + 1).max(0) as u64, 1)?;
            }
            _ => {}
        }
    }
    // In a file of one part the version's flag says whether there are tiles. Programs that copy
    // headers leave these attributes stale.
    let needed = |attribute: &&Attribute| match &attribute.name[..] {
        b"type" | b"chunkCount" => multipart,
        b"tiles" => multipart || requirements.is_single_layer_and_tiled,
        name => name == b"name" || attributes::is_structural(name),
    };
    let mut bytes = Vec::new();
    attributes::write(attributes.iter().filter(needed), &mut bytes);
    guard_decoder(|| Header::read(&mut PeekRead::new(&bytes[..]), &requirements, false))?
        .map_err(failure)
}

pub(super) fn describe(header: ExrHeader, id_layers: &[String]) -> Result<Image> {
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
            && layers.iter().any(|layer| meaning::holds_ids(layer, id_layers));
        Channel { holds_ids, ..Channel::new(&own, sample, index) }
    });
    let channels: Vec<Channel> = channels.collect();
    let has_alpha = channels.iter().any(|channel| is_alpha(&channel.name));
    let alpha = if has_alpha { Alpha::Premultiplied } else { Alpha::Unstated };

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
    let chunk = parsed.max_block_pixel_size();
    Extent::new(chunk.0 as u64, chunk.1 as u64, 1).map_err(|error| error.within("a tile"))?;

    let (display, origin) =
        (parsed.shared_attributes.display_window, parsed.own_attributes.layer_position);
    let display = Window {
        x: i64::from(display.position.x()) - i64::from(origin.x()),
        y: i64::from(display.position.y()) - i64::from(origin.y()),
        width: display.size.width() as u64,
        height: display.size.height() as u64,
    };
    let plain = Image::new(&[], Format::F32, levels[0]);
    Ok(Image {
        name,
        channels,
        display: Some(display).filter(|&display| display != Window::of(levels[0])),
        levels,
        rip_columns,
        block_rows: chunk.height() as u32,
        meaning: Meaning { alpha, ..meaning::of(&header) },
        extras: Some(Arc::new(header)),
        ..plain
    })
}
