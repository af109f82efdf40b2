// The rules that choose a scale. Twin of src/cpu/scaled/scales.rs.
//
// `largest` is always the bits of a block's or a tensor's largest magnitude, as a finite f32.

// import scaled/quotient
// import scaled/codes

// Three of the rules, as the host numbers them.
const RULE_EVEN = 1u;
const RULE_UP = 2u;
const RULE_SEARCH = 4u;

// As the bits of f32: 1, the largest values of the codes, 6 and 448, and their product.
const ONE = 0x3f800000u;
const E2M1_MOST = 0x40c00000u;
const E4M3_MOST = 0x43e00000u;
const NVFP4_MOST = 0x45280000u;

// The E8M0 scale of an MX block, whose codes are e2m1 or else e4m3.
fn mx_scale(largest: u32, is_e2m1: bool, rule: u32) -> u32 {
    // The exponent of the largest code, its fraction bits, and its fraction as an f32 has it.
    let top = select(8u, 2u, is_e2m1);
    let fraction_bits = select(3u, 1u, is_e2m1);
    let fraction = select(0x600000u, 0x400000u, is_e2m1);
    // Adding this carries into the exponent exactly when the rule takes the next power of two.
    var increment = 0u;
    if rule == RULE_EVEN {
        increment = (1u << (VALUE_PLACE - 1u)) >> fraction_bits;
    } else if rule == RULE_UP {
        increment = (1u << VALUE_PLACE) - 1u - fraction;
    }
    return max((largest + increment) >> VALUE_PLACE, top) - top;
}

// The scale of an fp8 block, in `format`.
fn fp8_scale(largest: u32, format: HalfpipeFormat) -> u32 {
    return ratio(largest, E4M3_MOST, format);
}

// NVFP4's f32 scale for a whole tensor.
fn tensor_scale(largest: u32, divides: bool) -> u32 {
    let sides = select(vec2(largest, NVFP4_MOST), vec2(NVFP4_MOST, largest), divides);
    return select(ratio(sides.x, sides.y, HALFPIPE_F32), ONE, largest == 0u);
}

// The quotient of two f32 as a scale: the nearest value of `format`, or the next one up if that is
// subnormal, and never zero or infinite.
fn ratio(dividend: u32, divisor: u32, format: HalfpipeFormat) -> u32 {
    let place = 25;
    let sides = split(vec2(dividend, divisor).xyxy, HALFPIPE_F32);
    let smaller = sides.significand.x < sides.significand.y;
    let binade = sides.exponent.x - sides.exponent.y - i32(smaller);
    var rest = sides.significand.x << u32(smaller);
    var quotient = 0u;
    for (var bit = 0; bit < place; bit++) {
        let fits = u32(rest >= sides.significand.y);
        rest = (rest - fits * sides.significand.y) << 1u;
        quotient = (quotient | fits) << 1u;
    }
    quotient |= min(rest, 1u);

    let bias = i32(halfpipe_bias(format));
    let least = 1 - bias;
    let shift = u32(min(place - i32(format.fraction_bits) + max(least - binade, 0), 30));
    let mask = (1u << shift) - 1u;
    let increment = select((mask >> 1u) + ((quotient >> shift) & 1u), mask, binade < least);
    let binades = u32(min(max(binade - least, 0), 2 * bias));
    let bits = (binades << format.fraction_bits) + ((quotient + increment) >> shift);
    return min(max(bits, 1u), halfpipe_infinity(format) - 1u);
}

// A positive e4m3 scale as `significand * 2^exponent`, with a significand from 1 to 15.
struct BlockScale {
    significand: u32,
    exponent: i32,
}

fn split_e4m3(scale: u32) -> BlockScale {
    let binades = max(scale >> 3u, 1u) - 1u;
    return BlockScale(scale - (binades << 3u), i32(binades) - 9);
}

// The e4m3 nearest to a sixth of `largest`, which is here a quotient by the tensor's scale.
fn nearest_scale(largest: Split) -> u32 {
    let value = Split(largest.significand << vec4(10u), largest.exponent - 10);
    return max(e4m3(divide(value, divisor_of(E2M1_MOST, HALFPIPE_F32))).code.x, 1u);
}

// Lengths count in 128ths of the last place of the nearest scale, so that they fit 14 bits.
const SEARCH_POINT = 7u;

// Magnitudes in the search's units. `quotient` has the values divided by the tensor's scale.
fn search_length(quotient: Split, nearest: u32) -> vec4<i32> {
    let steps = fixed_point(over_power_of_two(quotient, split_e4m3(nearest).exponent), SEARCH_POINT);
    return vec4<i32>(min(steps, vec4((1u << 14u) - 1u)));
}

// The scale with the least squared error for sixteen lengths, from one below `nearest` to six above.
// On a tie `nearest` wins, and then the smaller.
fn search_scale(a: vec4<i32>, b: vec4<i32>, c: vec4<i32>, d: vec4<i32>, nearest: u32) -> u32 {
    let unit = split_e4m3(nearest).exponent;
    var best = nearest;
    var least = 0x7fffffff;
    for (var turn = 0u; turn < 8u; turn++) {
        // In the order 0, -1, 1, 2, and so on.
        let wanted = select(nearest + turn - 1u, nearest - turn, turn < 2u);
        let scale = min(max(wanted, 1u), E4M3_LARGEST);
        let parts = split_e4m3(scale);
        let one_half = i32(parts.significand << u32(i32(SEARCH_POINT) - 1 + parts.exponent - unit));
        let errors = squared_distance(a, one_half) + squared_distance(b, one_half)
            + squared_distance(c, one_half) + squared_distance(d, one_half);
        let error = errors.x + errors.y + errors.z + errors.w;
        best = select(best, scale, error < least);
        least = min(least, error);
    }
    return best;
}

// The squared distance to the nearest e2m1 value, where the value 0.5 has the length `one_half`.
// `abs(x - midpoint)` maps two values onto one, so a few such folds replace a search.
fn squared_distance(lengths: vec4<i32>, one_half: i32) -> vec4<i32> {
    let to_0_2_4_6 = abs(abs(abs(lengths - 6 * one_half) - 4 * one_half) - 2 * one_half);
    let to_1_3 = abs(abs(lengths - 4 * one_half) - 2 * one_half);
    let to_halves = abs(abs(lengths - 2 * one_half) - one_half);
    let nearest = min(min(to_0_2_4_6, to_1_3), to_halves);
    return nearest * nearest;
}
