//! Conversions in which either end may be a texture or the host. No kernel can bind those, so their
//! values pass through a staging buffer, a band at a time.

use std::sync::Arc;

use super::Gpu;
use super::commands::Command;
use super::kernels::bc6h::Bc6h;
use super::kernels::{Kernel, STAMP};
use super::limits::split;
use super::pipeline::Pipeline;
use super::plan::Plan;
use super::region::Region;
use super::texture::{CheckedSlice, RowCopy};
use crate::spec::{Bc6hGrid, Counting, Options, Result, Side};

/// The source or the target of a conversion.
#[derive(Clone)]
pub(super) enum Endpoint {
    /// A buffer of the caller's, which the kernel binds.
    Buffer(wgpu::Buffer, Region),
    Texture(CheckedSlice),
    /// A contiguous slice. The owner of the staging buffer fills or reads it.
    Host(Region),
}

impl Endpoint {
    /// What a kernel reads or writes here. For BC6H, that is the halves that are to be encoded.
    pub fn region(&self) -> Region {
        match self {
            Self::Buffer(_, region) | Self::Host(region) => *region,
            Self::Texture(slice) if slice.is_bc6h() => {
                let [width, rows] = slice.size.map(u64::from);
                Region::contiguous(Side::contiguous(Bc6hGrid::FORMAT, 4, width), rows)
            }
            Self::Texture(slice) => slice.staged,
        }
    }

    fn channels(&self) -> u32 {
        match self {
            Self::Buffer(_, region) | Self::Host(region) => region.row.channels(),
            Self::Texture(slice) => slice.channels(),
        }
    }

    /// The height of one block of the encoding, in texels.
    fn block_height(&self) -> u64 {
        match self {
            Self::Buffer(..) | Self::Host(_) => 1,
            Self::Texture(slice) => slice.staged.row.encoding.block().extent[1] as u64,
        }
    }

    fn is_staged(&self) -> bool {
        !matches!(self, Self::Buffer(..))
    }

    /// The region that the kernel binds for `range`. A staged band starts at byte 0 of its buffer.
    fn bound(&self, range: BandRange) -> Region {
        let region = range.of(self.region());
        if self.is_staged() {
            Region { row: Side { offset: 0, ..region.row }, ..region }
        } else {
            region
        }
    }
}

/// The rows of an image, or the elements of a layout, that one band covers: the first, and the
/// count.
#[derive(Clone, Copy)]
pub(super) enum BandRange {
    Rows(u64, u64),
    Elements(u64, u64),
}

impl BandRange {
    pub fn of(self, region: Region) -> Region {
        match self {
            Self::Rows(first, count) => region.band(first, count),
            Self::Elements(first, count) => region.columns(first, count),
        }
    }
}

/// The share of a conversion that fits the staging buffers.
pub(super) struct Band {
    pub range: BandRange,
    pub plan: Plan,
    /// The bytes of staging that the source and the target need.
    pub staged: [u64; 2],
}

/// A source and a target that have the same number of rows and elements.
pub(super) struct Route {
    pub source: Endpoint,
    pub target: Endpoint,
    /// The bytes that one band may stage for each side, unless a single row needs more.
    max_staged: u64,
    /// For a target of BC6H: the encoder, and room for a band's halves.
    encoder: Option<(Arc<Pipeline>, wgpu::Buffer)>,
}

impl Route {
    pub async fn new(
        gpu: &Gpu,
        source: Endpoint,
        target: Endpoint,
        mut max_staged: u64,
    ) -> Result<Self> {
        let mut encoder = None;
        if matches!(&target, Endpoint::Texture(slice) if slice.is_bc6h()) {
            let halves = target.region();
            let rows = Bc6h::rows_at_a_time(gpu.limits(), halves.row.count);
            let bytes = rows.ok_or_else(|| gpu.limits_too_small())? * halves.pitch;
            max_staged = max_staged.min(bytes);
            let room = gpu.scratch(bytes.min(halves.bytes().end)).await?;
            encoder = Some((gpu.pipeline(Kernel::Bc6h).await?, room));
        }
        Ok(Self { source, target, max_staged, encoder })
    }

    /// Splits the conversion into bands that fit the staging buffers. The first is the largest.
    pub async fn bands(
        &self,
        gpu: &Gpu,
        options: &Options,
        counting: Counting,
    ) -> Result<Vec<Band>> {
        let ends = [&self.source, &self.target];
        let in_rows = ends.iter().any(|end| matches!(end, Endpoint::Texture(_)));
        let steps = ends.map(|end| match end.region() {
            _ if !end.is_staged() => 0,
            region if in_rows => region.pitch,
            region => region.row.stride,
        });
        let block_height = self.target.block_height();
        let step = steps[0].max(steps[1]).max(1) * block_height;
        let room = self.max_staged.max(step).min(gpu.limits().max_buffer);
        if room < step {
            return Err(gpu.limits_too_small());
        }

        let whole = self.source.region();
        let mut bands = Vec::new();
        let total = if in_rows { whole.rows } else { whole.row.count };
        for (first, count) in split(total, room / step * block_height) {
            let range = if in_rows {
                BandRange::Rows(first, count)
            } else {
                BandRange::Elements(first, count)
            };
            let [mut source, target] = ends.map(|end| end.bound(range));
            // If the target has no alpha, the kernel skips the source's.
            source.row.components = source.row.components.min(self.target.channels());
            let plan = gpu.plan(source, target, options, counting).await?;
            let mut staged = steps.map(|step| count * step);
            if let Endpoint::Texture(slice) = &self.target {
                staged[1] = count.div_ceil(block_height) * slice.staged.pitch;
            }
            bands.push(Band { range, plan, staged });
        }
        Ok(bands)
    }

    /// The commands of one band, with a buffer of `staging` for the source and one for the target.
    /// `convert` binds the band's plan to the input and the output that it is given.
    pub fn commands(
        &self,
        gpu: &Gpu,
        band: &Band,
        staging: [&wgpu::Buffer; 2],
        convert: impl FnOnce([&wgpu::Buffer; 2]) -> Result<Vec<Command>>,
    ) -> Result<Vec<Command>> {
        let ends = [(&self.source, staging[0]), (&self.target, staging[1])];
        let mut buffers = ends.map(|(end, staging)| match end {
            Endpoint::Buffer(buffer, _) => buffer,
            _ => staging,
        });
        let [from_texture, to_texture] = ends.map(|(end, staging)| match (end, band.range) {
            (Endpoint::Texture(slice), BandRange::Rows(first, rows)) => {
                let side = end.block_height();
                let (first, rows) = (first / side, rows.div_ceil(side));
                Some(RowCopy { first, rows, ..RowCopy::whole(slice.clone(), staging, 0) })
            }
            _ => None,
        });
        let mut encode = None;
        if let (Some((encoder, halves)), Endpoint::Texture(slice)) = (&self.encoder, &self.target) {
            let Region { row, rows, .. } = band.range.of(self.target.region());
            let picture = Bc6hGrid { width: row.count as usize, height: rows as usize };
            let unread = gpu.buffer("halfpipe stamp", 4, wgpu::BufferUsages::STORAGE);
            let dispatch = Bc6h::dispatch(picture, slice.staged.pitch, STAMP);
            let bound = [("input", halves), ("output", buffers[1]), ("ran", &unread)];
            encode = Some(encoder.bind(gpu, &dispatch, &bound)?);
            buffers[1] = halves;
        }
        let read = from_texture.map(Command::ReadRows).into_iter();
        Ok(read
            .chain(convert(buffers)?)
            .chain(encode)
            .chain(to_texture.map(Command::WriteRows))
            .collect())
    }
}
