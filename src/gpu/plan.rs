//! Cuts a layout or an image into runs that the kernels can take.

use std::ops::Range;

use super::kernel::{PACKED_VALUES, Shape};
use crate::spec::Side;

const WORD: u64 = 4;
pub(super) const VECTOR: u64 = 16;

/// Rows of elements in a buffer. A layout is one row, and an image has many.
#[derive(Clone, Copy, Debug)]
pub(super) struct Grid {
    /// The first row.
    pub row: Side,
    pub rows: u64,
    /// The bytes from the start of one row to the start of the next.
    pub pitch: u64,
}

impl From<Side> for Grid {
    fn from(row: Side) -> Self {
        Self { row, rows: 1, pitch: 0 }
    }
}

impl Grid {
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

    /// Whether each row starts where another element of the one before would.
    fn is_unbroken(&self) -> bool {
        self.pitch == self.row.count.saturating_mul(self.row.stride)
    }
}

/// Items for one kernel: each element of `source` gives the one of `target`, and no two elements
/// of `target` touch the same word.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub shape: Shape,
    pub source: Grid,
    pub target: Grid,
}

/// A [`Run`]'s shape, and its first row on each side.
type Row = (Shape, Side, Side);

pub(super) fn runs(source: Grid, target: Grid) -> Vec<Run> {
    if source.rows > 1 && source.is_unbroken() && target.is_unbroken() {
        let joined = |grid: Grid| Side { count: grid.rows * grid.row.count, ..grid.row }.into();
        return runs(joined(source), joined(target));
    }
    // Where neighbouring rows can share a word, they take turns.
    let aligned = target.row.offset.is_multiple_of(WORD) && target.pitch.is_multiple_of(WORD);
    let turns = if aligned { 1 } else { WORD.min(source.rows) };
    let take_turn = |turn: u64| {
        let [source, target] = [source, target].map(|grid| {
            let band = grid.band(turn, (grid.rows - turn).div_ceil(turns));
            Grid { pitch: band.pitch * turns, ..band }
        });
        along_rows(source, target).into_iter().map(move |(shape, input, output)| Run {
            shape,
            source: Grid { row: input, ..source },
            target: Grid { row: output, ..target },
        })
    };
    (0..turns).flat_map(take_turn).filter(|run| run.source.row.count > 0).collect()
}

fn along_rows(source: Grid, target: Grid) -> Vec<Row> {
    let (input, output) = (source.row, target.row);
    let by_value = input.components == output.components && input.packing == output.packing;
    if input.is_packed() && output.is_packed() && by_value {
        contiguous(input, output, (source.pitch | target.pitch).is_multiple_of(VECTOR))
    } else {
        strided(input, output)
    }
}

/// Elements with gaps. Where neighbours can share a word, they take turns.
fn strided(source: Side, target: Side) -> Vec<Row> {
    let aligned = target.offset.is_multiple_of(WORD) && target.stride.is_multiple_of(WORD);
    let reach = target.element_size() + WORD - target.format.size() as u64;
    let turns = if aligned { 1 } else { reach.div_ceil(target.stride).min(source.count) };
    let in_turn = |side: Side, turn: u64| Side {
        stride: side.stride.saturating_mul(turns),
        ..side.slice(turn, (side.count - turn).div_ceil(turns))
    };
    let run = |turn| (Shape::Strided, in_turn(source, turn), in_turn(target, turn));
    (0..turns).map(run).collect()
}

/// Values without gaps: a body in the widest items that the two offsets allow, and the few values
/// before and after it. Vectors need `rows_alike`: every row at the same place in one.
fn contiguous(source: Side, target: Side, rows_alike: bool) -> Vec<Row> {
    let values = source.count * u64::from(source.components);
    let at = |side: Side, value: u64| side.offset + value * side.format.size() as u64;
    let run = |shape, first: u64, width: u64, count: u64| {
        let side = |side: Side| Side {
            offset: at(side, first),
            ..Side::packed(side.format, width as u32, count)
        };
        (shape, side(source), side(target))
    };
    let on_vectors =
        |&value: &u64| rows_alike && (at(source, value) | at(target, value)).is_multiple_of(VECTOR);
    let to_word = target.offset.wrapping_neg() % WORD;
    let (shape, head, width) = match (0..VECTOR).find(on_vectors) {
        Some(head) => (Shape::Packed, head, PACKED_VALUES),
        None => (Shape::Strided, to_word / target.format.size() as u64, 4),
    };
    let head = head.min(values);
    let items = (values - head) / width;

    let mut runs = vec![run(shape, head, width, items)];
    for rest in [0..head, head + items * width..values] {
        let single = |first: u64| run(Shape::Strided, first, (rest.end - first).min(4), 1);
        runs.extend(rest.clone().step_by(4).map(single));
    }
    runs
}
