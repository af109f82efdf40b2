// The formats, each described once by its two field widths.
//
// A value is one word, or two for f64. Formats are always constants, so an `if` on one is settled
// when the pipeline is built, and the helpers below fold to numbers.
//
//            high word                                   low word
//   f8e4m3   ........................ s eeee fff
//   f8e5m2   ........................ s eeeee ff
//   f16      ................ s eeeee ffffffffff
//   bf16     ................ s eeeeeeee fffffff
//   f32      s eeeeeeee fffffffffffffffffffffff
//   f64      s eeeeeeeeeee ffffffffffffffffffff          32 more fraction bits

struct HalfpipeFormat {
    exponent_bits: u32,
    fraction_bits: u32,
}

const HALFPIPE_F16 = HalfpipeFormat(5u, 10u);
const HALFPIPE_BF16 = HalfpipeFormat(8u, 7u);
const HALFPIPE_F32 = HalfpipeFormat(8u, 23u);
const HALFPIPE_F64 = HalfpipeFormat(11u, 52u);
const HALFPIPE_F8E4M3 = HalfpipeFormat(4u, 3u);
const HALFPIPE_F8E5M2 = HalfpipeFormat(5u, 2u);

// The bits of four values. `low` is zero unless they are f64.
struct HalfpipeBits {
    high: vec4<u32>,
    low: vec4<u32>,
}

fn halfpipe_same(a: HalfpipeFormat, b: HalfpipeFormat) -> bool {
    return a.exponent_bits == b.exponent_bits && a.fraction_bits == b.fraction_bits;
}

fn halfpipe_size(format: HalfpipeFormat) -> u32 {
    return (1u + format.exponent_bits + format.fraction_bits) >> 3u;
}

fn halfpipe_bias(format: HalfpipeFormat) -> u32 {
    return (1u << (format.exponent_bits - 1u)) - 1u;
}

fn halfpipe_top_exponent(format: HalfpipeFormat) -> u32 {
    return (1u << format.exponent_bits) - 1u;
}

// In a format without an infinity, the top exponent holds numbers too, and only the last magnitude
// is a NaN.
fn halfpipe_has_infinity(format: HalfpipeFormat) -> bool {
    return !halfpipe_same(format, HALFPIPE_F8E4M3);
}

// Whether `src` has values that `dst` cannot hold.
fn halfpipe_narrows(src: HalfpipeFormat, dst: HalfpipeFormat) -> bool {
    return dst.exponent_bits < src.exponent_bits || dst.fraction_bits < src.fraction_bits;
}

// The functions below describe the high word.

fn halfpipe_exponent_place(format: HalfpipeFormat) -> u32 {
    return format.fraction_bits & 31u;
}

fn halfpipe_sign_place(format: HalfpipeFormat) -> u32 {
    return halfpipe_exponent_place(format) + format.exponent_bits;
}

fn halfpipe_magnitude_mask(format: HalfpipeFormat) -> u32 {
    return (1u << halfpipe_sign_place(format)) - 1u;
}

fn halfpipe_value_mask(format: HalfpipeFormat) -> u32 {
    return halfpipe_magnitude_mask(format) * 2u + 1u;
}

fn halfpipe_one(format: HalfpipeFormat) -> u32 {
    return halfpipe_bias(format) << halfpipe_exponent_place(format);
}

fn halfpipe_min_normal(format: HalfpipeFormat) -> u32 {
    return 1u << halfpipe_exponent_place(format);
}

// The first magnitude that is not finite: infinity, or the NaN that stands in for it.
fn halfpipe_infinity(format: HalfpipeFormat) -> u32 {
    let top = halfpipe_top_exponent(format) << halfpipe_exponent_place(format);
    return select(halfpipe_magnitude_mask(format), top, halfpipe_has_infinity(format));
}

// Every magnitude from this one up is a NaN.
fn halfpipe_first_nan(format: HalfpipeFormat) -> u32 {
    return halfpipe_infinity(format) + u32(halfpipe_has_infinity(format));
}

// The high word, with its last bit set if the low word has any: enough to class an f64, and to
// round it to 16 bits or fewer.
fn halfpipe_sticky(bits: HalfpipeBits) -> vec4<u32> {
    return bits.high | min(bits.low, vec4(1u));
}

// Four values of a format other than f64, with the bits above each value cleared.
fn halfpipe_one_word(words: vec4<u32>, format: HalfpipeFormat) -> HalfpipeBits {
    return HalfpipeBits(words & vec4(halfpipe_value_mask(format)), vec4(0u));
}

// Four 8-bit values as one word, the first in the low byte.
fn halfpipe_join_bytes(bytes: vec4<u32>) -> u32 {
    return bytes.x | (bytes.y << 8u) | (bytes.z << 16u) | (bytes.w << 24u);
}
