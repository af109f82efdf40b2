// Picks a mode for the lines, and rounds their ends to it. Twin of src/cpu/bc6h/endpoints.rs.

const LEVEL_BITS = 16;
// A cost stands above a mode's place in the tables, so the earlier mode wins a tie.
const MODE_BITS = 4u;
const SHARE_BITS = 8u;
// An endpoint that is pulled this far costs more than the coarsest mode does.
const FURTHEST_PULL = 2048;

// The start and end of the first line, then of the second, as a mode stores them.
struct Endpoints {
    mode: i32,
    // The low bits of a level that a code lacks.
    shift: u32,
    codes: array<Rgb, 4>,
}

// The level that a decoder makes of a code.
fn level_at(code: Rgb, shift: u32) -> Rgb {
    let middle = (code << By(shift)) + ((1i << shift) >> 1);
    let level = select(middle, Rgb(0), code == Rgb(0));
    return select(level, Rgb(TOP_LEVEL), code == Rgb(i32(TOP_LEVEL) >> shift));
}

// How many codes from the first endpoint a mode lets the others lie.
fn leash_of(stored: Rgb, bits: i32) -> Rgb {
    return Rgb(1) << By(select(stored, stored - 1, stored < Rgb(bits)));
}

// A fine mode has a short leash. This weighs its rounding against how far it pulls the endpoints,
// which lie from `low` to `high`, towards `start`.
fn choose_mode(block: Block, start: Rgb, low: Rgb, high: Rgb, regions: i32) -> i32 {
    let share = (block.gain << By(SHARE_BITS)) / largest(block.gain);
    let rounding = dot(share, share) >> 12;
    var best = 0x7fffffff;
    for (var place = modes_for(regions).x; place < modes_for(regions).y; place++) {
        let bits = tables.modes[place].bits;
        let step = 1i << u32(LEVEL_BITS - bits);
        let free = leash_of(stored_bits(place), bits) * step - (step >> 1);
        let origin = start - (step >> 1);
        let beyond = max(max(high - origin, origin - low) - free, Rgb(0));
        let pull = min((beyond * share) >> By(SHARE_BITS), Rgb(FURTHEST_PULL));
        let cost = ((rounding * (step * step)) >> 5) + dot(pull, pull);
        best = min(best, (cost << MODE_BITS) | place);
    }
    return best & ((1 << MODE_BITS) - 1);
}

// With `balanced`, a line's end makes up for half of what rounding does to its start. That suits
// texels between the two, and not those at either.
fn round_lines(block: Block, lines: array<Line, 2>, regions: i32, balanced: bool) -> Endpoints {
    let start = to_level(block, lines[0].start);
    let end = to_level(block, lines[0].end);
    var levels = array(start, end, start, start);
    if regions == 2 {
        levels[2] = to_level(block, lines[1].start);
        levels[3] = to_level(block, lines[1].end);
    }
    let lowest = min(min(end, levels[2]), levels[3]);
    let highest = max(max(end, levels[2]), levels[3]);
    let mode = choose_mode(block, start, lowest, highest, regions);
    let bits = tables.modes[mode].bits;
    let shift = u32(LEVEL_BITS - bits);
    let leash = leash_of(stored_bits(mode), bits);

    // The first endpoint goes half way to meet those that are beyond the leash.
    var first = start >> By(shift);
    let above = max((highest >> By(shift)) - first - leash + 1, Rgb(0));
    let below = max(first - (lowest >> By(shift)) - leash, Rgb(0));
    first += (above >> By(1)) - (below >> By(1));

    let low = max(first - leash, Rgb(0));
    let high = min(first + leash - 1, Rgb(i32(TOP_LEVEL) >> shift));
    let third = clamp(levels[2] >> By(shift), low, high);
    if balanced {
        levels[1] += (levels[0] - level_at(first, shift)) >> By(1);
        levels[3] += (levels[2] - level_at(third, shift)) >> By(1);
    }
    let second = clamp(levels[1] >> By(shift), low, high);
    let fourth = clamp(levels[3] >> By(shift), low, high);
    return Endpoints(mode, shift, array(first, second, third, fourth));
}
