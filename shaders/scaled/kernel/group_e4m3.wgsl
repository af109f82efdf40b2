// Ordinary e4m3 codes, to bf16 or f32. A code is ordinary unless it is subnormal or a NaN. If IS_MX, a
// group is a block whose scale is a power of two, which needs no multiplication and no rounding.

// import filter/pairs

// The normal codes span 15 binades. The product and its rounding can carry into two more.
const SPAN = 16u;

// A number, and nearly 2^32 over it.
struct Divisor {
    number: u32,
    reciprocal: u32,
}

fn divisor(number: u32) -> Divisor {
    return Divisor(number, 0xffffffffu / number);
}

fn divide(dividend: u32, by: Divisor) -> u32 {
    let at_least = multiply32(vec4(dividend), by.reciprocal).high.x;
    return at_least + select(0u, 1u, dividend - at_least * by.number >= by.number);
}

// What is the same for all groups: the groups in a row and in a row of a block, and a block's rows.
struct Matrix {
    row: Divisor,
    block_row: Divisor,
    block_rows: Divisor,
}

fn describe_matrix(run: Params) -> Matrix {
    const VALUES = 8u * GROUP_ITEMS;
    return Matrix(divisor(run.columns / VALUES), divisor(run.block_columns / VALUES), divisor(run.block_rows));
}

// A group's scale, as the bits of an f32 if it is a normal number. With any other, no item is ordinary.
fn scale_as_f32(run: Params, whole: Matrix, group: u32) -> u32 {
    if IS_MX {
        return (stored_bytes(run, group) & 0xffu) << F32_PLACE;
    }
    let y = divide(group, whole.row);
    let across = divide(group - y * whole.row.number, whole.block_row);
    let bits = stored_scale(run, divide(y, whole.block_rows) * run.across + across);
    let is_normal_half = ((bits >> 10u) & 31u) - 1u < 30u;
    let rebias = (halfpipe_bias(HALFPIPE_F32) - halfpipe_bias(HALFPIPE_F16)) << F32_PLACE;
    let of_half = (((bits & 0x7fffu) << 13u) + rebias) | ((bits >> 15u) << 31u);
    var scale = select(bits, bits << 16u, run.scale_format == SCALE_BF16);
    scale = select(scale, (bits & 0xffu) << F32_PLACE, run.scale_format == SCALE_E8M0);
    return select(scale, select(0u, of_half, is_normal_half), run.scale_format == SCALE_F16);
}

// The exponent field of DST for the least normal code, 2^-6, times `scale`.
fn least_field(scale: u32) -> u32 {
    return f32_field(scale) - 6u;
}

fn values_of(word: u32, scale: u32) -> HalfpipeBits {
    let codes = vec4(word ^ (0x80808080u * (scale >> 31u))) >> vec4(0u, 8u, 16u, 24u);
    let magnitude = codes & vec4(0x7fu);
    var result = magnitude << vec4(DST.fraction_bits - 3u);
    if !IS_MX {
        let product = normalise_product(((codes & vec4(7u)) | vec4(8u)) * f32_significand(scale), PRODUCT_PLACE - 1u);
        result = round_fraction(product, PRODUCT_PLACE) + ((codes & vec4(0x78u)) << vec4(DST.fraction_bits - 3u));
    }
    result = select(result + ((least_field(scale) - 1u) << DST.fraction_bits), vec4(0u), magnitude == vec4(0u));
    return HalfpipeBits(result | ((codes & vec4(0x80u)) << vec4(halfpipe_sign_place(DST) - 7u)), vec4(0u));
}

// Gives 1 if a code is not ordinary, else 0.
fn convert_ordinary(run: Params, item: u32, words: vec2<u32>, scale: u32) -> u32 {
    store(run, item, values_of(words.x, scale), values_of(words.y, scale));
    // The top bit of each byte of a sum says whether the magnitude has reached 1, 8 or 0x7f.
    let magnitudes = words & vec2(0x7f7f7f7fu);
    let found = ((magnitudes + 0x7f7f7f7fu) & ~(magnitudes + 0x78787878u)) | (magnitudes + 0x01010101u);
    return min((found.x | found.y) & 0x80808080u, 1u);
}

// Gives a bit for each item that is not ordinary. What it has stored for those means nothing.
fn convert_group(run: Params, whole: Matrix, group: u32) -> u32 {
    let scale = scale_as_f32(run, whole, group);
    let first = load_vector(run, 2u * group);
    let second = load_vector(run, 2u * group + 1u);
    var again = convert_ordinary(run, GROUP_ITEMS * group, first.xy, scale);
    again |= convert_ordinary(run, GROUP_ITEMS * group + 1u, first.zw, scale) << 1u;
    again |= convert_ordinary(run, GROUP_ITEMS * group + 2u, second.xy, scale) << 2u;
    again |= convert_ordinary(run, GROUP_ITEMS * group + 3u, second.zw, scale) << 3u;
    // An infinity's or a NaN's field is too high, and a subnormal's too low.
    return select(15u, again, are_normal(least_field(scale), SPAN));
}
