//! Where elements lie in a buffer.

use std::ops::Range;

use crate::spec::Side;

/// Rows of elements in a buffer. A layout is one row, and an image has many.
#[derive(Clone, Copy, Debug)]
pub(super) struct Region {
    /// The first row.
    pub row: Side,
    pub rows: u64,
    /// The bytes from the start of one row to the start of the next.
    pub pitch: u64,
}

impl From<Side> for Region {
    fn from(row: Side) -> Self {
        Self { row, rows: 1, pitch: 0 }
    }
}

impl Region {
    /// `rows` rows like `row`, with no gaps between them.
    pub fn contiguous(row: Side, rows: u64) -> Self {
        Self { row, rows, pitch: row.bytes().end }
    }

    /// From the first byte of the first row to the end of the last.
    pub fn bytes(&self) -> Range<u64> {
        let Range { start, end } = self.row.bytes();
        start..end.saturating_add((self.rows - 1).saturating_mul(self.pitch))
    }

    /// `count` of these rows, from row `first`.
    pub fn band(&self, first: u64, count: u64) -> Self {
        let row = Side { offset: self.row.offset + first * self.pitch, ..self.row };
        Self { row, rows: count, pitch: if count > 1 { self.pitch } else { 0 } }
    }

    /// `count` elements of each row, from element `first`.
    pub fn columns(&self, first: u64, count: u64) -> Self {
        Self { row: self.row.slice(first, count), ..*self }
    }

    pub fn values(&self) -> u64 {
        self.rows * self.row.count * u64::from(self.row.channels())
    }

    /// Whether the rows join into one, with the same stride between all elements.
    pub fn has_no_gap_between_rows(&self) -> bool {
        self.pitch == self.row.count.saturating_mul(self.row.stride)
    }
}
