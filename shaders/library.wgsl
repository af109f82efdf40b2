// The functions for your own shaders. These names, and the six formats, are kept in every later
// release; the other `halfpipe_` names are not.
//
// They take and give bits. A value of 8 or 16 bits lies at the low end of its word, and the rest
// of an input is ignored. Bind buffers as u32: a value that passes through a float may be flushed
// or quieted on the way.

// import convert
// import packing
// import scaled/product

// Any format to any. A value is (low word, high word), as an f64 lies in memory; for the other
// formats it is (bits, 0).
fn halfpipe_convert(bits: vec2<u32>, src: HalfpipeFormat, dst: HalfpipeFormat) -> vec2<u32> {
    var input = HalfpipeBits(vec4(bits.y), vec4(bits.x));
    if halfpipe_size(src) < 8u {
        input = halfpipe_one_word(vec4(bits.x), src);
    }
    let result = halfpipe_convert_values(input, src, dst).result;
    return select(vec2(result.high.x, 0u), vec2(result.low.x, result.high.x), halfpipe_size(dst) == 8u);
}

// Four values between any two formats but f64.
fn halfpipe_convert4(bits: vec4<u32>, src: HalfpipeFormat, dst: HalfpipeFormat) -> vec4<u32> {
    return halfpipe_convert_values(halfpipe_one_word(bits, src), src, dst).result.high;
}

fn halfpipe_f32_to_f16(bits: u32) -> u32 {
    return halfpipe_convert4(vec4(bits), HALFPIPE_F32, HALFPIPE_F16).x;
}

fn halfpipe_f16_to_f32(bits: u32) -> u32 {
    return halfpipe_convert4(vec4(bits), HALFPIPE_F16, HALFPIPE_F32).x;
}

// In place of pack2x16float: the bits of two f32 to a word of two f16, the first in the low half.
fn halfpipe_pack2x16(bits: vec2<u32>) -> u32 {
    let halves = halfpipe_convert4(bits.xyxy, HALFPIPE_F32, HALFPIPE_F16);
    return halves.x | (halves.y << 16u);
}

// In place of unpack2x16float.
fn halfpipe_unpack2x16(word: u32) -> vec2<u32> {
    return halfpipe_convert4(vec2(word, word >> 16u).xyxy, HALFPIPE_F16, HALFPIPE_F32).xy;
}

// The bits of red, green and blue as f32 to one word of packed colour.
fn halfpipe_pack_rg11b10(bits: vec3<u32>) -> u32 {
    let texel = HalfpipeBits(vec4(bits, 0u), vec4(0u));
    return halfpipe_pack_texel(texel, HALFPIPE_F32, HALFPIPE_RG11B10).result.high.x;
}

fn halfpipe_pack_rgb9e5(bits: vec3<u32>) -> u32 {
    let texel = HalfpipeBits(vec4(bits, 0u), vec4(0u));
    return halfpipe_pack_texel(texel, HALFPIPE_F32, HALFPIPE_RGB9E5).result.high.x;
}

// The reverse, exactly: no option applies.
fn halfpipe_unpack_rg11b10(word: u32) -> vec3<u32> {
    return halfpipe_unpack(word, HALFPIPE_RG11B10).xyz;
}

fn halfpipe_unpack_rgb9e5(word: u32) -> vec3<u32> {
    return halfpipe_unpack(word, HALFPIPE_RGB9E5).xyz;
}

// Four values of the 8-bit format `src` as f32, the first from the low byte.
fn halfpipe_unpack4x8(word: u32, src: HalfpipeFormat) -> vec4<u32> {
    return halfpipe_convert4(halfpipe_split_bytes(word), src, HALFPIPE_F32);
}

// Two bf16 as f32, the first from the low half.
fn halfpipe_unpack2xbf16(word: u32) -> vec2<u32> {
    return halfpipe_convert4(vec2(word, word >> 16u).xyxy, HALFPIPE_BF16, HALFPIPE_F32).xy;
}

// The four e2m1 codes in the low 16 bits, times an E8M0 byte, as f32.
fn halfpipe_unpack_mxfp4(codes: u32, scale: u32) -> vec4<u32> {
    let nibbles = halfpipe_split_nibbles(codes);
    if halfpipe_keeps_codes_normal(scale) {
        return halfpipe_add_exponent(halfpipe_widen_e2m1(nibbles, HALFPIPE_F32), scale);
    }
    return halfpipe_round_product(halfpipe_widen_e2m1(nibbles, HALFPIPE_F64), halfpipe_widen_e8m0(vec4(scale & 0xffu)));
}

// Four e4m3 codes, times an E8M0 byte, as f32.
fn halfpipe_unpack_mxfp8(codes: u32, scale: u32) -> vec4<u32> {
    if halfpipe_keeps_codes_normal(scale) {
        return halfpipe_add_exponent(halfpipe_unpack4x8(codes, HALFPIPE_F8E4M3), scale);
    }
    let wide = halfpipe_widen_float(halfpipe_split_bytes(codes), HALFPIPE_F8E4M3).high;
    return halfpipe_round_product(wide, halfpipe_widen_e8m0(vec4(scale & 0xffu)));
}

// The four e2m1 codes in the low 16 bits, times an e4m3 byte, times the bits of an f32, rounded once
// to f32.
fn halfpipe_unpack_nvfp4(codes: u32, scale: u32, tensor_scale: u32) -> vec4<u32> {
    let wide = halfpipe_widen_e2m1(halfpipe_split_nibbles(codes), HALFPIPE_F64);
    return halfpipe_round_product(wide, halfpipe_nvfp4_scale(scale, tensor_scale));
}
