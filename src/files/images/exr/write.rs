//! Writes OpenEXR.

use std::cmp::Reverse;
use std::io::{Seek, SeekFrom, Write};

use exr::compression::Compression;
use exr::math::{RoundingMode, Vec2};
use exr::meta::attribute::{
    ChannelDescription, ChannelList, Chromaticities, IntegerBounds, LevelMode, LineOrder,
    SampleType, Text, TileDescription,
};
use exr::meta::header::Header;
use exr::meta::{BlockDescription, Requirements, magic_number};

use super::attributes::{Attribute, ExrHeader};
use super::chunks::{Chunk, chunks};
use super::{attributes, codec, failure, meaning};
use crate::files::notice::{NoticeKind, Notices};
use crate::files::output::Sink;
use crate::files::{ExrCompression, Job, memory};
use crate::parallel;
use crate::spec::{Error, Format, Result, Setting, message};
use crate::texture::{Bands, Image, OutputImage, Sample, Surface};

/// Names up to this long need no flag in the file's version.
const SHORT_NAME: usize = 31;

/// One part of the output.
struct OutputPart {
    header: Header,
    attributes: Vec<Attribute>,
    /// For each of the header's channels, which are sorted by name, its index in the image.
    order: Vec<usize>,
}

pub(in crate::files::images) async fn write(
    bands: &mut Bands<'_>,
    job: &Job,
    sink: &mut Sink<'_>,
) -> Result<()> {
    let cover = cover(bands.outputs);
    let notices = &mut *bands.context.notices;
    let parts = bands
        .outputs
        .iter()
        .map(|output| OutputPart::new(&output.image, cover, bands.outputs.len(), job, notices));
    let parts = parts.collect::<Result<Vec<_>>>()?;
    if parts.iter().all(|part| part.header.compression == Compression::Uncompressed) {
        sink.expect_size(
            bands.outputs.iter().map(|it| it.image.bytes()).fold(0, u64::saturating_add),
        )?;
    }
    let multipart = parts.len() > 1;
    let requirements = Requirements {
        file_format_version: 2,
        is_single_layer_and_tiled: !multipart && parts[0].header.blocks.has_tiles(),
        has_long_names: parts.iter().any(OutputPart::has_long_names),
        has_deep_data: false,
        has_multiple_layers: multipart,
    };
    let mut head = magic_number::BYTES.to_vec();
    requirements.write(&mut head).map_err(failure)?;
    parts.iter().for_each(|part| attributes::write(&part.attributes, &mut head));
    head.extend(multipart.then_some(0));

    let mut tables =
        memory::zeroed(parts.iter().map(|part| 8 * part.header.chunk_count as u64).sum::<u64>())?;
    sink.write_all(&head)?;
    sink.write_all(&tables)?;
    let mut position = (head.len() + tables.len()) as u64;
    let mut unfilled = tables.as_chunks_mut().0;
    for (index, part) in parts.iter().enumerate() {
        let table;
        (table, unfilled) = unfilled.split_at_mut(part.header.chunk_count);
        part.compress(bands, index, |chunk, compressed| {
            let label = chunk.label(&part.header, multipart.then_some(index));
            table[chunk.index] = position.to_le_bytes();
            for bytes in [&label[..], &(compressed.len() as u32).to_le_bytes(), compressed] {
                sink.write_all(bytes)?;
                position += bytes.len() as u64;
            }
            Ok(())
        })
        .await?;
    }
    sink.seek(SeekFrom::Start(head.len() as u64))?;
    Ok(sink.write_all(&tables)?)
}

/// The least window around the data windows of all parts, for a level that has no display window.
fn cover(outputs: &[OutputImage]) -> IntegerBounds {
    let data_window = |OutputImage { image, .. }: &OutputImage| match image.extras::<ExrHeader>() {
        Some(original) => {
            IntegerBounds::new(original.parsed.own_attributes.layer_position, size_of_image(image))
        }
        _ => IntegerBounds::from_dimensions(size_of_image(image)),
    };
    let union = |a: IntegerBounds, b: IntegerBounds| {
        let (start, end) = (a.position.min(b.position), a.end().max(b.end()));
        IntegerBounds::new(
            start,
            (end.0.abs_diff(start.0) as usize, end.1.abs_diff(start.1) as usize),
        )
    };
    outputs.iter().map(data_window).reduce(union).unwrap_or_default()
}

impl OutputPart {
    /// Lays out one of `count` parts. `cover` is the window around all of them.
    fn new(
        image: &Image,
        cover: IntegerBounds,
        count: usize,
        job: &Job,
        notices: &mut Notices,
    ) -> Result<Self> {
        let original = image.extras::<ExrHeader>();
        let mut header =
            original.map_or_else(|| new_header(image), |original| original.parsed.clone());

        let describe = |index: usize| {
            let channel = &image.channels[index];
            let sample_type = match channel.sample {
                Sample::Float(Format::F16) => SampleType::F16,
                Sample::Float(_) => SampleType::F32,
                _ => SampleType::U32,
            };
            match original {
                Some(original) => ChannelDescription {
                    sample_type,
                    ..original.parsed.channels.list[channel.index].clone()
                },
                _ => ChannelDescription::new(
                    Text::from_slice_unchecked(channel.name.as_bytes()),
                    sample_type,
                    false,
                ),
            }
        };
        let mut order: Vec<usize> = (0..image.channels.len()).collect();
        order.sort_by_cached_key(|&index| describe(index).name.as_slice().to_vec());
        header.channels = ChannelList::new(order.iter().map(|&index| describe(index)).collect());

        let mut layout = header.blocks;
        if let (BlockDescription::Tiles(tiles), Some(level)) = (&mut layout, image.edits.level) {
            tiles.level_mode = LevelMode::Singular;
            if level > 0 {
                header.layer_size = size_of_image(image);
                header.shared_attributes.display_window = cover;
            }
        }
        if image.edits.size {
            // The display window's contents have been resized, and now fill both windows.
            if let BlockDescription::Tiles(tiles) = &mut layout {
                tiles.level_mode = LevelMode::Singular;
            }
            header.layer_size = size_of_image(image);
            header.own_attributes.layer_position = Vec2(0, 0);
            header.shared_attributes.display_window =
                IntegerBounds::from_dimensions(header.layer_size);
        }
        if let Some(display) = image.display.filter(|_| image.edits.flip) {
            let top = i64::from(header.shared_attributes.display_window.position.y()) - display.y;
            header.own_attributes.layer_position.1 = i32::try_from(top)
                .ok()
                .filter(|top| top.unsigned_abs() < 1 << 29)
                .ok_or_else(|| {
                    Error::unsupported(message!(
                        "its data window lies too far out for ",
                        Setting::Flip
                    ))
                })?;
        }
        let compression = match job.compression.map(ExrCompression::codec) {
            Some(chosen) => chosen,
            None if header.compression.may_loose_data() => {
                notices.warn(
                    NoticeKind::LayoutChanged,
                    format!(
                        "its lossy {} becomes ZIP, so that nothing is lost twice",
                        header.compression
                    ),
                );
                Compression::ZIP16
            }
            None => header.compression,
        };
        let line_order = header.line_order;
        let header = header.with_encoding(compression, layout, line_order);

        let mut bytes = Vec::new();
        header.write(&mut bytes).map_err(failure)?;
        let mut attributes =
            attributes::read(&mut &bytes[..], 0, &mut { memory::Budget::UNLIMITED })?;
        if let Some(original) = original {
            let updated = |old: &Attribute| {
                let new = attributes
                    .iter()
                    .find(|new| new.name == old.name && attributes::is_structural(&old.name));
                new.unwrap_or(old).clone()
            };
            attributes = original.attributes.iter().map(updated).collect();
            if count == 1 {
                meaning::inherit(&mut attributes, &original.shared, image);
            }
            meaning::remove_stale(&mut attributes, image, compression, job, notices);
        }
        Ok(Self { header, attributes, order })
    }

    fn has_long_names(&self) -> bool {
        let channels = self.header.channels.list.iter().map(|channel| channel.name.as_slice());
        let attributes =
            self.attributes.iter().flat_map(|attribute| [&attribute.name[..], &attribute.kind]);
        channels.chain(attributes).any(|name| name.len() > SHORT_NAME)
    }

    /// Hands each compressed chunk of the output's image `index` to `store`, in the file's order.
    async fn compress(
        &self,
        bands: &mut Bands<'_>,
        index: usize,
        mut store: impl FnMut(&Chunk, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let (header, image) = (&self.header, &bands.outputs[index].image);
        let budget = bands.context.budget;
        let upward = header.line_order == LineOrder::Decreasing;
        for (level, extent) in image.levels.iter().enumerate() {
            let surface = Surface { image: index, level, slice: 0 };
            let mut ranges = bands.split(surface, header.max_block_pixel_size().height() as u32);
            if upward {
                ranges.reverse();
            }
            for rows in ranges {
                let mut chunks = chunks(header, image, level, &rows);
                if upward {
                    chunks.sort_by_key(|chunk| Reverse(chunk.bounds.position.y()));
                }
                let planes = bands.read(surface, rows.clone()).await?;
                if matches!(header.compression, Compression::RLE | Compression::PIZ) {
                    budget
                        .has_room(4 * planes.iter().map(|plane| plane.len() as u64).sum::<u64>())?;
                }
                let compressed = parallel::map(budget.threads, &chunks, |chunk| {
                    let mut pixels =
                        memory::zeroed(chunk.bounds.size.area() as u64 * image.pixel_bytes())?;
                    chunk.lines(header, extent.width, &rows, |channel, in_chunk, in_plane| {
                        pixels[in_chunk].copy_from_slice(&planes[self.order[channel]][in_plane]);
                    });
                    codec::compress(header, chunk.bounds, pixels)
                });
                chunks
                    .iter()
                    .zip(compressed)
                    .try_for_each(|(chunk, compressed)| store(chunk, &compressed?))?;
            }
        }
        Ok(())
    }
}

fn size_of_image(image: &Image) -> Vec2<usize> {
    Vec2(image.levels[0].width as usize, image.levels[0].height as usize)
}

/// The header of an image from another format, without its channels. Only tiles can have levels.
fn new_header(image: &Image) -> Header {
    let tiles = TileDescription {
        tile_size: Vec2(64, 64),
        level_mode: LevelMode::MipMap,
        rounding_mode: RoundingMode::Down,
    };
    let layout = if image.levels.len() > 1 {
        BlockDescription::Tiles(tiles)
    } else {
        BlockDescription::ScanLines
    };
    let mut header = Header::new(Text::default(), size_of_image(image), Default::default())
        .with_encoding(Compression::ZIP16, layout, LineOrder::Increasing);
    header.own_attributes.layer_name = None;

    let primaries = image.meaning.primaries;
    let measured = primaries.chromaticities().filter(|_| !primaries.are_default());
    header.shared_attributes.pixel_aspect = image.meaning.pixel_aspect;
    header.shared_attributes.chromaticities = measured.map(|measured| {
        let [red, green, blue, white] =
            bytemuck::cast::<_, [[f32; 2]; 4]>(measured).map(|[x, y]| Vec2(x, y));
        Chromaticities { red, green, blue, white }
    });
    header
}
