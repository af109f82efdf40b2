// A code times its scales, as the bits of an f64. Twin of src/cpu/scaled/product.rs.
//
// An f64 holds every such product exactly, as a normal number or zero. The product is then
// converted like any other f64, so that conversion's rounding is the only one.

// import convert

// The high word of an f64.
const HALFPIPE_WIDE_SIGN = 0x80000000u;
const HALFPIPE_WIDE_INFINITY = 0x7ff00000u;
const HALFPIPE_WIDE_NAN = 0x7ff80000u;
const HALFPIPE_WIDE_FRACTION = 0x000fffffu;
const HALFPIPE_WIDE_PLACE = 20u;
const HALFPIPE_WIDE_BIAS = 1023u;

fn halfpipe_split_bytes(word: u32) -> vec4<u32> {
    return (vec4(word) >> vec4(0u, 8u, 16u, 24u)) & vec4(0xffu);
}

fn halfpipe_split_nibbles(word: u32) -> vec4<u32> {
    return (vec4(word) >> vec4(0u, 4u, 8u, 12u)) & vec4(0xfu);
}

fn halfpipe_widen_float(bits: vec4<u32>, format: HalfpipeFormat) -> HalfpipeBits {
    let wide = halfpipe_widen(bits & vec4(halfpipe_magnitude_mask(format)), format, HALFPIPE_F64);
    let sign = (bits >> vec4(halfpipe_sign_place(format))) << vec4(31u);
    return HalfpipeBits(wide.high | sign, wide.low);
}

// e2m1 codes as f32, or as the high words of f64. The only subnormal is 0.5.
fn halfpipe_widen_e2m1(codes: vec4<u32>, wide: HalfpipeFormat) -> vec4<u32> {
    let place = halfpipe_exponent_place(wide);
    let one_half = (halfpipe_bias(wide) - 1u) << place;
    let magnitude = codes & vec4(7u);
    let normal = one_half + (magnitude << vec4(place - 1u));
    return select(normal, magnitude * one_half, magnitude < vec4(2u)) | ((codes >> vec4(3u)) << vec4(31u));
}

fn halfpipe_widen_e8m0(bytes: vec4<u32>) -> HalfpipeBits {
    let power = (bytes + (HALFPIPE_WIDE_BIAS - halfpipe_bias(HALFPIPE_F32))) << vec4(HALFPIPE_WIDE_PLACE);
    return HalfpipeBits(select(power, vec4(HALFPIPE_WIDE_NAN), bytes == vec4(0xffu)), vec4(0u));
}

// The leading `count` bits of the significands, from 21 to 32.
fn halfpipe_significand(bits: HalfpipeBits, count: u32) -> vec4<u32> {
    let high = (bits.high & vec4(HALFPIPE_WIDE_FRACTION)) | vec4(HALFPIPE_WIDE_FRACTION + 1u);
    return (high << vec4(count - 21u)) | ((bits.low >> vec4(21u)) >> vec4(32u - count));
}

fn halfpipe_field(high: vec4<u32>) -> vec4<u32> {
    return (high & vec4(~HALFPIPE_WIDE_SIGN)) >> vec4(HALFPIPE_WIDE_PLACE);
}

// `code` times `scale`, where `code` has at most 4 significant bits, and so is a high word alone,
// and `scale` has at most 28.
fn halfpipe_product(code: vec4<u32>, scale: HalfpipeBits) -> HalfpipeBits {
    let short = halfpipe_significand(HalfpipeBits(code, vec4(0u)), 21u) >> vec4(17u);
    let bits = short * halfpipe_significand(scale, 28u);
    let carry = bits >> vec4(31u);
    let fraction = bits << (2u - carry);
    let field = halfpipe_field(code) + halfpipe_field(scale.high) + carry - HALFPIPE_WIDE_BIAS;
    let high = (field << vec4(HALFPIPE_WIDE_PLACE)) | (fraction >> vec4(32u - HALFPIPE_WIDE_PLACE));
    return halfpipe_special_product(code, scale, HalfpipeBits(high, fraction << vec4(HALFPIPE_WIDE_PLACE)));
}

// An e4m3 byte times the bits of an f32.
fn halfpipe_nvfp4_scale(byte: u32, tensor_scale: u32) -> HalfpipeBits {
    let scale = halfpipe_widen_float(vec4(byte), HALFPIPE_F8E4M3).high;
    return halfpipe_product(scale, halfpipe_widen_float(vec4(tensor_scale), HALFPIPE_F32));
}

// Gives `magnitude` the product's sign, and replaces it where either side is zero or not finite. A
// code that is a NaN stays, and any other NaN is the positive quiet one.
fn halfpipe_special_product(code: vec4<u32>, scale: HalfpipeBits, magnitude: HalfpipeBits) -> HalfpipeBits {
    let infinity = vec4(HALFPIPE_WIDE_INFINITY);
    let a = code & vec4(~HALFPIPE_WIDE_SIGN);
    let b = halfpipe_sticky(scale) & vec4(~HALFPIPE_WIDE_SIGN);
    let zero = min(a, b) == vec4(0u);
    let not_finite = max(a, b) >= infinity;
    var result = halfpipe_replace(magnitude, vec4(0u), 0u, zero);
    result = halfpipe_replace(result, infinity, 0u, not_finite);
    result.high |= (code ^ scale.high) & vec4(HALFPIPE_WIDE_SIGN);
    result.high = select(result.high, vec4(HALFPIPE_WIDE_NAN), (b > infinity) | (zero & not_finite));
    result.high = select(result.high, code, a > infinity);
    return result;
}

fn halfpipe_round_product(code: vec4<u32>, scale: HalfpipeBits) -> vec4<u32> {
    return halfpipe_convert_values(halfpipe_product(code, scale), HALFPIPE_F64, HALFPIPE_F32).result.high;
}

// Whether every code from 2^-9 to 448, times this E8M0 byte, is a normal f32. That holds for all
// real data, and then the product is `halfpipe_add_exponent`.
fn halfpipe_keeps_codes_normal(scale: u32) -> bool {
    return (scale & 0xffu) >= 10u && (scale & 0xffu) <= 246u;
}

// Zeros and NaNs stay as they are.
fn halfpipe_add_exponent(floats: vec4<u32>, scale: u32) -> vec4<u32> {
    let magnitude = floats & vec4(halfpipe_magnitude_mask(HALFPIPE_F32));
    let moved = floats + (((scale & 0xffu) - halfpipe_bias(HALFPIPE_F32)) << HALFPIPE_F32.fraction_bits);
    return select(floats, moved, magnitude - 1u < vec4(halfpipe_infinity(HALFPIPE_F32)));
}
