//! Splits a layout or an image into runs that one kernel can take.

use super::{Access, ITEM_VALUES};
use crate::gpu::limits::VECTOR;
use crate::gpu::region::Region;
use crate::spec::Side;

const WORD: u64 = 4;

/// Items for one kernel: each element of `source` gives the one of `target`, and no two elements
/// of `target` touch the same word.
#[derive(Clone, Copy, Debug)]
pub(in crate::gpu) struct Run {
    pub access: Access,
    pub source: Region,
    pub target: Region,
}

/// A [`Run`]'s access, and its first row on each side.
type RunRow = (Access, Side, Side);

pub(in crate::gpu) fn runs(source: Region, target: Region) -> Vec<Run> {
    if source.rows > 1 && source.has_no_gap_between_rows() && target.has_no_gap_between_rows() {
        let joined =
            |region: Region| Side { count: region.rows * region.row.count, ..region.row }.into();
        return runs(joined(source), joined(target));
    }
    // Where neighbouring rows can share a word, they go into separate runs.
    let aligned = target.row.offset.is_multiple_of(WORD) && target.pitch.is_multiple_of(WORD);
    let turns = if aligned { 1 } else { WORD.min(source.rows) };
    let take_turn = |turn: u64| {
        let [source, target] = [source, target].map(|region| {
            let band = region.band(turn, (region.rows - turn).div_ceil(turns));
            Region { pitch: band.pitch * turns, ..band }
        });
        along_rows(source, target).into_iter().map(move |(access, input, output)| Run {
            access,
            source: Region { row: input, ..source },
            target: Region { row: output, ..target },
        })
    };
    (0..turns).flat_map(take_turn).filter(|run| run.source.row.count > 0).collect()
}

fn along_rows(source: Region, target: Region) -> Vec<RunRow> {
    let (input, output) = (source.row, target.row);
    let by_value = input.components == output.components
        && [input, output].iter().all(|side| side.encoding.format().is_some());
    if input.is_contiguous() && output.is_contiguous() && by_value {
        contiguous(input, output, (source.pitch | target.pitch).is_multiple_of(VECTOR))
    } else {
        strided(input, output)
    }
}

/// Splits elements with gaps into runs. Neighbours that can share a word go into separate runs,
/// because two invocations must not write one word.
fn strided(source: Side, target: Side) -> Vec<RunRow> {
    let aligned = target.offset.is_multiple_of(WORD) && target.stride.is_multiple_of(WORD);
    let reach = target.element_size() + WORD - target.block_size();
    let turns = if aligned { 1 } else { reach.div_ceil(target.stride).min(source.count) };
    let in_turn = |side: Side, turn: u64| Side {
        stride: side.stride.saturating_mul(turns),
        ..side.slice(turn, (side.count - turn).div_ceil(turns))
    };
    let run = |turn| (Access::Strided, in_turn(source, turn), in_turn(target, turn));
    (0..turns).map(run).collect()
}

/// Splits contiguous values into a body, in the widest items that the two offsets allow, and the
/// few values before and after it. Whole vectors are used only if `rows_alike`, which says that
/// every row starts at the same offset within a vector.
fn contiguous(source: Side, target: Side, rows_alike: bool) -> Vec<RunRow> {
    let values = source.count * u64::from(source.components);
    let at = |side: Side, value: u64| side.offset + value * side.block_size();
    let run = |access, first: u64, width: u64, count: u64| {
        let side = |side: Side| Side {
            offset: at(side, first),
            ..Side::contiguous(side.encoding, width as u32, count)
        };
        (access, side(source), side(target))
    };
    let on_vectors =
        |&value: &u64| rows_alike && (at(source, value) | at(target, value)).is_multiple_of(VECTOR);
    let to_word = target.offset.wrapping_neg() % WORD;
    let (access, head, width) = match (0..VECTOR).find(on_vectors) {
        Some(head) => (Access::Contiguous, head, ITEM_VALUES),
        None => (Access::Strided, to_word / target.block_size(), 4),
    };
    let head = head.min(values);
    let items = (values - head) / width;

    let mut runs = vec![run(access, head, width, items)];
    for rest in [0..head, head + items * width..values] {
        let single = |first: u64| run(Access::Strided, first, (rest.end - first).min(4), 1);
        runs.extend(rest.clone().step_by(4).map(single));
    }
    runs
}
