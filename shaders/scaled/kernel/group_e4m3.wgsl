// An ordinary group of 32 e4m3 codes, to bf16 or f32. If IS_MX, the group is a block whose scale is a
// power of two, which needs no multiplication and no rounding.

const GROUP_ITEMS = 4u;

// The codes span 18 binades. The product and its rounding can carry into two more.
const SPAN = 19u;

// A scale, as the bits of an f32 if it is a normal number. Any other gives no ordinary group.
fn scale_as_f32(run: Params, group: u32) -> u32 {
    if IS_MX {
        return stored_byte(run, group) << F32_PLACE;
    }
    let bits = stored_scale(run, block_of(run, 8u * GROUP_ITEMS * group));
    let is_normal_half = ((bits >> 10u) & 31u) - 1u < 30u;
    let rebias = (halfpipe_bias(HALFPIPE_F32) - halfpipe_bias(HALFPIPE_F16)) << F32_PLACE;
    let of_half = (((bits & 0x7fffu) << 13u) + rebias) | ((bits >> 15u) << 31u);
    var scale = select(bits, bits << 16u, run.scale_format == SCALE_BF16);
    scale = select(scale, (bits & 0xffu) << F32_PLACE, run.scale_format == SCALE_E8M0);
    return select(scale, select(0u, of_half, is_normal_half), run.scale_format == SCALE_F16);
}

// The exponent field of DST for the least code, 2^-9, times `scale`.
fn least_field(scale: u32) -> u32 {
    return f32_field(scale) - 9u;
}

fn values_of(word: u32, scale: u32) -> HalfpipeBits {
    let magnitude = (vec4(word) >> vec4(0u, 8u, 16u, 24u)) & vec4(0x7fu);
    let code = normalise_e4m3(magnitude);
    var result = code << vec4(DST.fraction_bits - 3u);
    if !IS_MX {
        let product = normalise_product(((code & vec4(7u)) | vec4(8u)) * f32_significand(scale), PRODUCT_PLACE - 1u);
        result = round_fraction(product, PRODUCT_PLACE) + ((code >> vec4(3u)) << vec4(DST.fraction_bits));
    }
    result = select(result + (least_field(scale) << DST.fraction_bits), vec4(0u), magnitude == vec4(0u));
    let signs = word ^ (0u - (scale >> 31u));
    let sign = (vec4(signs) >> vec4(7u, 15u, 23u, 31u)) & vec4(1u);
    return HalfpipeBits(result | (sign << vec4(halfpipe_sign_place(DST))), vec4(0u));
}

// Gives a word in which the top bit of some byte is set if a code is a NaN.
fn convert_ordinary(run: Params, item: u32, scale: u32) -> u32 {
    let at = (run.input_offset >> 2u) + 2u * item;
    let words = vec2(input[at], input[at + 1u]);
    store(run, item, values_of(words.x, scale), values_of(words.y, scale));
    let nans = (words & vec2(0x7f7f7f7fu)) + 0x01010101u;
    return nans.x | nans.y;
}

// Says whether the group is ordinary. If not, what it has stored means nothing.
fn convert_group(run: Params, group: u32, tensor_scale: u32) -> bool {
    let scale = scale_as_f32(run, group);
    var nans = convert_ordinary(run, GROUP_ITEMS * group, scale);
    nans |= convert_ordinary(run, GROUP_ITEMS * group + 1u, scale);
    nans |= convert_ordinary(run, GROUP_ITEMS * group + 2u, scale);
    nans |= convert_ordinary(run, GROUP_ITEMS * group + 3u, scale);
    return are_normal(least_field(scale), SPAN) & ((nans & 0x80808080u) == 0u);
}
