//! The way from one place to another where either may be a texture or the host. No kernel can bind
//! those, so their values pass through a staging buffer, a band at a time.

use super::Gpu;
use super::dispatch::{Batch, Windows, parts};
use super::plan::{Grid, VECTOR};
use super::resident::Stage;
use super::texture::{RowCopy, Surface};
use crate::spec::{Counting, Options, Result, Side};

/// Where values come from, or go.
pub(super) enum End {
    /// A buffer of the caller's, which the kernel binds.
    Buffer(wgpu::Buffer, Grid),
    Texture(Surface),
    /// A packed slice. Whoever lends the staging buffer fills or reads it.
    Host(Grid),
}

impl End {
    fn grid(&self) -> Grid {
        match self {
            Self::Buffer(_, grid) | Self::Host(grid) => *grid,
            Self::Texture(surface) => surface.staged,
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
}

impl Route {
    /// Cuts the way into bands that stage about `most` bytes on a side. The first is the largest.
    pub async fn bands(
        &self,
        gpu: &Gpu,
        most: u64,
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
        let step = steps[0].max(steps[1]).max(1);
        let room = most.max(step).min(gpu.shared.limits.max_buffer_size / VECTOR * VECTOR);
        if room < step {
            return Err(gpu.limits_too_small());
        }

        let whole = self.source.grid();
        let mut bands = Vec::new();
        for (first, count) in parts(if in_rows { whole.rows } else { whole.row.count }, room / step)
        {
            let part =
                if in_rows { Part::Rows(first, count) } else { Part::Elements(first, count) };
            let [source, target] = ends.map(|end| end.bound(part));
            let windows = gpu.windows(source, target, options, counting).await?;
            bands.push(Band { part, windows, staged: steps.map(|step| count * step) });
        }
        Ok(bands)
    }

    /// The commands of one band, with a buffer of `staging` for the source and one for the target.
    pub fn stage(
        &self,
        band: &Band,
        staging: [&wgpu::Buffer; 2],
        bind: impl FnOnce(Windows, [&wgpu::Buffer; 2]) -> Result<Batch>,
    ) -> Result<Stage> {
        let ends = [(&self.source, staging[0]), (&self.target, staging[1])];
        let buffers = ends.map(|(end, staging)| match end {
            End::Buffer(buffer, _) => buffer,
            _ => staging,
        });
        let [from_texture, to_texture] = ends.map(|(end, staging)| match (end, band.part) {
            (End::Texture(surface), Part::Rows(first, rows)) => {
                Some(RowCopy { surface: surface.clone(), buffer: staging.clone(), first, rows })
            }
            _ => None,
        });
        let convert = bind(band.windows.clone(), buffers)?;
        Ok(Stage { from_texture, set_aside: None, convert, to_texture })
    }
}
