//! Picks a mode for the lines, and rounds their ends to it. Twin of shaders/bc6h/endpoints.wgsl.

use super::block::{Block, TOP_LEVEL, to_level};
use super::numbers::{Int, Lanes, Rgb, dot, int, rgb, select};
use super::shapes::Line;
use super::tables::{MODES, Tables};

const LEVEL_BITS: i32 = 16;
/// A cost stands above a mode's place in the tables, so the earlier mode wins a tie.
const MODE_BITS: i32 = 4;
const SHARE_BITS: i32 = 8;
/// An endpoint that is pulled this far costs more than the coarsest mode does.
const FURTHEST_PULL: i32 = 2048;

/// The start and end of the first line, then of the second, as a mode stores them.
#[derive(Clone, Copy)]
pub(super) struct Endpoints<L> {
    pub mode: Int<L>,
    /// The low bits of a level that a code lacks.
    pub shift: Int<L>,
    pub codes: [Rgb<L>; 4],
}

/// The level that a decoder makes of a code.
#[inline(always)]
pub(super) fn level_at<L: Lanes>(code: Rgb<L>, shift: Int<L>) -> Rgb<L> {
    let middle = (code << shift) + ((int(1) << shift) >> 1);
    let level = select(middle, rgb([0; 3]), code.equals(0));
    select(level, rgb([TOP_LEVEL; 3]), code.equals(int(TOP_LEVEL) >> shift))
}

/// How many codes from the first endpoint a mode lets the others lie.
#[inline(always)]
fn leash_of<L: Lanes>(stored: Rgb<L>, bits: Int<L>) -> Rgb<L> {
    rgb([1; 3]) << select(stored, stored - 1, stored.below(bits))
}

/// A fine mode has a short leash. This weighs its rounding against how far it pulls the endpoints,
/// which lie from `low` to `high`, towards `start`.
#[inline(always)]
fn choose_mode<L: Lanes>(
    tables: &Tables,
    block: &Block<L>,
    [start, low, high]: [Rgb<L>; 3],
    regions: usize,
) -> Int<L> {
    let share = (block.gain << SHARE_BITS) / block.gain.largest();
    let rounding = dot(share, share) >> 12;
    let mut best = int(i32::MAX);
    for place in MODES[regions - 1].clone() {
        let mode = &tables.modes[place as usize];
        let step = 1 << (LEVEL_BITS - mode.bits);
        let free = leash_of(rgb(mode.stored), int(mode.bits)) * step - (step >> 1);
        let origin = start - (step >> 1);
        let beyond = ((high - origin).max(origin - low) - free).max(0);
        let pull = ((beyond * share) >> SHARE_BITS).min(FURTHEST_PULL);
        let cost = ((rounding * (step * step)) >> 5) + dot(pull, pull);
        best = best.min((cost << MODE_BITS) | place);
    }
    best & ((1 << MODE_BITS) - 1)
}

/// With `balanced`, a line's end makes up for half of what rounding does to its start. That suits
/// texels between the two, and not those at either.
#[inline(always)]
pub(super) fn round_lines<L: Lanes>(
    tables: &Tables,
    block: &Block<L>,
    lines: &[Line<L>; 2],
    regions: usize,
    balanced: bool,
) -> Endpoints<L> {
    let (start, end) = (to_level(block, lines[0].start), to_level(block, lines[0].end));
    let mut levels = [start, end, start, start];
    if regions == 2 {
        (levels[2], levels[3]) = (to_level(block, lines[1].start), to_level(block, lines[1].end));
    }
    let lowest = end.min(levels[2]).min(levels[3]);
    let highest = end.max(levels[2]).max(levels[3]);
    let mode = choose_mode(tables, block, [start, lowest, highest], regions);
    let bits = mode.look_up(|mode| tables.modes[mode].bits);
    let stored = Rgb {
        r: mode.look_up(|mode| tables.modes[mode].stored[0]),
        g: mode.look_up(|mode| tables.modes[mode].stored[1]),
        b: mode.look_up(|mode| tables.modes[mode].stored[2]),
    };
    let (shift, leash) = (int(LEVEL_BITS) - bits, leash_of(stored, bits));

    // The first endpoint goes half way to meet those that are beyond the leash.
    let mut first = start >> shift;
    let above = ((highest >> shift) - first - leash + 1).max(0);
    let below = (first - (lowest >> shift) - leash).max(0);
    first = first + (above >> 1) - (below >> 1);

    let (low, high) = ((first - leash).max(0), (first + leash - 1).min(int(TOP_LEVEL) >> shift));
    let third = (levels[2] >> shift).clamp(low, high);
    if balanced {
        levels[1] = levels[1] + ((levels[0] - level_at(first, shift)) >> 1);
        levels[3] = levels[3] + ((levels[2] - level_at(third, shift)) >> 1);
    }
    let second = (levels[1] >> shift).clamp(low, high);
    let fourth = (levels[3] >> shift).clamp(low, high);
    Endpoints { mode, shift, codes: [first, second, third, fourth] }
}
