//! Reads TIFF, a band of rows at a time.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::ops::Range;

use super::codec::Codec;
use super::meaning::TiffExtras;
use super::page::Page;
use super::pages;
use crate::files::input::InputFile;
use crate::files::memory::{self, Budget};
use crate::files::notice::Notices;
use crate::files::scratch::Scratch;
use crate::parallel;
use crate::spec::{Error, Result, Setting, message};
use crate::texture::{Image, Pixels, RowRequest, RowSource, deinterleave};

/// A compressed chunk can only be decoded from its start. If one chunk, or one row of them, is
/// larger than this, the page is decompressed into a temporary file and read from there.
const LARGEST_CHUNK: u64 = 4 << 20;
const LARGEST_ROW_OF_CHUNKS: u64 = 64 << 20;

/// Pages that are alike are the layers of one image, unless the job picks one `by_part`.
pub(in crate::files::images) fn open(
    source: InputFile,
    by_part: bool,
    takes_all_parts: bool,
    budget: Budget,
    notices: &mut Notices,
) -> Result<RowSource<'static>> {
    let mut pages = pages::read_all(&source, notices)?;
    for page in pages.iter_mut().filter(|page| page.codec != Codec::None && !page.is_spooled()) {
        page.image.block_rows = page.chunk_height;
    }
    let mut images: Vec<Image> = pages.iter().map(|page| page.image.clone()).collect();
    let are_alike = images.iter().all(|image| image.shape_in_words() == images[0].shape_in_words());
    if let count @ 2.. = images.len()
        && !by_part
        && (are_alike || !takes_all_parts)
    {
        if !are_alike {
            return Err(Error::unsupported(message!(
                "has {count} pages of different sizes or types: choose one, from 0, with ",
                Setting::Part
            )));
        }
        // The layers have one set of tags, so a page that has its own must not get the first one's.
        let first = images[0].extras::<TiffExtras>();
        let agrees = |tags: &TiffExtras| tags.tags.is_empty() || Some(tags) == first;
        if !images.iter().filter_map(Image::extras).all(agrees) {
            images[0].extras = None;
        }
        images.truncate(1);
        images[0].layers = Some(count as u32);
    }
    Ok(RowSource::new(images, Pages { source, pages, budget, spool: None }))
}

impl Page {
    fn is_spooled(&self) -> bool {
        let row_of_chunks = self.image.row_bytes(0) * u64::from(self.chunk_height);
        self.codec != Codec::None
            && (self.chunk_bytes() > LARGEST_CHUNK || row_of_chunks > LARGEST_ROW_OF_CHUNKS)
    }

    /// Decompresses the rows of the chunk `index` that lie in the picture.
    fn decompress(&self, index: usize, stored: impl BufRead, rows: &mut dyn Write) -> Result<()> {
        let damaged =
            || Error::damaged(format!("is damaged: strip or tile {index} does not unpack"));
        let failure = |error: io::Error| match error.raw_os_error() {
            Some(_) => error.into(),
            None => damaged(),
        };
        let (mut decoder, needed) = (self.codec.decoder(stored)?, self.needed_bytes(index));
        if io::copy(&mut decoder.by_ref().take(needed), rows).map_err(failure)? < needed {
            return Err(damaged());
        }
        // The checksum comes after any padding. LZW has none.
        if self.codec != Codec::Lzw {
            io::copy(&mut decoder.take(self.chunk_bytes()), &mut io::sink()).map_err(failure)?;
        }
        Ok(())
    }
}

/// The decompressed chunks of one page, each at its offset in a temporary file.
struct Spool {
    page: usize,
    source: InputFile,
    offsets: Vec<u64>,
}

struct Pages {
    source: InputFile,
    pages: Vec<Page>,
    budget: Budget,
    spool: Option<Spool>,
}

impl Pages {
    fn make_spool(&self, page_index: usize) -> Result<Spool> {
        let page = &self.pages[page_index];
        let mut file = io::BufWriter::with_capacity(1 << 20, Scratch::new()?);
        let (mut offsets, mut length) = (Vec::new(), 0);
        for (index, &(offset, size)) in page.chunks.iter().enumerate() {
            page.decompress(index, BufReader::new(self.source.at(offset)?.take(size)), &mut file)?;
            offsets.push(length);
            length += page.needed_bytes(index);
        }
        let file = file.into_inner().map_err(io::IntoInnerError::into_error)?.0;
        Ok(Spool { page: page_index, source: InputFile::of_file(file, length), offsets })
    }

    /// The bytes that hold `rows` of chunk `index`, counted from the chunk's top, and whether they
    /// are a whole chunk that is still compressed.
    fn fetch(&self, page: &Page, index: usize, rows: &Range<u32>) -> Result<(Vec<u8>, bool)> {
        const WHAT: &str = "a strip or tile";
        let (offset, size) = page.chunks[index];
        let (source, offset) = match &self.spool {
            Some(spool) if page.is_spooled() => (&spool.source, spool.offsets[index]),
            _ if page.codec == Codec::None => (&self.source, offset),
            // No codec's worst case comes near twice the pixels.
            _ => {
                return Ok((
                    self.source.read(offset, size.min(2 * page.chunk_bytes() + 1024), WHAT)?,
                    true,
                ));
            }
        };
        let size = rows.len() as u64 * page.row_bytes();
        self.budget.allows(size)?;
        let start = offset + u64::from(rows.start) * page.row_bytes();
        Ok((source.read(start, size, WHAT)?, false))
    }
}

impl Pixels for Pages {
    fn read(&mut self, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { image, surface, rows, planes } = wanted;
        // A page is either an image or a layer, so one of the two is 0.
        let page_index = surface.image + surface.slice as usize;
        let is_ready = self.spool.as_ref().is_some_and(|spool| spool.page == page_index);
        if self.pages[page_index].is_spooled() && !is_ready {
            self.spool = Some(self.make_spool(page_index)?);
        }
        let page = &self.pages[page_index];
        let (coding, height) = (page.coding, page.chunk_height);
        let row_bytes = image.levels[0].width as usize * coding.size;

        // A task is one row of chunks, so the part of each plane that it fills is contiguous.
        let mut tasks = Vec::new();
        for (plane_index, planes) in planes.chunks_mut(coding.samples).enumerate() {
            let mut unfilled: Vec<&mut [u8]> =
                planes.iter_mut().map(|plane| &mut plane[..]).collect();
            for chunk_row in rows.start / height..rows.end.div_ceil(height) {
                let top = chunk_row * height;
                let rows = rows.start.saturating_sub(top)..height.min(rows.end - top);
                let first = (plane_index * page.rows() + chunk_row as usize) * page.columns();
                let fetch = |index| self.fetch(page, index, &rows);
                let chunks =
                    (first..first + page.columns()).map(fetch).collect::<Result<Vec<_>>>()?;
                let targets = unfilled
                    .iter_mut()
                    .filter_map(|plane| plane.split_off_mut(..rows.len() * row_bytes));
                tasks.push((first, rows.clone(), chunks, targets.collect::<Vec<_>>()));
            }
        }
        let filled =
            parallel::map(self.budget.threads, tasks, |(first, rows, chunks, mut targets)| {
                let stored_row = page.row_bytes() as usize;
                let (mut spare, mut line) = (Vec::new(), vec![Vec::new(); coding.samples]);
                for (column, (mut bytes, is_compressed)) in chunks.into_iter().enumerate() {
                    let mut start = 0;
                    if is_compressed {
                        let mut whole = memory::zeroed(page.needed_bytes(first + column))?;
                        page.decompress(first + column, &bytes[..], &mut &mut whole[..])?;
                        (bytes, start) = (whole, rows.start as usize * stored_row);
                    }
                    let left = column * page.chunk_width as usize * coding.size;
                    let length = (stored_row / coding.samples).min(row_bytes - left);
                    line.iter_mut().for_each(|samples| samples.resize(length, 0));
                    for (y, row) in
                        bytes[start..].chunks_exact_mut(stored_row).take(rows.len()).enumerate()
                    {
                        coding.decode(row, &mut spare);
                        deinterleave(row, coding.size, &mut line);
                        for (target, samples) in targets.iter_mut().zip(&line) {
                            target[y * row_bytes + left..][..length].copy_from_slice(samples);
                        }
                    }
                }
                Ok(())
            });
        filled.into_iter().collect()
    }
}
