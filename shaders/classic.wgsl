// The fields of f16 and f32, by the names that the two classic methods use.

// import policy

const HALFPIPE_F16_FRACTION_BITS = HALFPIPE_F16.fraction_bits;
const HALFPIPE_F16_IMPLICIT_BIT = 1u << HALFPIPE_F16_FRACTION_BITS;
const HALFPIPE_F16_TOP_EXPONENT = (1u << HALFPIPE_F16.exponent_bits) - 1u;
const HALFPIPE_F16_INFINITY = HALFPIPE_F16_TOP_EXPONENT << HALFPIPE_F16_FRACTION_BITS;
const HALFPIPE_F16_SIGN_BIT = 1u << 15u;

const HALFPIPE_F32_FRACTION_BITS = HALFPIPE_F32.fraction_bits;
const HALFPIPE_F32_IMPLICIT_BIT = 1u << HALFPIPE_F32_FRACTION_BITS;
const HALFPIPE_F32_TOP_EXPONENT = (1u << HALFPIPE_F32.exponent_bits) - 1u;
const HALFPIPE_F32_INFINITY = HALFPIPE_F32_TOP_EXPONENT << HALFPIPE_F32_FRACTION_BITS;
const HALFPIPE_F32_SIGN_BIT = 1u << 31u;

const HALFPIPE_EXTRA_BITS = HALFPIPE_F32_FRACTION_BITS - HALFPIPE_F16_FRACTION_BITS;
const HALFPIPE_REBIAS = (HALFPIPE_F32_TOP_EXPONENT - HALFPIPE_F16_TOP_EXPONENT) / 2u;

// A shift that leaves nothing of a significand, and less than half a unit to round.
const HALFPIPE_SHIFT_ALL_OUT = HALFPIPE_F32_FRACTION_BITS + 2u;

// The classic methods take one value at a time, and narrow it to (magnitude, dropped bits).

fn halfpipe_round_one(significand: u32, shift: u32, negative: u32) -> vec2<u32> {
    let rounded = halfpipe_round(vec4(significand), vec4(shift), vec4(negative));
    return vec2(rounded.magnitude.high.x, rounded.dropped.x);
}

fn halfpipe_method_widen(bits: vec4<u32>) -> vec4<u32> {
    return vec4(
        halfpipe_widen_one(bits.x),
        halfpipe_widen_one(bits.y),
        halfpipe_widen_one(bits.z),
        halfpipe_widen_one(bits.w),
    ) & vec4(~HALFPIPE_F32_SIGN_BIT);
}

fn halfpipe_method_narrow(bits: vec4<u32>) -> HalfpipeRounded {
    let x = halfpipe_narrow_one(bits.x);
    let y = halfpipe_narrow_one(bits.y);
    let z = halfpipe_narrow_one(bits.z);
    let w = halfpipe_narrow_one(bits.w);
    return halfpipe_rounded(vec4(x.x, y.x, z.x, w.x), vec4(x.y, y.y, z.y, w.y));
}
