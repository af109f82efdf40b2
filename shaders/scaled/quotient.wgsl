// A value over a scale, with enough bits to round it once. Twin of src/cpu/scaled/quotient.rs.
//
// A quotient has 14 significant bits, and is rounded to odd: its last bit is set if anything was
// lost. So it lies on the same side as the exact quotient of every number of fewer bits, and the
// rounding to a code is the only one that shows.

// import formats
// import branchless

// The place of the leading bit of a value's significand, and of a quotient's.
const VALUE_PLACE = 23u;
const QUOTIENT_PLACE = 13u;

// The bits below the point of a quotient in fixed point.
const POINT = 14u;

// The largest quotient in fixed point, which is far beyond every code.
const MOST_FIXED = 1u << 26u;

// Four magnitudes, each `significand * 2^exponent`. A significand has its leading bit at
// VALUE_PLACE or QUOTIENT_PLACE, or it is zero and the exponent is very low.
struct Split {
    significand: vec4<u32>,
    exponent: vec4<i32>,
}

fn over_power_of_two(value: Split, exponent: i32) -> Split {
    return Split(value.significand, value.exponent - exponent);
}

// Takes apart finite values, without their signs.
fn split(bits: vec4<u32>, format: HalfpipeFormat) -> Split {
    // With one more exponent bit than an f32, no value is subnormal.
    let wide = HalfpipeFormat(9u, VALUE_PLACE);
    let magnitude = bits & vec4(halfpipe_magnitude_mask(format));
    let widened = halfpipe_widen(magnitude, format, wide).high;
    let implicit = min(magnitude, vec4(1u)) << vec4(VALUE_PLACE);
    return Split(
        (widened & vec4(halfpipe_min_normal(wide) - 1u)) | implicit,
        vec4<i32>(widened >> vec4(VALUE_PLACE)) - i32(halfpipe_bias(wide) + VALUE_PLACE),
    );
}

// A scale, made ready to divide many values.
struct Divisor {
    significand: u32,
    exponent: i32,
    // 2^39 over the significand, rounded down.
    reciprocal: u32,
}

// `bits` are those of a value that is positive and finite.
fn divisor_of(bits: u32, format: HalfpipeFormat) -> Divisor {
    let scale = split(vec4(bits), format);
    let significand = scale.significand.x;
    let upper = (1u << 31u) / significand;
    let lower = (((1u << 31u) - upper * significand) << 8u) / significand;
    return Divisor(significand, scale.exponent.x, (upper << 8u) + lower);
}

// Cuts a value to a quotient's 14 bits, as dividing it by 1 would.
fn shorten(value: Split) -> Split {
    let dropped = VALUE_PLACE - QUOTIENT_PLACE;
    return Split(to_odd(value.significand, vec4(dropped)), value.exponent + i32(dropped));
}

fn divide(value: Split, divisor: Divisor) -> Split {
    let scale = vec4(divisor.significand);
    let smaller = one_where(value.significand < scale);
    let dividend = value.significand << smaller;
    // The estimate is right or one too low, so the remainder is small, and its low word is all of it.
    let estimate = ((dividend >> vec4(8u)) * divisor.reciprocal) >> vec4(18u);
    let rest = (dividend << vec4(QUOTIENT_PLACE)) - estimate * scale;
    let too_low = one_where(rest >= scale);
    let inexact = min(rest - too_low * scale, vec4(1u));
    return Split(
        (estimate + too_low) | inexact,
        value.exponent - (divisor.exponent + i32(QUOTIENT_PLACE)) - vec4<i32>(smaller),
    );
}

// `value * factor`, rounded like a quotient. The 48 bits of the product come from 12-bit halves.
fn multiply(value: Split, factor: Divisor) -> Split {
    let mask = vec4(0xfffu);
    let twelve = vec4(12u);
    let a = value.significand;
    let b = vec4(factor.significand);
    let low = (a & mask) * (b & mask);
    let middle = (a >> twelve) * (b & mask) + (a & mask) * (b >> twelve) + (low >> twelve);
    let high = (a >> twelve) * (b >> twelve) + (middle >> twelve);
    let dropped = (VALUE_PLACE - 1u - QUOTIENT_PLACE) + (high >> vec4(VALUE_PLACE));
    return Split(
        to_odd(high | min((low | middle) & mask, vec4(1u)), dropped),
        value.exponent + (factor.exponent + 24) + vec4<i32>(dropped),
    );
}

// Divides by `scale`, or by its reciprocal.
fn over_scale(value: Split, scale: Divisor, by_reciprocal: bool) -> Split {
    if by_reciprocal {
        return multiply(value, scale);
    }
    return divide(value, scale);
}

// A quotient in fixed point with `below` bits below the point, rounded to odd.
fn fixed_point(quotient: Split, below: u32) -> vec4<u32> {
    let shift = min(max(i32(QUOTIENT_PLACE) - i32(below) - quotient.exponent, vec4(0)), vec4(30));
    return min(to_odd(quotient.significand << vec4(QUOTIENT_PLACE), vec4<u32>(shift)), vec4(MOST_FIXED));
}

// Shifts right, and sets the last bit if that loses anything.
fn to_odd(number: vec4<u32>, shift: vec4<u32>) -> vec4<u32> {
    let kept = number >> shift;
    return kept | one_where((kept << shift) != number);
}

fn one_where(condition: vec4<bool>) -> vec4<u32> {
    return select(vec4(0u), vec4(1u), condition);
}
