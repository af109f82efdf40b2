//! The way from one place to another where either may be a texture or the host. No kernel can bind
//! those, so their values pass through a staging buffer, a band at a time.

use super::Gpu;
use super::bc6h::Encoder;
use super::dispatch::{Batch, Windows, parts};
use super::kernel::STAMP;
use super::plan::{Grid, VECTOR};
use super::resident::Stage;
use super::texture::{RowCopy, Surface};
use crate::spec::{Counting, Format, Options, Picture, Result, Side};

/// Where values come from, or go.
pub(super) enum End {
    /// A buffer of the caller's, which the kernel binds.
    Buffer(wgpu::Buffer, Grid),
    Texture(Surface),
    /// A packed slice. Whoever lends the staging buffer fills or reads it.
    Host(Grid),
}

impl End {
    /// What a kernel reads or writes here. For BC6H, that is the halves that are to be encoded.
    fn grid(&self) -> Grid {
        match self {
            Self::Buffer(_, grid) | Self::Host(grid) => *grid,
            Self::Texture(surface) if surface.is_compressed() => {
                let [width, rows] = surface.size.map(u64::from);
                let row = Side::packed(Format::F16, 4, width);
                Grid { row, rows, pitch: row.bytes().end }
            }
            Self::Texture(surface) => surface.staged,
        }
    }

    fn channels(&self) -> u32 {
        match self {
            Self::Buffer(_, grid) | Self::Host(grid) => grid.row.channels(),
            Self::Texture(surface) => surface.channels(),
        }
    }

    fn is_staged(&self) -> bool {
        !matches!(self, Self::Buffer(..))
    }

    /// Where the kernel finds `part`: in a staging buffer, at its start.
    fn bound(&self, part: Part) -> Grid {
        let grid = part.of(self.grid());
        if self.is_staged() { Grid { row: Side { offset: 0, ..grid.row }, ..grid } } else { grid }
    }
}

/// Some rows of an image, or some elements of a layout: the first, and how many.
#[derive(Clone, Copy)]
pub(super) enum Part {
    Rows(u64, u64),
    Elements(u64, u64),
}

impl Part {
    pub fn of(self, grid: Grid) -> Grid {
        match self {
            Self::Rows(first, count) => grid.band(first, count),
            Self::Elements(first, count) => grid.columns(first, count),
        }
    }
}

/// As much as is staged at a time.
pub(super) struct Band {
    pub part: Part,
    pub windows: Windows,
    /// The bytes of staging that the source and the target need.
    pub staged: [u64; 2],
}

/// Two ends with as many rows and elements.
pub(super) struct Route {
    pub source: End,
    pub target: End,
    /// About the most bytes that a band stages on a side.
    most: u64,
    /// For a target of BC6H: the encoder, and room for a band's halves.
    encoder: Option<(Encoder, wgpu::Buffer)>,
}

impl Route {
    pub async fn new(gpu: &Gpu, source: End, target: End, mut most: u64) -> Result<Self> {
        let mut encoder = None;
        if matches!(&target, End::Texture(surface) if surface.is_compressed()) {
            let halves = target.grid();
            let bytes = Encoder::rows_at_a_time(gpu, halves.row.count)? * halves.pitch;
            most = most.min(bytes);
            let room = gpu.scratch(bytes.min(halves.bytes().end)).await?;
            encoder = Some((Encoder::of(gpu).await?, room));
        }
        Ok(Self { source, target, most, encoder })
    }

    /// Cuts the way into bands. The first is the largest.
    pub async fn bands(
        &self,
        gpu: &Gpu,
        options: &Options,
        counting: Counting,
    ) -> Result<Vec<Band>> {
        let ends = [&self.source, &self.target];
        let in_rows = ends.iter().any(|end| matches!(end, End::Texture(_)));
        let steps = ends.map(|end| match end.grid() {
            _ if !end.is_staged() => 0,
            grid if in_rows => grid.pitch,
            grid => grid.row.stride,
        });
        let together = if self.encoder.is_some() { Picture::BLOCK_SIDE as u64 } else { 1 };
        let step = steps[0].max(steps[1]).max(1) * together;
        let room = self.most.max(step).min(gpu.shared.limits.max_buffer_size / VECTOR * VECTOR);
        if room < step {
            return Err(gpu.limits_too_small());
        }

        let whole = self.source.grid();
        let mut bands = Vec::new();
        let total = if in_rows { whole.rows } else { whole.row.count };
        for (first, count) in parts(total, room / step * together) {
            let part =
                if in_rows { Part::Rows(first, count) } else { Part::Elements(first, count) };
            let [mut source, target] = ends.map(|end| end.bound(part));
            // The kernel steps over an alpha that the target has no place for.
            source.row.components = source.row.components.min(self.target.channels());
            let windows = gpu.windows(source, target, options, counting).await?;
            let mut staged = steps.map(|step| count * step);
            if let End::Texture(surface) = &self.target {
                staged[1] = count.div_ceil(together) * surface.staged.pitch;
            }
            bands.push(Band { part, windows, staged });
        }
        Ok(bands)
    }

    /// The commands of one band, with a buffer of `staging` for the source and one for the target.
    pub fn stage(
        &self,
        gpu: &Gpu,
        band: &Band,
        staging: [&wgpu::Buffer; 2],
        bind: impl FnOnce(Windows, [&wgpu::Buffer; 2]) -> Result<Batch>,
    ) -> Result<Stage> {
        let ends = [(&self.source, staging[0]), (&self.target, staging[1])];
        let mut buffers = ends.map(|(end, staging)| match end {
            End::Buffer(buffer, _) => buffer,
            _ => staging,
        });
        let [from_texture, to_texture] = ends.map(|(end, staging)| match (end, band.part) {
            (End::Texture(surface), Part::Rows(first, rows)) => {
                let side = if surface.is_compressed() { Picture::BLOCK_SIDE as u64 } else { 1 };
                let (first, rows) = (first / side, rows.div_ceil(side));
                Some(RowCopy { surface: surface.clone(), buffer: staging.clone(), first, rows })
            }
            _ => None,
        });
        let mut encode = None;
        if let (Some((encoder, halves)), End::Texture(surface)) = (&self.encoder, &self.target) {
            let Grid { row, rows, .. } = band.part.of(self.target.grid());
            let picture = Picture { width: row.count as usize, height: rows as usize };
            let unread = gpu.buffer("halfpipe stamp", 4, wgpu::BufferUsages::STORAGE);
            let bound = [halves, buffers[1], &unread];
            encode = Some(encoder.bind(gpu, picture, surface.staged.pitch, bound, STAMP)?);
            buffers[1] = halves;
        }
        let convert = bind(band.windows.clone(), buffers)?;
        Ok(Stage { from_texture, set_aside: None, convert, encode, to_texture })
    }
}
