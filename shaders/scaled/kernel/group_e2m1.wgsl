// Ordinary blocks of 4-bit codes. A code is a power of two, or one and a half times one, so a
// block has just two products that differ in more than their exponent. Those are rounded once for
// the block, and each value is then a sum of small integers.

// What is the same for all groups.
struct Matrix {
    tensor_scale: u32,
}

fn describe_matrix(run: Params) -> Matrix {
    return Matrix(stored_tensor_scale(run));
}

// What a block's scale makes of the codes, in the bits of DST.
struct BlockProducts {
    // The magnitude for the code 0.5, and by how much that of 1.5 lies above that of 1.
    one_half: u32,
    step: u32,
    // 1 if the scale is negative.
    negative: u32,
    is_ordinary: bool,
}

// The codes span four binades, and each of two roundings can carry into another.
const SPAN = 5u;

fn mxfp4_products(byte: u32) -> BlockProducts {
    let field = byte + halfpipe_bias(DST) - halfpipe_bias(HALFPIPE_F32) - 1u;
    return BlockProducts(field << DST.fraction_bits, halfpipe_min_normal(DST) >> 1u, 0u, byte != 0xffu && are_normal(field, SPAN));
}

fn nvfp4_products(byte: u32, tensor_scale: u32) -> BlockProducts {
    let magnitude = byte & 0x7fu;
    // The scale as if subnormals were normal: 8 for each binade above 2^-9, and the fraction. The
    // constant has half of that for each subnormal, a nibble each from the low end.
    let subnormal = ((0xba986400u >> (4u * (byte & 7u))) & 15u) << 1u;
    let scale = vec4(select(magnitude + 16u, subnormal, magnitude < 8u));
    let product = normalise_product(((scale & vec4(7u)) | vec4(8u)) * f32_significand(tensor_scale), PRODUCT_PLACE - 1u);
    let binade = product.x >> PRODUCT_PLACE;
    let fraction = product - (binade << PRODUCT_PLACE);
    let and_a_half = normalise_product(3u * (fraction + (1u << PRODUCT_PLACE)), PRODUCT_PLACE + 1u);
    let once = round_fraction(fraction, PRODUCT_PLACE).x;
    let step = round_fraction(and_a_half, PRODUCT_PLACE + 2u).x - once;

    // The scale's binades count from 2^-9, and the least code is 2^-1.
    let rebias = halfpipe_bias(DST) - halfpipe_bias(HALFPIPE_F32) - 10u;
    let field = f32_field(tensor_scale) + (scale.x >> 3u) + binade + rebias;
    let are_numbers = (magnitude - 1u < 0x7eu) & (f32_field(tensor_scale) - 1u < 0xfeu);
    let negative = (byte >> 7u) ^ (tensor_scale >> 31u);
    return BlockProducts((field << DST.fraction_bits) + once, step, negative, are_numbers && are_normal(field, SPAN));
}

// The values of codes that lie at the bits of `ones`: one to a word, or two if they are 16 bits apart.
fn values_of(codes: vec4<u32>, ones: u32, block: BlockProducts) -> vec4<u32> {
    let binade = (codes >> vec4(1u)) & vec4(3u * ones);
    let is_normal = (binade | (binade >> vec4(1u))) & vec4(ones);
    let is_not_zero = (codes & vec4(ones)) | is_normal;
    let magnitude = is_not_zero * block.one_half + (binade << vec4(DST.fraction_bits)) + (codes & is_normal) * block.step;
    let sign = (codes & vec4(8u * ones)) ^ vec4(8u * ones * block.negative);
    return magnitude | (sign << vec4(halfpipe_sign_place(DST) - 3u));
}

fn convert_ordinary(run: Params, item: u32, word: u32, block: BlockProducts) {
    let at = (run.output_offset >> 4u) + item * (halfpipe_size(DST) >> 1u);
    if halfpipe_size(DST) == 2u {
        let bytes = halfpipe_split_bytes(word);
        store_words(run, at, values_of(bytes | (bytes << vec4(12u)), 0x10001u, block));
    } else {
        store_words(run, at, values_of(vec4(word) >> vec4(0u, 4u, 8u, 12u), 1u, block));
        store_words(run, at + 1u, values_of(vec4(word) >> vec4(16u, 20u, 24u, 28u), 1u, block));
    }
}

// Gives a bit for each item that is not ordinary. What it has stored for those means nothing.
fn convert_group(run: Params, whole: Matrix, group: u32) -> u32 {
    let bytes = stored_bytes(run, select(group, 2u * group, IS_NVFP4));
    var first = mxfp4_products(bytes & 0xffu);
    var second = first;
    if IS_NVFP4 {
        first = nvfp4_products(bytes & 0xffu, whole.tensor_scale);
        second = nvfp4_products((bytes >> 8u) & 0xffu, whole.tensor_scale);
    }
    let words = load_vector(run, group);
    convert_ordinary(run, GROUP_ITEMS * group, words.x, first);
    convert_ordinary(run, GROUP_ITEMS * group + 1u, words.y, first);
    convert_ordinary(run, GROUP_ITEMS * group + 2u, words.z, second);
    convert_ordinary(run, GROUP_ITEMS * group + 3u, words.w, second);
    return select(3u, 0u, first.is_ordinary) | select(12u, 0u, second.is_ordinary);
}
