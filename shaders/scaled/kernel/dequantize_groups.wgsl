// The entry point that dequantises quickly, to 16 bits or to f32, and counts nothing. A group is
// GROUP_ITEMS items that share a scale, which is decoded once.
//
// A group is ordinary if every code times its scale is zero or a normal number of DST. That holds
// for nearly all real weights, and then no policy applies. The host adds a file that gives
// `convert_group` for those, and one that gives `convert_item`, which does any other group again.
// The rounding must not depend on the sign.

// import scaled/kernel/stored_scales

// Neighbouring invocations that take neighbouring groups.
const TEAM = 8u;
const GROUPS = ROUNDS / GROUP_ITEMS;
const_assert ROUNDS <= 32u;

// The fraction bits of an f32, and of an e4m3 times an f32.
const F32_PLACE = 23u;
const PRODUCT_PLACE = F32_PLACE + 4u;

fn convert(bits: HalfpipeBits) -> HalfpipeBits {
    return convert_values(bits).result;
}

// e4m3 magnitudes as if subnormals were normal: 8 for each binade above 2^-9, and the fraction.
fn normalise_e4m3(magnitude: vec4<u32>) -> vec4<u32> {
    // Half of the result for each subnormal, a nibble each from the low end.
    const SUBNORMALS = 0xba986400u;
    let subnormal = ((vec4(SUBNORMALS) >> ((magnitude & vec4(7u)) << vec4(2u))) & vec4(15u)) << vec4(1u);
    return select(magnitude + 16u, subnormal, magnitude < vec4(8u));
}

// Takes a product of two significands, whose leading bit is at `place` or the one above, to the
// bits of a float with a fraction of `place + 1` bits. Its exponent is 0 or 1.
fn normalise_product(product: vec4<u32>, place: u32) -> vec4<u32> {
    return min((product << vec4(1u)) - (2u << place), product);
}

// Rounds such a float, whose fraction has `place` bits, to the fraction of DST.
fn round_fraction(bits: vec4<u32>, place: u32) -> vec4<u32> {
    return halfpipe_round(bits, vec4(place - DST.fraction_bits), vec4(0u)).magnitude.high;
}

// Whether DST's exponent fields from `field` to `field + span` are all those of normal numbers.
// A negative field has wrapped around.
fn are_normal(field: u32, span: u32) -> bool {
    return field - 1u < halfpipe_top_exponent(DST) - 1u - span;
}

fn f32_field(bits: u32) -> u32 {
    return (bits >> F32_PLACE) & 0xffu;
}

fn f32_significand(bits: u32) -> u32 {
    return (bits & ((1u << F32_PLACE) - 1u)) | (1u << F32_PLACE);
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let run = row(id.y);
    let tensor_scale = stored_tensor_scale(run);

    // Each team walks one unbroken stretch: whole cache lines for a GPU, and a plain stream for the
    // prefetcher under a software driver.
    let place = id.x % TEAM;
    let first = (id.x - place) * GROUPS + place;
    let end = min(first + GROUPS * TEAM, run.items / GROUP_ITEMS);
    // A bit for each of this invocation's items that is to be done again.
    var again = 0u;
    var bits = (1u << GROUP_ITEMS) - 1u;
    for (var group = first; group < end; group += TEAM) {
        again |= select(bits, 0u, convert_group(run, group, tensor_scale));
        bits <<= GROUP_ITEMS;
    }
    for (var turn = 0u; again != 0u; turn++) {
        if (again & 1u) != 0u {
            convert_item(run, (first + turn / GROUP_ITEMS * TEAM) * GROUP_ITEMS + turn % GROUP_ITEMS);
        }
        again >>= 1u;
    }
}
