// The entry point that dequantises quickly, to 16 bits or to f32, and counts nothing. A group is four
// items, whose one or two scales are decoded once.
//
// An item is ordinary if its codes are, and each of them times its scale is zero or a normal number
// of DST. That holds for nearly all real weights, and then no policy applies. The host adds a file
// that gives `convert_group` for those, and one that gives `convert_item`, which does any other item
// again. The rounding must not depend on the sign.

// import scaled/kernel/stored_scales

// The codes start at a whole vector, and end at one.
@group(0) @binding(1) var<storage, read> input: array<vec4<u32>>;

// Neighbouring invocations that take neighbouring groups.
const TEAM = 8u;
const GROUP_ITEMS = 4u;
const GROUPS = ROUNDS / GROUP_ITEMS;
const_assert ROUNDS <= 32u;

// The fraction bits of an f32, and of an e4m3 times an f32.
const F32_PLACE = 23u;
const PRODUCT_PLACE = F32_PLACE + 4u;

fn convert(bits: HalfpipeBits) -> HalfpipeBits {
    return convert_values(bits).result;
}

// Sixteen bytes of codes, counted in those from the start of the matrix.
fn load_vector(run: Params, index: u32) -> vec4<u32> {
    return input[(run.input_offset >> 4u) + index];
}

// Eight bytes, likewise.
fn load_codes(run: Params, index: u32) -> vec2<u32> {
    let words = load_vector(run, index >> 1u);
    return select(words.xy, words.zw, (index & 1u) != 0u);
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

// The place of the lowest bit that is set. Drivers have miscompiled the built-ins that find bits.
fn lowest_place(bits: u32) -> u32 {
    let lowest = bits & (0u - bits);
    let halves = vec4(lowest) & vec4(0xaaaaaaaau, 0xccccccccu, 0xf0f0f0f0u, 0xff00ff00u);
    let places = min(halves, vec4(1u)) << vec4(0u, 1u, 2u, 3u);
    return places.x | places.y | places.z | places.w | (min(lowest >> 16u, 1u) << 4u);
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let run = row(id.y);
    let whole = describe_matrix(run);

    // Each team walks one unbroken stretch: whole cache lines for a GPU, and a plain stream for the
    // prefetcher under a software driver.
    let place = id.x % TEAM;
    let first = (id.x - place) * GROUPS + place;
    let end = min(first + GROUPS * TEAM, run.items / GROUP_ITEMS);
    // A bit for each of this invocation's items that is to be done again.
    var again = 0u;
    var done = 0u;
    for (var group = first; group < end; group += TEAM) {
        again |= convert_group(run, whole, group) << done;
        done += GROUP_ITEMS;
    }
    for (; again != 0u; again &= again - 1u) {
        let item = lowest_place(again);
        convert_item(run, (first + item / GROUP_ITEMS * TEAM) * GROUP_ITEMS + item % GROUP_ITEMS);
    }
}
