//! Rows on demand: what a reader gives, and what each step both takes and gives.

use std::collections::HashMap;
use std::ops::Range;

use super::{Context, Image, Sample, Surface, deinterleave};
use crate::spec::filter::{Planes, ReadSlab, Slab};
use crate::spec::future::{BoxFuture, SendUnlessWasm};
use crate::spec::{Packing, Result, memory};

/// The input bytes in a band, for each thread that decodes it.
pub(super) const BYTES_A_THREAD: u64 = 4 << 20;

/// The pixels of an input, which can be read without waiting for a GPU.
pub(crate) trait Pixels: Send {
    fn read(&mut self, wanted: RowRequest<'_>) -> Result<()>;
}

/// One level of pixels in memory, with their channels interleaved and no gaps.
pub(crate) struct Interleaved<B>(pub B);

impl<B: AsRef<[u8]> + Send> Pixels for Interleaved<B> {
    fn read(&mut self, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { image, surface, rows, planes } = wanted;
        let pixels = &self.0.as_ref()[image.byte_range(surface, rows)];
        deinterleave(pixels, image.channels[0].sample.size(), planes);
        Ok(())
    }
}

/// Asks for a plane for each channel of `image` to be filled with `rows`, little-endian and the top
/// row first. The planes have the right lengths. Blocks come in the whole rows that hold `rows`.
pub(crate) struct RowRequest<'a> {
    pub image: &'a Image,
    pub surface: Surface,
    pub rows: Range<u32>,
    pub planes: &'a mut Planes,
}

impl RowRequest<'_> {
    pub fn slab(&self) -> Slab {
        let (slice, Range { start, end }) = (self.surface.slice as usize, &self.rows);
        Slab { slices: slice..slice + 1, rows: *start as usize..*end as usize }
    }

    /// Copies the rows from `held`, whose planes hold the rows `all`.
    pub fn copy_from(self, held: &Planes, all: &Slab) {
        let first = all.index([self.surface.slice as usize, self.rows.start as usize]);
        for (plane, held) in self.planes.iter_mut().zip(held) {
            let (pitch, length) = (held.len() / all.row_count(), plane.len());
            plane.copy_from_slice(&held[first * pitch..][..length]);
        }
    }
}

/// The rows that a step has counted. Later steps can read a row more than once.
#[derive(Default)]
pub(crate) struct CountedRows(HashMap<Surface, Vec<bool>>);

impl CountedRows {
    /// For each row of `read`, whether this is the first time that it is read.
    pub fn add(&mut self, read: &RowRequest<'_>) -> Vec<bool> {
        let height = read.image.levels[read.surface.level].height as usize;
        let counted = self.0.entry(read.surface).or_insert_with(|| vec![false; height]);
        read.rows.clone().map(|y| !std::mem::replace(&mut counted[y as usize], true)).collect()
    }
}

/// The pixels of a step, which may wait for a GPU.
pub(crate) trait Rows: Send {
    fn read(
        &mut self,
        context: &mut Context<'_>,
        wanted: RowRequest<'_>,
    ) -> impl Future<Output = Result<()>> + SendUnlessWasm
    where
        Self: Sized;

    /// The blocks of unsigned BC6H that `rows` were decoded from, if no step has moved or changed them.
    fn blocks(&mut self, _: &Image, _: Surface, _rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        Ok(None)
    }

    /// The memory that the step itself needs to give `rows` rows of level 0 at a time.
    fn memory(&self, _rows: u64) -> u64 {
        0
    }
}

/// Lets [`Rows::read`] be called on a trait object.
trait DynRows: Rows {
    fn read_boxed<'a>(&'a mut self, _: &'a mut Context<'_>, _: RowRequest<'a>) -> BoxFuture<'a>;
}

impl<T: Rows> DynRows for T {
    fn read_boxed<'a>(
        &'a mut self,
        cx: &'a mut Context<'_>,
        rows: RowRequest<'a>,
    ) -> BoxFuture<'a> {
        Box::pin(self.read(cx, rows))
    }
}

impl<T: Pixels> Rows for T {
    async fn read(&mut self, _: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        Pixels::read(self, wanted)
    }

    fn blocks(&mut self, image: &Image, at: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        if image.channels[0].sample != Sample::Packed(Packing::Bc6h) {
            return Ok(None);
        }
        let bytes = image.stored_rows(rows.clone()).len() as u64 * image.row_bytes(at.level);
        let mut planes = vec![memory::zeroed(bytes)?];
        Pixels::read(self, RowRequest { image, surface: at, rows, planes: &mut planes })?;
        Ok(planes.pop())
    }
}

/// An input whose header has been read and checked, or what a step has made of one.
pub(crate) struct RowSource<'s> {
    pub images: Vec<Image>,
    rows: Box<dyn DynRows + 's>,
}

impl<'s> RowSource<'s> {
    pub fn new(images: Vec<Image>, rows: impl Rows + 's) -> Self {
        Self { images, rows: Box::new(rows) }
    }

    pub fn single(image: Image, rows: impl Rows + 's) -> Self {
        Self::new(vec![image], rows)
    }

    /// Makes `planes` one for each channel, holding `rows` of `surface`.
    pub async fn read(
        &mut self,
        context: &mut Context<'_>,
        surface: Surface,
        rows: Range<u32>,
        planes: &mut Planes,
    ) -> Result<()> {
        let image = &self.images[surface.image];
        let width = u64::from(image.stored(surface.level).width);
        let area = image.stored_rows(rows.clone()).len() as u64 * width;
        planes.resize(image.channels.len(), Vec::new());
        for (plane, channel) in planes.iter_mut().zip(&image.channels) {
            memory::resize(plane, area * channel.sample.size() as u64)?;
        }
        self.rows.read_boxed(context, RowRequest { image, surface, rows, planes }).await
    }

    /// See [`Rows::blocks`].
    pub fn blocks(&mut self, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        self.rows.blocks(&self.images[surface.image], surface, rows)
    }

    /// The memory that reading `rows` rows of level 0 at a time takes, their planes included.
    pub fn memory(&self, rows: u64) -> u64 {
        let image = &self.images[0];
        let planes = rows.min(image.all_rows()).saturating_mul(image.row_bytes(0));
        planes.saturating_add(self.rows.memory(rows))
    }

    /// Level 0, as the converter's filter and projection read it.
    pub fn slabs<'a>(&'a mut self, context: &'a mut Context<'_>) -> impl ReadSlab {
        Slabs { source: self, context }
    }
}

struct Slabs<'a, 's, 'c> {
    source: &'a mut RowSource<'s>,
    context: &'a mut Context<'c>,
}

impl ReadSlab for Slabs<'_, '_, '_> {
    fn read<'a>(&'a mut self, slab: &'a Slab, planes: &'a mut Planes) -> BoxFuture<'a> {
        Box::pin(async move {
            self.context.progress.check_cancelled()?;
            let rows = slab.rows.start as u32..slab.rows.end as u32;
            let mut further = Planes::new();
            for slice in slab.slices.clone() {
                let surface = Surface { slice: slice as u64, ..Surface::FIRST };
                let target = if slice == slab.slices.start { &mut *planes } else { &mut further };
                self.source.read(self.context, surface, rows.clone(), target).await?;
                for (plane, further) in planes.iter_mut().zip(&further) {
                    memory::reserve(plane, further.len() as u64)?;
                    plane.extend_from_slice(further);
                }
            }
            Ok(())
        })
    }
}
