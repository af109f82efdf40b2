//! Picks a mode for the lines, and rounds their ends to it. Twin of shaders/bc6h/endpoints.wgsl.
//!
//! A *code* is an endpoint's channel as a mode stores it: the high bits of an intensity. Most modes
//! store the first endpoint whole and the others as short differences from it, so a finer mode
//! allows a smaller difference.

use super::block::{MAX_INTENSITY, SourceBlock, to_intensity};
use super::lines::Line;
use super::numbers::{Int, Rgb, SimdI32, dot, int, rgb, select};
use super::tables::{FIRST_MODES, Modes};

const INTENSITY_BITS: i32 = 16;
/// A cost has the mode's index in this many low bits, so the earlier mode wins a tie.
const MODE_BITS: i32 = 4;
const SHARE_BITS: i32 = 8;
/// An endpoint that must move this far costs more than the coarsest mode does.
const MAX_MOVE: i32 = 2048;
/// How much of the rounding error of a line's start is added to its end, in 16ths. A half suits
/// texels that are spread along the line.
const SPREAD_CORRECTION: i32 = 8;
/// On a line of less than two codes, this puts the texels at the weight 18/64, where they are more
/// precise than either end.
const FLAT_CORRECTION: i32 = 41;

/// The lines of a block, rounded to a mode.
#[derive(Clone, Copy)]
pub(super) struct Endpoints<S> {
    /// An index into the modes.
    pub mode: Int<S>,
    /// For each channel, its codes as the mode stores them, side by side in at most 26 bits.
    pub stored: Rgb<S>,
    /// The intensities that a decoder gives the start and end of the first line, then the second.
    pub decoded: [Rgb<S>; 4],
}

/// The codes that a mode allows for a block's endpoints.
#[derive(Clone, Copy)]
pub(super) struct Grid<S> {
    /// The bits of a code, and the bits that are stored for each endpoint but the first.
    bits: Int<S>,
    delta_bits: Rgb<S>,
    /// The low bits of an intensity that a code lacks.
    pub shift: Int<S>,
    /// See `max_delta`.
    delta: Rgb<S>,
    /// The highest code that decodes to the block's ceiling or less. Code 0 always does.
    top: Rgb<S>,
}

/// The intensity that a decoder makes of a code, which lacks the low `shift` bits.
#[inline(always)]
pub(super) fn unquantize<S: SimdI32>(code: Rgb<S>, shift: Int<S>) -> Rgb<S> {
    let middle = (code << shift) + ((int(1) << shift) >> 1);
    let intensity = select(middle, rgb([0; 3]), code.equals(0));
    select(intensity, rgb([MAX_INTENSITY; 3]), code.equals(int(MAX_INTENSITY) >> shift))
}

/// The other endpoints may lie this many codes below the first, and one fewer above it.
#[inline(always)]
fn max_delta<S: SimdI32>(delta_bits: Rgb<S>, bits: Int<S>) -> Rgb<S> {
    rgb([1; 3]) << select(delta_bits, delta_bits - 1, delta_bits.below(bits))
}

#[inline(always)]
pub(super) fn grid_of<S: SimdI32>(modes: &Modes, block: &SourceBlock<S>, mode: Int<S>) -> Grid<S> {
    let bits = mode.look_up(|mode| modes[mode].bits);
    let delta_bits = Rgb {
        r: mode.look_up(|mode| modes[mode].delta_bits[0]),
        g: mode.look_up(|mode| modes[mode].delta_bits[1]),
        b: mode.look_up(|mode| modes[mode].delta_bits[2]),
    };
    let shift = int(INTENSITY_BITS) - bits;
    let top = block.ceiling >> shift;
    let top = select(top, top - 1, block.ceiling.below(unquantize(top, shift)));
    Grid { bits, delta_bits, shift, delta: max_delta(delta_bits, bits), top }
}

/// Packs the codes of the four endpoints as `Endpoints::stored`. One region has only two.
#[inline(always)]
fn store<S: SimdI32>(grid: Grid<S>, codes: [Rgb<S>; 4], regions: Int<S>) -> Rgb<S> {
    let Grid { bits, delta_bits, .. } = grid;
    let base = select(rgb([0; 3]), codes[0], delta_bits.below(bits));
    let mask = (rgb([1; 3]) << delta_bits) - 1;
    let second_line = (((codes[3] - base) & mask) << delta_bits) | ((codes[2] - base) & mask);
    let stored = ((second_line & regions.equals(2)) << delta_bits) | ((codes[1] - base) & mask);
    (stored << bits) | codes[0]
}

/// The code of the endpoint `index`, from 0 to 3, in `stored`.
#[inline(always)]
pub(super) fn code_at<S: SimdI32>(grid: Grid<S>, stored: Rgb<S>, index: i32) -> Rgb<S> {
    let Grid { bits, delta_bits, delta, .. } = grid;
    let first = stored & ((int(1) << bits) - 1);
    if index == 0 {
        return first;
    }
    let mask = (rgb([1; 3]) << delta_bits) - 1;
    let field = ((stored >> bits) >> (delta_bits * (index - 1))) & mask;
    select(field, first + field - (field & delta) * 2, delta_bits.below(bits))
}

/// Moves the endpoint `index` of `stored` by `step` codes, or as far as the grid allows.
#[inline(always)]
pub(super) fn move_endpoint<S: SimdI32>(
    grid: Grid<S>,
    stored: Rgb<S>,
    regions: Int<S>,
    index: i32,
    step: Rgb<S>,
) -> Rgb<S> {
    let mut codes = [stored; 4];
    for (index, code) in codes.iter_mut().enumerate() {
        *code = code_at(grid, stored, index as i32);
    }
    let [first, second, third, fourth] = codes;
    let (mut low, mut high) = (first - grid.delta, first + grid.delta - 1);
    if index == 0 {
        low = second.max(third).max(fourth) - grid.delta + 1;
        high = second.min(third).min(fourth) + grid.delta;
    }
    codes[index as usize] = (codes[index as usize] + step).clamp(low.max(0), high.min(grid.top));
    store(grid, codes, regions)
}

/// Weighs each mode's rounding error against how far it would move the other endpoints, which lie
/// from `low` to `high`, towards `start`.
#[inline(always)]
fn choose_mode<S: SimdI32>(
    modes: &Modes,
    block: &SourceBlock<S>,
    [start, low, high]: [Rgb<S>; 3],
    regions: usize,
) -> Int<S> {
    let share = (block.scale << SHARE_BITS) / block.scale.largest();
    let rounding = dot(share, share) >> 12;
    let mut best = int(i32::MAX);
    for index in FIRST_MODES[regions - 1]..FIRST_MODES[regions] {
        let mode = &modes[index as usize];
        let step = 1 << (INTENSITY_BITS - mode.bits);
        let allowed = max_delta(rgb(mode.delta_bits), int(mode.bits)) * step - (step >> 1);
        let origin = start - (step >> 1);
        let excess = ((high - origin).max(origin - low) - allowed).max(0);
        let moved = ((excess * share) >> SHARE_BITS).min(MAX_MOVE);
        let cost = ((rounding * (step * step)) >> 5) + dot(moved, moved);
        best = best.min((cost << MODE_BITS) | index);
    }
    best & ((1 << MODE_BITS) - 1)
}

/// Moves a line's `end` to make up for the rounding of its `start` to `rounded`. No one rule suits
/// all texels, so the iterations of a trial use different ones.
#[inline(always)]
fn corrected_end<S: SimdI32>(
    [start, rounded, end]: [Rgb<S>; 3],
    shift: Int<S>,
    iteration: i32,
) -> Rgb<S> {
    let is_flat =
        (end - start).abs().largest().below(int(if iteration < 2 { 2 } else { 0 }) << shift);
    let correction =
        select(int(SPREAD_CORRECTION * (iteration & 1)), int(FLAT_CORRECTION), is_flat);
    end + (((start - rounded) * correction) >> 4)
}

#[inline(always)]
pub(super) fn round_lines<S: SimdI32>(
    modes: &Modes,
    block: &SourceBlock<S>,
    lines: &[Line<S>; 2],
    regions: usize,
    iteration: i32,
) -> Endpoints<S> {
    let (start, end) = (to_intensity(block, lines[0].start), to_intensity(block, lines[0].end));
    let (mut second_start, mut second_end) = (start, start);
    if regions == 2 {
        second_start = to_intensity(block, lines[1].start);
        second_end = to_intensity(block, lines[1].end);
    }
    let lowest = end.min(second_start).min(second_end);
    let highest = end.max(second_start).max(second_end);
    let mode = choose_mode(modes, block, [start, lowest, highest], regions);
    let grid = grid_of(modes, block, mode);
    let Grid { shift, delta, top, .. } = grid;

    // The first endpoint goes half way to meet those that are too far from it.
    let nearest = start >> shift;
    let above = ((highest >> shift) - nearest - delta + 1).max(0);
    let below = (nearest - (lowest >> shift) - delta).max(0);
    let first = (nearest + (above >> 1) - (below >> 1)).min(top);

    let (low, high) = ((first - delta).max(0), (first + delta - 1).min(top));
    let third = (second_start >> shift).clamp(low, high);
    let (first_decoded, third_decoded) = (unquantize(first, shift), unquantize(third, shift));
    let second =
        (corrected_end([start, first_decoded, end], shift, iteration) >> shift).clamp(low, high);
    let second_end = corrected_end([second_start, third_decoded, second_end], shift, iteration);
    let fourth = (second_end >> shift).clamp(low, high);

    let stored = store(grid, [first, second, third, fourth], int(regions as i32));
    let decoded =
        [first_decoded, unquantize(second, shift), third_decoded, unquantize(fourth, shift)];
    Endpoints { mode, stored, decoded }
}
