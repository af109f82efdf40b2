// Picks a mode for the lines, and rounds their ends to it. Twin of src/cpu/bc6h/endpoints.rs.
//
// A *code* is an endpoint's channel as a mode stores it: the high bits of an intensity. Most modes
// store the first endpoint whole and the others as short differences from it, so a finer mode
// allows a smaller difference.

// import bc6h/lines
// import bc6h/tables

const INTENSITY_BITS = 16;
// A cost has the mode's index in this many low bits, so the earlier mode wins a tie.
const MODE_BITS = 4u;
const SHARE_BITS = 8u;
// An endpoint that must move this far costs more than the coarsest mode does.
const MAX_MOVE = 2048;
// How much of the rounding error of a line's start is added to its end, in 16ths. A half suits
// texels that are spread along the line.
const SPREAD_CORRECTION = 8;
// On a line of less than two codes, this puts the texels at the weight 18/64, where they are more
// precise than either end.
const FLAT_CORRECTION = 41;

// The lines of a block, rounded to a mode.
struct Endpoints {
    // An index into the modes.
    mode: i32,
    // For each channel, its codes as the mode stores them, side by side in at most 26 bits.
    stored: Rgb,
    // The intensities that a decoder gives the start and end of the first line, then the second.
    decoded: array<Rgb, 4>,
}

// The codes that a mode allows for a block's endpoints.
struct Grid {
    // The bits of a code, and the bits that are stored for each endpoint but the first.
    bits: i32,
    delta_bits: Rgb,
    // The low bits of an intensity that a code lacks.
    shift: u32,
    // See `max_delta`.
    delta: Rgb,
    // The highest code that decodes to the block's ceiling or less. Code 0 always does.
    top: Rgb,
}

// The intensity that a decoder makes of a code, which lacks the low `shift` bits.
fn unquantize(code: Rgb, shift: u32) -> Rgb {
    let middle = (code << Shift(shift)) + ((1i << shift) >> 1);
    let intensity = select(middle, Rgb(0), code == Rgb(0));
    return select(intensity, Rgb(MAX_INTENSITY), code == Rgb(i32(MAX_INTENSITY) >> shift));
}

// The other endpoints may lie this many codes below the first, and one fewer above it.
fn max_delta(delta_bits: Rgb, bits: i32) -> Rgb {
    return Rgb(1) << Shift(select(delta_bits, delta_bits - 1, delta_bits < Rgb(bits)));
}

fn grid_of(block: SourceBlock, mode_index: i32) -> Grid {
    let mode = mode_at(mode_index);
    let shift = u32(INTENSITY_BITS - mode.bits);
    var top = block.ceiling >> Shift(shift);
    top = select(top, top - 1, block.ceiling < unquantize(top, shift));
    return Grid(mode.bits, mode.delta_bits, shift, max_delta(mode.delta_bits, mode.bits), top);
}

// Packs the codes of the four endpoints as `Endpoints.stored`. One region has only two.
fn store(grid: Grid, first: Rgb, second: Rgb, third: Rgb, fourth: Rgb, regions: i32) -> Rgb {
    let base = select(Rgb(0), first, grid.delta_bits < Rgb(grid.bits));
    let width = Shift(grid.delta_bits);
    let mask = (Rgb(1) << width) - 1;
    var stored = (second - base) & mask;
    if regions == 2 {
        let second_line = (((fourth - base) & mask) << width) | ((third - base) & mask);
        stored |= second_line << width;
    }
    return (stored << Shift(u32(grid.bits))) | first;
}

// The code of the endpoint `index`, from 0 to 3, in `stored`.
fn code_at(grid: Grid, stored: Rgb, index: i32) -> Rgb {
    let first = stored & Rgb((1i << u32(grid.bits)) - 1);
    if index == 0 {
        return first;
    }
    let mask = (Rgb(1) << Shift(grid.delta_bits)) - 1;
    let field = ((stored >> Shift(u32(grid.bits))) >> Shift(grid.delta_bits * (index - 1))) & mask;
    return select(field, first + field - (field & grid.delta) * 2, grid.delta_bits < Rgb(grid.bits));
}

// Moves the endpoint `index` of `stored` by `step` codes, or as far as the grid allows.
fn move_endpoint(grid: Grid, stored: Rgb, regions: i32, index: i32, step: Rgb) -> Rgb {
    let first = code_at(grid, stored, 0);
    let second = code_at(grid, stored, 1);
    let third = code_at(grid, stored, 2);
    let fourth = code_at(grid, stored, 3);
    var low = first - grid.delta;
    var high = first + grid.delta - 1;
    if index == 0 {
        low = max(max(second, third), fourth) - grid.delta + 1;
        high = min(min(second, third), fourth) + grid.delta;
    }
    let moved = clamp(code_at(grid, stored, index) + step, max(low, Rgb(0)), min(high, grid.top));
    return store(
        grid,
        select(first, moved, index == 0),
        select(second, moved, index == 1),
        select(third, moved, index == 2),
        select(fourth, moved, index == 3),
        regions,
    );
}

// Weighs each mode's rounding error against how far it would move the other endpoints, which lie
// from `low` to `high`, towards `start`.
fn choose_mode(block: SourceBlock, start: Rgb, low: Rgb, high: Rgb, regions: i32) -> i32 {
    let share = (block.scale << Shift(SHARE_BITS)) / largest(block.scale);
    let rounding = dot(share, share) >> 12;
    var best = 0x7fffffff;
    for (var index = FIRST_MODES[regions - 1]; index < FIRST_MODES[regions]; index++) {
        let mode = mode_at(index);
        let step = 1i << u32(INTENSITY_BITS - mode.bits);
        let allowed = max_delta(mode.delta_bits, mode.bits) * step - (step >> 1);
        let origin = start - (step >> 1);
        let excess = max(max(high - origin, origin - low) - allowed, Rgb(0));
        let moved = min((excess * share) >> Shift(SHARE_BITS), Rgb(MAX_MOVE));
        let cost = ((rounding * (step * step)) >> 5) + dot(moved, moved);
        best = min(best, (cost << MODE_BITS) | index);
    }
    return best & ((1 << MODE_BITS) - 1);
}

// Moves a line's `end` to make up for the rounding of its `start` to `rounded`. No one rule suits
// all texels, so the iterations of a trial use different ones.
fn corrected_end(start: Rgb, rounded: Rgb, end: Rgb, shift: u32, iteration: i32) -> Rgb {
    let is_flat = largest(abs(end - start)) < (select(0i, 2i, iteration < 2) << shift);
    let correction = select(SPREAD_CORRECTION * (iteration & 1), FLAT_CORRECTION, is_flat);
    return end + (((start - rounded) * correction) >> Shift(4));
}

fn round_lines(
    block: SourceBlock,
    lines: array<Line, 2>,
    regions: i32,
    iteration: i32,
) -> Endpoints {
    let start = to_intensity(block, lines[0].start);
    let end = to_intensity(block, lines[0].end);
    let second_start = select(start, to_intensity(block, lines[1].start), regions == 2);
    let second_end = select(start, to_intensity(block, lines[1].end), regions == 2);
    let lowest = min(min(end, second_start), second_end);
    let highest = max(max(end, second_start), second_end);
    let mode = choose_mode(block, start, lowest, highest, regions);
    let grid = grid_of(block, mode);
    let shift = grid.shift;
    let delta = grid.delta;
    let top = grid.top;

    // The first endpoint goes half way to meet those that are too far from it.
    let nearest = start >> Shift(shift);
    let above = max((highest >> Shift(shift)) - nearest - delta + 1, Rgb(0));
    let below = max(nearest - (lowest >> Shift(shift)) - delta, Rgb(0));
    let first = min(nearest + (above >> Shift(1)) - (below >> Shift(1)), top);

    let low = max(first - delta, Rgb(0));
    let high = min(first + delta - 1, top);
    let third = clamp(second_start >> Shift(shift), low, high);
    let first_decoded = unquantize(first, shift);
    let third_decoded = unquantize(third, shift);
    let first_target = corrected_end(start, first_decoded, end, shift, iteration);
    let second_target = corrected_end(second_start, third_decoded, second_end, shift, iteration);
    let second = clamp(first_target >> Shift(shift), low, high);
    let fourth = clamp(second_target >> Shift(shift), low, high);

    return Endpoints(
        mode,
        store(grid, first, second, third, fourth, regions),
        array(first_decoded, unquantize(second, shift), third_decoded, unquantize(fourth, shift)),
    );
}
