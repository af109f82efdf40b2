// NVFP4 whose tensor scale divides. Twin of `quotient` in src/cpu/scaled/product.rs.
//
// A code is a power of two, or one and a half times one. So a block has just two quotients that
// differ in more than their exponent.

// import scaled/kernel/dequantize

// The quotients of the block's scale (x) and of one and a half times it (y).
struct Quotients {
    // 1 if the dividend's significand is the smaller.
    smaller: vec2<u32>,
    // The first 24 bits below the point, and the next 32, of which the last is set if more follow.
    upper: vec2<u32>,
    lower: vec2<u32>,
}

fn divide_significands(scale: HalfpipeBits, tensor: HalfpipeBits) -> Quotients {
    let one = HALFPIPE_WIDE_BIAS << HALFPIPE_WIDE_PLACE;
    let codes = vec2(one, one | (1u << (HALFPIPE_WIDE_PLACE - 1u))).xyxy;
    let dividend = halfpipe_significand(halfpipe_product(codes, scale), 24u).xy;
    let divisor = halfpipe_significand(tensor, 24u).xy;
    let smaller = select(vec2(0u), vec2(1u), dividend < divisor);
    var rest = (dividend << smaller) - divisor;
    var upper = vec2(0u);
    var lower = vec2(0u);
    for (var turn = 0u; turn < 7u; turn++) {
        let digits = (rest << vec2(8u)) / divisor;
        rest = (rest << vec2(8u)) - digits * divisor;
        upper = (upper << vec2(8u)) | (lower >> vec2(24u));
        lower = (lower << vec2(8u)) | digits;
    }
    return Quotients(smaller, upper, lower | min(rest, vec2(1u)));
}

fn convert_quotients(codes: u32, scale: HalfpipeBits, tensor: HalfpipeBits, both: Quotients) -> HalfpipeBits {
    let code = halfpipe_widen_e2m1(halfpipe_split_nibbles(codes), HALFPIPE_F64);
    let value = halfpipe_product(code, scale).high;
    let is_y = (code & vec4(HALFPIPE_WIDE_FRACTION)) != vec4(0u);
    let upper = select(both.upper.xxxx, both.upper.yyyy, is_y);
    let lower = select(both.lower.xxxx, both.lower.yyyy, is_y);
    let smaller = select(both.smaller.xxxx, both.smaller.yyyy, is_y);

    // Round to odd, unless the target is f64. No quotient has 32 ones in a row, so no carry leaves
    // the word.
    var low = (upper << vec4(28u)) | (lower >> vec4(4u));
    let dropped = min(lower & vec4(15u), vec4(1u));
    if halfpipe_size(DST) == 8u {
        let negative = (value ^ tensor.high) >> vec4(31u);
        low = (low & vec4(~1u)) + halfpipe_round(lower & vec4(31u), vec4(4u), negative).magnitude.high;
    } else {
        low |= dropped;
    }
    let field = halfpipe_field(value) + HALFPIPE_WIDE_BIAS - halfpipe_field(tensor.high) - smaller;
    let magnitude = HalfpipeBits((field << vec4(HALFPIPE_WIDE_PLACE)) | (upper >> vec4(4u)), low);

    // Zero and infinity are each other's reciprocals.
    let size = halfpipe_sticky(tensor) & vec4(~HALFPIPE_WIDE_SIGN);
    let swaps = (size == vec4(0u)) | (size == vec4(HALFPIPE_WIDE_INFINITY));
    let reciprocal = select(tensor.high, tensor.high ^ vec4(HALFPIPE_WIDE_INFINITY), swaps);
    let quotient = halfpipe_special_product(value, HalfpipeBits(reciprocal, tensor.low), magnitude);
    if halfpipe_size(DST) == 8u {
        already_rounded = min(dropped, halfpipe_field(quotient.high));
    }
    return convert(quotient);
}

fn convert_item(run: Params, item: u32) {
    let codes = load_nibbles(run, item);
    let scale = halfpipe_widen_float(vec4(stored_scale(run, item >> 1u)), HALFPIPE_F8E4M3);
    let tensor = halfpipe_widen_float(vec4(stored_tensor_scale(run)), HALFPIPE_F32);
    let both = divide_significands(scale, tensor);
    let first = convert_quotients(codes, scale, tensor, both);
    store(run, item, first, convert_quotients(codes >> 16u, scale, tensor, both));
}
