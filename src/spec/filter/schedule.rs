//! Splits a filter's work into steps of bounded size, in one order for the host and for a GPU.
//!
//! Each pass has one buffer for its source. To make some rows of a pass, the earlier passes first
//! fill that buffer with the rows that those need. So no image but the result is ever held whole.

use std::ops::Range;

use super::{Filtering, Pass, Precision, Samples, Slab};

/// One call of the kernel. Before a step of pass 0, its source is loaded from the image.
#[derive(Clone, Debug)]
pub(crate) struct FilterStep {
    pub pass: usize,
    pub source: Slab,
    pub target: Slab,
    /// The row of the next pass's buffer at which the results start.
    pub first_row: usize,
}

impl FilterStep {
    /// The steps that make `wanted` of the last pass, and on the way all that it covers of the
    /// others. A row on the border between two steps can be made twice.
    ///
    /// A step of pass `n` reads and writes about `texels[n]` at most. It starts at a multiple of
    /// `row_unit` rows, and ends at one or at the image's last row.
    pub fn list(passes: &[Pass], wanted: &Slab, texels: &[usize], row_unit: usize) -> Vec<Self> {
        let mut steps = Self::fill(passes, wanted, texels, row_unit);
        // No pass reads the last one's results, so each step can overwrite those of the step before.
        let last = steps.iter_mut().filter(|step| step.pass + 1 == passes.len());
        last.for_each(|step| step.first_row = 0);
        steps
    }

    /// The rows that the buffer for the results of `pass` must have room for.
    pub fn rows_held(steps: &[Self], pass: usize) -> usize {
        let own = steps.iter().filter(|step| step.pass == pass);
        own.map(|step| step.first_row + step.target.row_count()).max().unwrap_or(0)
    }

    /// The steps that fill a buffer with `wanted` of the last of `passes`.
    fn fill(passes: &[Pass], wanted: &Slab, texels: &[usize], row_unit: usize) -> Vec<Self> {
        let Some((pass, earlier)) = passes.split_last() else { return Vec::new() };
        let mut steps = Vec::new();
        for target in pass.split(wanted, texels[earlier.len()], row_unit) {
            let source = pass.needs(&target, row_unit);
            steps.extend(Self::fill(earlier, &source, texels, row_unit));
            let first_row = wanted.index([target.slices.start, target.rows.start]);
            steps.push(Self { pass: earlier.len(), source, target, first_row });
        }
        steps
    }

    /// What the kernel is to do, in a chain whose source has these `samples`.
    pub fn filtering<'a>(&'a self, passes: &'a [Pass], samples: Samples) -> Filtering<'a> {
        Filtering {
            pass: &passes[self.pass],
            source: &self.source,
            target: &self.target,
            samples: if self.pass == 0 { samples } else { samples.means() },
            precision: Precision::of(samples.format),
        }
    }
}

impl Pass {
    /// The rows of the source that `target` reads, rounded outward to `row_unit`.
    fn needs(&self, target: &Slab, row_unit: usize) -> Slab {
        let slices_of = |slice: usize| {
            let (item, z) = (slice / self.to[2], slice % self.to[2]);
            let (depths, first) = (self.deep.sources(&(z..z + 1)), item * self.from[2]);
            first + depths.start..first + depths.end
        };
        let rows = self.down.sources(&target.rows);
        let end = rows.end.next_multiple_of(row_unit).min(self.from[1]);
        Slab {
            slices: slices_of(target.slices.start).start..slices_of(target.slices.end - 1).end,
            rows: rows.start / row_unit * row_unit..end,
        }
    }

    /// Splits `wanted` into groups of slices or, if one slice is too large, into bands of rows.
    fn split(&self, wanted: &Slab, texels: usize, row_unit: usize) -> Vec<Slab> {
        let shrink = |axis: usize| self.from[axis].div_ceil(self.to[axis]);
        let row_texels = (self.from[0] * shrink(1) * shrink(2)).max(self.to[0]);
        let rows = (texels / row_texels / row_unit).max(1) * row_unit;
        let slices = (rows / wanted.rows.len()).max(1);
        let chunks = |all: &Range<usize>, count: usize| {
            let end = all.end;
            all.clone().step_by(count).map(move |first| first..end.min(first + count))
        };
        let bands = |slices: Range<usize>| {
            chunks(&wanted.rows, rows).map(move |rows| Slab { slices: slices.clone(), rows })
        };
        chunks(&wanted.slices, slices).flat_map(bands).collect()
    }
}
