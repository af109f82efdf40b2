// IEEE 754 doubles in integers, rounded to nearest even: as much of them as a weighted mean needs.
// A double, like any other 64-bit number here, is (low word, high word).

const SIGN = 0x80000000u;
// These are high words.
const INFINITY = 0x7ff00000u;
const QUIET_NAN = 0x7ff80000u;
const IMPLICIT_BIT = 0x00100000u;
const FRACTION_MASK = 0x000fffffu;

const EXPONENT_PLACE = 20u;
const EXPONENT_BIAS = 1023;
const TOP_EXPONENT = 2047;

// While it is worked on, a significand has this many more bits below it. Its leading bit is then
// bit 62, which leaves room for a carry.
const GUARD_BITS = 10u;
const LEADING_BIT = 0x40000000u;

fn add64(a: vec2<u32>, b: vec2<u32>) -> vec2<u32> {
    let low = a.x + b.x;
    return vec2(low, a.y + b.y + u32(low < a.x));
}

fn subtract64(a: vec2<u32>, b: vec2<u32>) -> vec2<u32> {
    return vec2(a.x - b.x, a.y - b.y - u32(a.x < b.x));
}

fn less64(a: vec2<u32>, b: vec2<u32>) -> bool {
    return (a.y < b.y) | ((a.y == b.y) & (a.x < b.x));
}

// `count` is 1 to 31.
fn left64(a: vec2<u32>, count: u32) -> vec2<u32> {
    return vec2(a.x << count, (a.y << count) | (a.x >> (32u - count)));
}

// Shifts right by any count, and sets the lowest bit if a bit that was set falls out.
fn right64_sticky(a: vec2<u32>, count: u32) -> vec2<u32> {
    let clamped = min(count, 63u);
    let words = select(a, vec2(a.y, 0u), clamped >= 32u);
    let bits = clamped & 31u;
    // Two shifts make one by 32 - bits, which may be 32.
    let spilled = (words << vec2(1u)) << vec2(31u - bits);
    let lost = spilled.x | select(0u, a.x, clamped >= 32u);
    return vec2((words.x >> bits) | spilled.y | min(lost, 1u), words.y >> bits);
}

fn multiply32(a: u32, b: u32) -> vec2<u32> {
    let halves = vec4(a & 0xffffu, a >> 16u, b & 0xffffu, b >> 16u);
    let products = halves.xxyy * halves.zwzw;
    let middle = products.y + (products.x >> 16u);
    let other_middle = products.z + (middle & 0xffffu);
    return vec2(a * b, products.w + (middle >> 16u) + (other_middle >> 16u));
}

fn magnitude(a: vec2<u32>) -> vec2<u32> {
    return vec2(a.x, a.y & ~SIGN);
}

fn is_zero(a: vec2<u32>) -> bool {
    return (a.x | (a.y & ~SIGN)) == 0u;
}

fn is_finite(a: vec2<u32>) -> bool {
    return (a.y & INFINITY) != INFINITY;
}

fn is_nan(a: vec2<u32>) -> bool {
    return less64(vec2(0u, INFINITY), magnitude(a));
}

// The result means nothing if either is a NaN.
fn less(a: vec2<u32>, b: vec2<u32>) -> bool {
    if (a.y ^ b.y) >= SIGN {
        return (a.y >= SIGN) & !is_zero(a | b);
    }
    return select(less64(a, b), less64(b, a), a.y >= SIGN);
}

// A finite magnitude: significand * 2^(exponent - EXPONENT_BIAS - 62).
struct Unpacked {
    significand: vec2<u32>,
    exponent: i32,
}

fn unpack(a: vec2<u32>) -> Unpacked {
    let field = (a.y & INFINITY) >> EXPONENT_PLACE;
    let high = (a.y & FRACTION_MASK) | select(IMPLICIT_BIT, 0u, field == 0u);
    return Unpacked(left64(vec2(a.x, high), GUARD_BITS), i32(max(field, 1u)));
}

// Moves the leading bit up to bit 62. The significand must not be zero.
fn normalize_unpacked(a: Unpacked) -> Unpacked {
    var result = a;
    while result.significand.y < LEADING_BIT {
        let count = select(1u, 8u, result.significand.y < (LEADING_BIT >> 7u));
        result.significand = left64(result.significand, count);
        result.exponent -= i32(count);
    }
    return result;
}

// The double nearest to a normalized magnitude.
fn round_and_pack(sign_bit: u32, a: Unpacked) -> vec2<u32> {
    if a.exponent >= TOP_EXPONENT {
        return vec2(0u, sign_bit | INFINITY);
    }
    var significand = a.significand;
    if a.exponent < 1 {
        significand = right64_sticky(significand, u32(1 - a.exponent));
    }
    let odd = (significand.x >> GUARD_BITS) & 1u;
    let rounded = add64(significand, vec2((1u << (GUARD_BITS - 1u)) - 1u + odd, 0u));
    // The implicit bit adds one to the exponent, and so does a carry of the rounding.
    let high = (u32(max(a.exponent, 1) - 1) << EXPONENT_PLACE) + (rounded.y >> GUARD_BITS);
    return vec2((rounded.x >> GUARD_BITS) | (rounded.y << (32u - GUARD_BITS)), sign_bit | high);
}

// The double that equals an f32.
fn widen(bits: u32) -> vec2<u32> {
    const EXTRA_BITS = 29u;
    const REBIAS = 1023u - 127u;
    let sign_bit = bits & SIGN;
    let field = (bits >> 23u) & 0xffu;
    let aligned = left64(vec2(bits & ~SIGN, 0u), EXTRA_BITS);
    if (field == 0u) & (bits != sign_bit) {
        let subnormal = Unpacked(left64(aligned, GUARD_BITS), i32(REBIAS + 1u));
        return round_and_pack(sign_bit, normalize_unpacked(subnormal));
    }
    let rebias = select(select(REBIAS, 2u * REBIAS, field == 0xffu), 0u, field == 0u);
    return vec2(aligned.x, sign_bit | (aligned.y + (rebias << EXPONENT_PLACE)));
}

fn add(a: vec2<u32>, b: vec2<u32>) -> vec2<u32> {
    let swapped = less64(magnitude(a), magnitude(b));
    let larger = select(a, b, swapped);
    let smaller = select(b, a, swapped);
    let opposite = (a.y ^ b.y) >= SIGN;
    if opposite & all(magnitude(a) == magnitude(b)) {
        return vec2(0u, select(QUIET_NAN, 0u, is_finite(a)));
    }
    if !is_finite(larger) | is_zero(smaller) {
        return larger;
    }
    var sum = unpack(larger);
    let addend = unpack(smaller);
    let aligned = right64_sticky(addend.significand, u32(sum.exponent - addend.exponent));
    sum.significand =
        select(add64(sum.significand, aligned), subtract64(sum.significand, aligned), opposite);
    if sum.significand.y >= SIGN {
        sum = Unpacked(right64_sticky(sum.significand, 1u), sum.exponent + 1);
    }
    return round_and_pack(larger.y & SIGN, normalize_unpacked(sum));
}

// `weight` is positive, normal, and at most 1.
fn multiply(value: vec2<u32>, weight: vec2<u32>) -> vec2<u32> {
    if !is_finite(value) | is_zero(value) {
        return value;
    }
    // Halving an even side has weights that are powers of two, which only lower the exponent.
    let lowering = (u32(EXPONENT_BIAS) << EXPONENT_PLACE) - weight.y;
    if ((weight.x | (weight.y & FRACTION_MASK)) == 0u) & ((value.y & INFINITY) > lowering) {
        return vec2(value.x, value.y - lowering);
    }
    let a = normalize_unpacked(unpack(value));
    let b = unpack(weight);
    // With this factor doubled, the product's upper half leads with bit 61 or 62.
    let factor = left64(b.significand, 1u);
    let lowest = multiply32(a.significand.x, factor.x);
    let middle = add64(multiply32(a.significand.y, factor.x), vec2(lowest.y, 0u));
    let other_middle = add64(multiply32(a.significand.x, factor.y), vec2(middle.x, 0u));
    let carried = add64(vec2(middle.y, 0u), vec2(other_middle.y, 0u));
    let upper = add64(multiply32(a.significand.y, factor.y), carried);
    let sticky = min(lowest.x | other_middle.x, 1u);
    let exponent = a.exponent + b.exponent - EXPONENT_BIAS + 1;
    let product = Unpacked(vec2(upper.x | sticky, upper.y), exponent);
    return round_and_pack(value.y & SIGN, normalize_unpacked(product));
}
