//! Cuts a matrix of scaled floats into smaller ones, for threads, for a GPU and for streaming.

use std::ops::Range;

use super::ScaledLayout;

/// Consecutive values of a matrix that form a smaller matrix. A part either starts at the corner of
/// a block, or lies inside one block.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ScaledPart {
    /// The part's own layout.
    pub layout: ScaledLayout,
    /// The positions of its values in the whole matrix.
    pub values: Range<usize>,
    /// The bytes of its codes, among those of the whole matrix.
    pub codes: Range<usize>,
    /// The bytes of its scales. Parts of one block have the same scale.
    pub scales: Range<usize>,
}

impl ScaledPart {
    /// The bytes of its values, if each has this size.
    pub fn bytes(&self, size: usize) -> Range<usize> {
        self.values.start * size..self.values.end * size
    }
}

impl ScaledLayout {
    /// Cuts the matrix into bands of about `values`, in order. Each can be dequantised by itself.
    pub fn bands(&self, values: usize) -> impl Iterator<Item = ScaledPart> + use<> {
        let layout = Self { block: self.block.map(|extent| extent.max(1)), ..*self };
        layout.parts(0..self.values(), whole_groups(values))
    }

    /// Cuts the values at `positions` into parts of at most `most_values`, in order. With 4-bit
    /// codes, all three numbers must be even.
    pub(crate) fn parts(
        &self,
        positions: Range<usize>,
        most_values: usize,
    ) -> impl Iterator<Item = ScaledPart> + use<> {
        let whole = match self.scale_shape() {
            // With one scale for the whole matrix, the rows can be joined into one.
            [1, 1] => {
                Self { rows: 1, columns: self.values(), block: self.covering_block(), ..*self }
            }
            _ => *self,
        };
        let mut position = positions.start;
        std::iter::from_fn(move || {
            let most = most_values.min(positions.end.saturating_sub(position));
            let part = (most > 0).then(|| whole.part_at(position, most))?;
            position = part.values.end;
            Some(part)
        })
    }

    /// Cuts the matrix into parts to be quantised, of about `most_values`. Each has
    /// whole blocks, unless the largest magnitude of the only block is known.
    pub(crate) fn parts_to_quantize(
        &self,
        most_values: usize,
    ) -> impl Iterator<Item = ScaledPart> + use<> {
        let least = match self.rule.is_some() || self.max_magnitude.is_some() {
            true => 0,
            false => self.block[0].min(self.rows) * self.columns,
        };
        self.parts(0..self.values(), whole_groups(most_values).max(least))
    }

    /// The block of a matrix with one scale, once its rows are joined.
    fn covering_block(&self) -> [usize; 2] {
        [self.block[0], self.block[1].max(self.values())]
    }

    /// The largest part that starts at `position` and has at most `most` values.
    fn part_at(&self, position: usize, most: usize) -> ScaledPart {
        let (row, column) = (position / self.columns, position % self.columns);
        let [high, wide] = self.block;
        let (rows, columns) = match column == 0 && most >= self.columns {
            true => (extent(row, most / self.columns, high, self.rows), self.columns),
            false => (1, extent(column, most, wide, self.columns)),
        };
        let layout = Self { rows, columns, ..*self };
        let end = position + rows * columns;
        let first_scale = self.block_of(position) * self.scales.size();
        ScaledPart {
            layout,
            values: position..end,
            codes: self.code_offset(position)..self.code_offset(end),
            scales: first_scale..first_scale + layout.scale_bytes(),
        }
    }
}

/// The nearest multiple of 32 at or below `values`, and at least 32. It suits every scheme.
fn whole_groups(values: usize) -> usize {
    (values / 32).max(1) * 32
}

/// The extent of a part that begins at `start` on an axis of this `length`. It is at most `most`,
/// and covers whole blocks or stays inside one.
fn extent(start: usize, most: usize, block: usize, length: usize) -> usize {
    let left = length - start;
    match start % block {
        0 if most >= left => left,
        0 if most >= block => most - most % block,
        inside => most.min(left).min(block - inside),
    }
}
