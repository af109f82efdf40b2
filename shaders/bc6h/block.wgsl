// A block's texels, in the space that the search works in. Twin of src/cpu/bc6h/block.rs.
//
// A *level* is the 16-bit number that a decoder interpolates: a half's bits times 64/31. A *point*
// is a texel's levels, centred and scaled so that every block spans at most 2^12. That bounds
// every sum, and the scale of each channel makes a distance stand for an error in stops.

const TEXELS = 16;
const TOP_LEVEL = 0xffff;
// How far from the centre an endpoint may lie, in points: twice as far as any texel.
const REACH = 1 << 12;

const LARGEST_HALF = 0x7bff;
const INFINITY = 0x7c00;
const FRACTION_BITS = 10u;
// 32/31, with 15 fraction bits.
const LEVELS_A_HALF_STEP = 33825;
const GAIN_BITS = 14u;
const LOSS_BITS = 12u;
// A flatter block is scaled as one of this range, so that a coarse endpoint stays within reach.
const LEAST_RANGE = 256;
const LEAST_GAIN = 256;

struct Block {
    centre: Rgb,
    // Points a level, and levels a point.
    gain: Rgb,
    loss: Rgb,
}

// Outside `Block`, so that no call copies them. They start as the bits of halves.
var<private> points: array<Rgb, TEXELS>;

// Negatives and NaN become 0, and infinity the largest half.
fn storable(bits: Rgb) -> Rgb {
    return select(Rgb(0), min(bits, Rgb(LARGEST_HALF)), bits < Rgb(INFINITY + 1));
}

// The middle of the levels that decode to these bits.
fn level_of(bits: Rgb) -> Rgb {
    return ((bits * 2 + 1) * LEVELS_A_HALF_STEP + (1 << 14)) >> By(15);
}

// What a step of these bits costs in stops: its size over the value plus 2^-10. At most 2^10.
fn slope(bits: Rgb) -> Rgb {
    let exponent = max(bits >> By(FRACTION_BITS), Rgb(1));
    let significand = bits - ((exponent - 1) << By(FRACTION_BITS));
    return Rgb(1 << 20) / (significand + (Rgb(1 << 15) >> By(exponent)));
}

fn block_of() -> Block {
    var low = Rgb(TOP_LEVEL);
    var high = Rgb(0);
    var weight = Rgb(0);
    for (var i = 0; i < TEXELS; i++) {
        let bits = storable(points[i]);
        let level = level_of(bits);
        points[i] = level;
        low = min(low, level);
        high = max(high, level);
        weight += slope(bits);
    }
    let range = max(largest(high - low), LEAST_RANGE);
    let gain = max(weight * ((REACH << GAIN_BITS) / largest(weight)) / range, Rgb(LEAST_GAIN));
    let loss = Rgb(1 << (GAIN_BITS + LOSS_BITS)) / gain;
    let block = Block((low + high) >> By(1), gain, loss);
    for (var i = 0; i < TEXELS; i++) {
        points[i] = to_point(block, points[i]);
    }
    return block;
}

fn to_point(block: Block, level: Rgb) -> Rgb {
    // `REACH` is one with `LOSS_BITS` fraction bits, so `loss` is also the reach in levels.
    let offset = within(level - block.centre, block.loss);
    return (offset * block.gain + (1 << (GAIN_BITS - 1))) >> By(GAIN_BITS);
}

fn to_level(block: Block, point: Rgb) -> Rgb {
    let offset = (within(point, Rgb(REACH)) * block.loss + (1 << (LOSS_BITS - 1))) >> By(LOSS_BITS);
    return clamp(block.centre + offset, Rgb(0), Rgb(TOP_LEVEL));
}
