// The arithmetic of a weighted mean, on four values at a time. Twin of `src/cpu/filter/mean.rs`,
// which explains the steps. Values and weights are the bits of f64. The host adds the constant WIDE.

// import filter/pairs

const SIGN = 0x80000000u;
// These are high words.
const INFINITY = 0x7ff00000u;
const QUIET_NAN = 0x7ff80000u;

const EXPONENT_PLACE = 20u;
const EXPONENT_BIAS = 1023u;

// The significant bits of a mean that is not WIDE.
const NARROW_BITS = 29u;
// A significand is moved up by this, so that its leading NARROW_BITS are its high word.
const HEADROOM = 32u + NARROW_BITS - 53u;
// The bit of the sum that a product of two leading bits sets.
const UNIT_PLACE = 2u * (NARROW_BITS - 1u);

// All ones if the top bit is set, else zero.
fn sign_of(a: HalfpipeBits) -> vec4<u32> {
    return 0u - (a.high >> vec4(31u));
}

fn exponent(value: HalfpipeBits) -> vec4<u32> {
    return max((value.high & vec4(~SIGN)) >> vec4(EXPONENT_PLACE), vec4(1u));
}

fn significand(value: HalfpipeBits) -> HalfpipeBits {
    let high = (value.high & vec4(~SIGN)) - ((exponent(value) - 1u) << vec4(EXPONENT_PLACE));
    return left64(HalfpipeBits(high, value.low), HEADROOM);
}

// An unsigned integer that has the same order as the values.
fn ordered(value: HalfpipeBits) -> HalfpipeBits {
    return HalfpipeBits(value.high ^ (sign_of(value) | vec4(SIGN)), value.low ^ sign_of(value));
}

fn from_ordered(key: HalfpipeBits) -> HalfpipeBits {
    return HalfpipeBits(key.high ^ (~sign_of(key) | vec4(SIGN)), key.low ^ ~sign_of(key));
}

// A weight, as the exponent of a power of two and a factor below two.
struct Weight {
    power: u32,
    factor_high: u32,
    factor_low: u32,
}

// `least_power` is above the weight's exponent only where the weight has no bits in its low word
// that would be shifted, or that the high word would shift out.
fn split_weight(high: u32, low: u32, least_power: u32) -> Weight {
    let bits = HalfpipeBits(vec4(high), vec4(low));
    let power = max(exponent(bits).x, least_power);
    let factor = significand(bits);
    return Weight(power, factor.high.x >> min(power - exponent(bits).x, 31u), factor.low.x);
}

// What the first look at the terms of a mean finds. `least` and `greatest` are `ordered`.
struct Bounds {
    top: vec4<u32>,
    least: HalfpipeBits,
    greatest: HalfpipeBits,
}

fn no_bounds() -> Bounds {
    return Bounds(vec4(0u), HalfpipeBits(vec4(~0u), vec4(~0u)), zero64());
}

fn include(bounds: Bounds, value: HalfpipeBits, weight: Weight) -> Bounds {
    let key = ordered(value);
    return Bounds(
        max(bounds.top, exponent(value) + weight.power),
        select64(bounds.least, key, less64(key, bounds.least)),
        select64(bounds.greatest, key, less64(bounds.greatest, key)),
    );
}

// One term of the sum, aligned to the exponent `top`, in two's complement.
fn term(value: HalfpipeBits, weight: Weight, top: vec4<u32>) -> HalfpipeBits {
    let aligned = right_sticky64(significand(value), top - exponent(value) - weight.power);
    var product = multiply32(select(halfpipe_sticky(aligned), aligned.high, WIDE), weight.factor_high);
    if WIDE {
        let lower = multiply32(aligned.high, weight.factor_low).high
            + multiply32(aligned.low, weight.factor_high).high;
        product = add64(product, HalfpipeBits(vec4(0u), lower));
    }
    return negate64(product, sign_of(value));
}

// Unless WIDE, clears the lowest `bits` of `number`, and leaves a sticky bit above them.
fn cut(number: HalfpipeBits, bits: u32) -> HalfpipeBits {
    if WIDE {
        return number;
    }
    let rest = vec4((1u << (bits & 31u)) - 1u);
    let word = select(number.low, halfpipe_sticky(number), bits >= 32u);
    let kept = (word | ((word & rest) + rest)) & ~rest;
    return select64(HalfpipeBits(number.high, kept), HalfpipeBits(kept, vec4(0u)), vec4(bits >= 32u));
}

// A number on its way up to bit 63, and how far it has come.
struct Normalised {
    number: HalfpipeBits,
    zeros: vec4<u32>,
}

// One step of a binary search for the leading bit.
fn normalise(a: Normalised, step: u32) -> Normalised {
    let fits = a.number.high < vec4(1u << (32u - step));
    return Normalised(select64(a.number, left64(a.number, step), fits), select(a.zeros, a.zeros + step, fits));
}

// The f64 for a `sum` of terms that were aligned to the exponent `top`.
fn to_double(sum: HalfpipeBits, top: vec4<u32>) -> HalfpipeBits {
    // A narrow sum keeps whole units of the aligned values.
    let magnitude = cut(negate64(sum, sign_of(sum)), NARROW_BITS - 1u);
    let is_short = magnitude.high == vec4(0u);
    var found = Normalised(
        select64(magnitude, HalfpipeBits(magnitude.low, vec4(0u)), is_short),
        select(vec4(0u), vec4(32u), is_short),
    );
    found = normalise(normalise(normalise(normalise(normalise(found, 16u), 8u), 4u), 2u), 1u);

    // The exponent is `raised - lowered`. Only a wide mean has bits to round here, and only a wide
    // one can be subnormal.
    let raised = top + (63u - UNIT_PLACE);
    let lowered = EXPONENT_BIAS + found.zeros + 1u;
    let shift = 9u + (max(raised, lowered) - raised);
    let guarded = right_sticky64(cut(found.number, 64u - NARROW_BITS), shift);
    let rounded = add64(guarded, HalfpipeBits(vec4(0u), vec4(2u)));
    // The implicit bit adds one to the exponent, and so does a carry of the rounding.
    let high = ((max(raised, lowered) - lowered) << vec4(EXPONENT_PLACE)) + (rounded.high >> vec4(2u));
    let double = HalfpipeBits(high | (sum.high & vec4(SIGN)), (rounded.high << vec4(30u)) | (rounded.low >> vec4(2u)));
    return select64(double, zero64(), found.number.high == vec4(0u));
}

// The mean whose terms have these `bounds` and this `sum`.
fn mean(bounds: Bounds, sum: HalfpipeBits) -> HalfpipeBits {
    let bottom = ordered(HalfpipeBits(vec4(SIGN | INFINITY), vec4(0u)));
    let ceiling = ordered(HalfpipeBits(vec4(INFINITY), vec4(0u)));
    let above_bottom = less64(bottom, bounds.least);
    let below_ceiling = less64(bounds.greatest, ceiling);
    var key = ordered(to_double(sum, bounds.top));
    key = select64(key, bounds.least, less64(key, bounds.least));
    key = select64(key, bounds.greatest, less64(bounds.greatest, key));
    key = select64(select64(ceiling, key, below_ceiling), bottom, !above_bottom);
    let is_nan = less64(bounds.least, bottom) | less64(ceiling, bounds.greatest) | !(above_bottom | below_ceiling);
    return select64(from_ordered(key), HalfpipeBits(vec4(QUIET_NAN), vec4(0u)), is_nan);
}
