//! Reads OpenEXR.

use std::sync::Mutex;

use exr::compression::Compression;
use exr::meta::header::Header;

use super::attributes::{Attribute, ExrHeader, find};
use super::chunks::{Chunk, chunks};
use super::offsets::{ChunkKind, OffsetTable};
use super::{codec, header, meaning};
use crate::files::input::InputFile;
use crate::files::memory::Budget;
use crate::files::notice::{NoticeKind, Notices};
use crate::parallel::{self, lock};
use crate::spec::{Error, ErrorKind, Format, Result};
use crate::texture::{Extent, Image, Pixels, RowRequest, RowSource};

pub(in crate::files::images) fn open(
    source: InputFile,
    budget: &mut Budget,
    notices: &mut Notices,
) -> Result<RowSource<'static>> {
    let (parts, requirements, offset) = header::read(&source, budget)?;
    let multipart = requirements.has_multiple_layers;
    let (several, shared) = (parts.len() > 1, meaning::shared(&parts));
    let id_layers = meaning::cryptomatte_layers(&shared);
    let (mut images, mut headers, mut layouts) = (Vec::new(), Vec::new(), Vec::new());
    let mut unclaimed = source.length;
    for attributes in parts {
        let described = header::parse(&attributes, requirements).and_then(|parsed| {
            let header = ExrHeader {
                parsed: parsed.clone(),
                attributes: attributes.clone(),
                shared: shared.clone(),
            };
            Ok((header::describe(header, &id_layers)?, parsed))
        });
        let (image, parsed) = match described {
            Err(error) if several && error.kind() == ErrorKind::Unsupported => {
                let (image, count) = unread(&attributes, &error).ok_or(error)?;
                layouts.push((count, ChunkKind::of(&attributes)));
                images.push(image);
                headers.push(None);
                continue;
            }
            described => described?,
        };
        let least = image.bytes() / codec::ratio(parsed.compression);
        unclaimed = unclaimed.checked_sub(least).ok_or_else(|| {
            Error::damaged(
                "is cut short or damaged: it claims more pixels than a file of its size can hold",
            )
        })?;
        layouts.push((
            parsed.chunk_count,
            ChunkKind { tiled: parsed.blocks.has_tiles(), deep: false },
        ));
        images.push(image);
        headers.push(Some(parsed));
    }
    let table = OffsetTable::read(&source, offset, &layouts, multipart)?;
    if let OffsetTable::Rebuilt(_) = table {
        notices.warn(
            NoticeKind::DoubtfulInput,
            "its table of blocks was not filled in, and is rebuilt from the blocks: \
             check that the program which wrote it had finished",
        );
    }
    let pixels = ExrPixels { source, headers, table, multipart, budget: *budget };
    Ok(RowSource::new(images, pixels))
}

/// A placeholder for a part that cannot be read, and the number of its chunks.
fn unread(attributes: &[Attribute], why: &Error) -> Option<(Image, usize)> {
    let count = u32::from_le_bytes(find(attributes, "chunkCount")?.try_into().ok()?);
    let image = Image {
        name: find(attributes, "name").map(|name| String::from_utf8_lossy(name).into()),
        refusal: Some(why.to_string()),
        ..Image::new(&[], Format::F32, Extent { width: 1, height: 1, depth: 1 })
    };
    Some((image, count as usize))
}

struct ExrPixels {
    source: InputFile,
    /// A header for each part, or `None` for a part that cannot be read.
    headers: Vec<Option<Header>>,
    table: OffsetTable,
    multipart: bool,
    budget: Budget,
}

impl ExrPixels {
    fn compressed(&self, part: usize, header: &Header, chunk: &Chunk) -> Result<Vec<u8>> {
        let misplaced = || {
            Error::damaged(
                "is incomplete or damaged: a block of pixels is missing, or not where its table says",
            )
        };
        let label = chunk.label(header, self.multipart.then_some(part));
        let offset = self.table.offset(part, chunk.index, &label).ok_or_else(misplaced)?;
        let start = self.source.read(offset, label.len() as u64 + 4, "a block of pixels")?;
        let size =
            start.strip_prefix(&label[..]).and_then(<[u8]>::first_chunk).ok_or_else(misplaced)?;
        let size = u32::from_le_bytes(*size);
        // No codec's worst case comes near twice the pixels and a table.
        if size as usize
            > 2 * chunk.bounds.size.area() * header.channels.bytes_per_pixel + (1 << 16)
        {
            return Err(misplaced());
        }
        self.source.read(offset + start.len() as u64, size.into(), "a block of pixels")
    }
}

impl Pixels for ExrPixels {
    fn read(&mut self, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { image, surface, rows, planes } = wanted;
        let unread = || Error::unsupported(image.refusal.clone().unwrap_or_default());
        let header = self.headers[surface.image].as_ref().ok_or_else(unread)?;
        let chunks = chunks(header, image, surface.level, &rows);
        if !matches!(header.compression, Compression::ZIP1 | Compression::ZIP16) {
            let pixels: usize = chunks.iter().map(|chunk| chunk.bounds.size.area()).sum();
            self.budget.has_room(4 * pixels as u64 * image.pixel_bytes())?;
        }
        // A thread takes a chunk all the way into the planes, while it is in that core's cache.
        // The file has one position, so only one thread may read it at a time.
        let (file, planes) = (Mutex::new(&*self), Mutex::new(planes));
        let width = image.levels[surface.level].width;
        let read = parallel::map(self.budget.threads, &chunks, |chunk| {
            let compressed = lock(&file).compressed(surface.image, header, chunk)?;
            let pixels = codec::decompress(header, chunk.bounds, compressed)?;
            let planes = &mut **lock(&planes);
            chunk.lines(header, width, &rows, |channel, in_chunk, in_plane| {
                planes[channel][in_plane].copy_from_slice(&pixels[in_chunk]);
            });
            Ok(())
        });
        read.into_iter().collect()
    }
}
