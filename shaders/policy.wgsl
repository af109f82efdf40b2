// Rounding and the policies that every method shares. Twin of src/cpu/policy.rs.
//
// HALFPIPE_ROUND, HALFPIPE_OVERFLOW, HALFPIPE_NAN and HALFPIPE_SUBNORMALS are constants that take
// one of the values below, so a pipeline holds the code of its own options alone.

// import formats

const HALFPIPE_ROUND_NEAREST_EVEN = 0u;
const HALFPIPE_ROUND_NEAREST_AWAY = 1u;
const HALFPIPE_ROUND_TOWARD_ZERO = 2u;
const HALFPIPE_ROUND_UP = 3u;
const HALFPIPE_ROUND_DOWN = 4u;
const HALFPIPE_ROUND_TRUNCATE = 5u;

const HALFPIPE_OVERFLOW_IEEE = 0u;
const HALFPIPE_OVERFLOW_SATURATE = 1u;
const HALFPIPE_OVERFLOW_CLAMP = 2u;

const HALFPIPE_NAN_PRESERVE = 0u;
const HALFPIPE_NAN_QUIET = 1u;
const HALFPIPE_NAN_CANONICAL = 2u;
const HALFPIPE_NAN_ZERO = 3u;

const HALFPIPE_SUBNORMALS_KEEP = 0u;
const HALFPIPE_SUBNORMALS_FLUSH = 1u;

// Four magnitudes after a method has rounded them, and before the policies apply.
struct HalfpipeRounded {
    // The rounded bits: at or above infinity's if the value overflowed or was not finite.
    magnitude: HalfpipeBits,
    // Not zero if rounding lost anything.
    dropped: vec4<u32>,
    // If the input is a NaN, the top exponent and the leading payload bits.
    payload: vec4<u32>,
}

fn halfpipe_rounded(magnitude: vec4<u32>, dropped: vec4<u32>) -> HalfpipeRounded {
    return HalfpipeRounded(HalfpipeBits(magnitude, vec4(0u)), dropped, magnitude);
}

// Shifts `significand` right by `shift`, from 1 to 30, and rounds. A carry runs on into the
// exponent, where it belongs. `negative` is 1 or 0.
fn halfpipe_round(significand: vec4<u32>, shift: vec4<u32>, negative: vec4<u32>) -> HalfpipeRounded {
    let mask = (vec4(1u) << shift) - 1u;
    var increment = vec4(0u);
    if HALFPIPE_ROUND == HALFPIPE_ROUND_NEAREST_EVEN {
        increment = (mask >> vec4(1u)) + ((significand >> shift) & vec4(1u));
    } else if HALFPIPE_ROUND == HALFPIPE_ROUND_NEAREST_AWAY {
        increment = (mask >> vec4(1u)) + 1u;
    } else if HALFPIPE_ROUND == HALFPIPE_ROUND_UP {
        increment = select(mask, vec4(0u), negative != vec4(0u));
    } else if HALFPIPE_ROUND == HALFPIPE_ROUND_DOWN {
        increment = select(vec4(0u), mask, negative != vec4(0u));
    }
    return halfpipe_rounded((significand + increment) >> shift, significand & mask);
}

// The largest result of a finite input: infinity, or the finite value before it.
fn halfpipe_ceiling(negative: vec4<u32>, dst: HalfpipeFormat) -> vec4<u32> {
    var stays_finite = vec4(0u);
    if HALFPIPE_OVERFLOW != HALFPIPE_OVERFLOW_IEEE || HALFPIPE_ROUND == HALFPIPE_ROUND_TOWARD_ZERO {
        stays_finite = vec4(1u);
    } else if HALFPIPE_ROUND == HALFPIPE_ROUND_UP {
        stays_finite = negative;
    } else if HALFPIPE_ROUND == HALFPIPE_ROUND_DOWN {
        stays_finite = 1u - negative;
    }
    return halfpipe_infinity(dst) - stays_finite;
}

// `bits`, with the given words where `condition` holds.
fn halfpipe_replace(bits: HalfpipeBits, high: vec4<u32>, low: u32, condition: vec4<bool>) -> HalfpipeBits {
    return HalfpipeBits(select(bits.high, high, condition), select(bits.low, vec4(low), condition));
}

// Applies the policies and the `sign`, which is in its place in `dst`. `input` is the sticky
// magnitude that was rounded.
fn halfpipe_finish(
    input: vec4<u32>,
    sign: vec4<u32>,
    rounded: HalfpipeRounded,
    src: HalfpipeFormat,
    dst: HalfpipeFormat,
) -> HalfpipeBits {
    let infinite = (input == vec4(halfpipe_infinity(src))) & vec4(halfpipe_has_infinity(src));
    let nan = input >= vec4(halfpipe_first_nan(src));
    let infinity = vec4(halfpipe_infinity(dst));
    let quiet_bit = vec4(halfpipe_min_normal(dst) >> 1u);
    let narrows = halfpipe_narrows(src, dst);
    var result = rounded.magnitude;

    if narrows {
        result.high = min(result.high, halfpipe_ceiling(sign >> vec4(halfpipe_sign_place(dst)), dst));
    }
    if HALFPIPE_SUBNORMALS == HALFPIPE_SUBNORMALS_FLUSH {
        result = halfpipe_replace(result, vec4(0u), 0u, result.high < vec4(halfpipe_min_normal(dst)));
    }
    if HALFPIPE_OVERFLOW == HALFPIPE_OVERFLOW_CLAMP {
        result = halfpipe_replace(result, infinity - 1u, select(0u, ~0u, halfpipe_size(dst) == 8u), infinite);
    } else if narrows && any(halfpipe_ceiling(vec4(0u, 1u, 0u, 1u), dst) < infinity) {
        result.high = select(result.high, infinity, infinite);
    }
    if HALFPIPE_NAN == HALFPIPE_NAN_PRESERVE && narrows {
        result.high = select(result.high, max(rounded.payload, vec4(halfpipe_first_nan(dst))), nan);
    } else if HALFPIPE_NAN == HALFPIPE_NAN_QUIET {
        result.high = select(result.high, rounded.payload | (infinity | quiet_bit), nan);
    }

    result.high |= sign;

    if HALFPIPE_NAN == HALFPIPE_NAN_CANONICAL {
        result = halfpipe_replace(result, infinity | quiet_bit, 0u, nan);
    } else if HALFPIPE_NAN == HALFPIPE_NAN_ZERO {
        result = halfpipe_replace(result, vec4(0u), 0u, nan);
    }
    return result;
}
