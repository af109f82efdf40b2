// Rounds values to codes, under the scales that are stored. An item is sixteen values of one block.
// The host says which scheme by IS_E2M1, IS_MX and IS_NVFP4. With COUNTS, each item also writes the
// sums of its squared errors and of its squared quotients, as two numbers of 64 bits.

// import convert
// import kernel/contiguous/load
// import scaled/scales
// import scaled/kernel/stored_scales

@group(0) @binding(2) var<storage, read_write> output: array<vec2<u32>>;
// This is only read, but it may lie in the buffer that `output` does.
@group(0) @binding(5) var<storage, read_write> scales: array<u32>;

// The entry point counts a code at this format's infinity as an overflow.
const RANGE = HALFPIPE_F8E4M3;

fn can_lose() -> bool {
    return true;
}

// The scale of the item's block: `divisor` (or its reciprocal, if `multiplies`), times `multiple`,
// times 2^`exponent`.
struct ItemScale {
    divisor: Divisor,
    multiplies: bool,
    multiple: u32,
    exponent: i32,
    is_nan: bool,
}

// Sums of squares of numbers up to 2^26, from their 13-bit halves.
struct Squares {
    high: vec4<u32>,
    middle: vec4<u32>,
    low: vec4<u32>,
}

var<private> item_scale: ItemScale;
var<private> errors: Squares;
var<private> quotients: Squares;

fn read_scale(run: Params, item: u32) -> ItemScale {
    if IS_MX {
        let byte = stored_scale(run, item >> 1u) & 0xffu;
        return ItemScale(Divisor(), false, 1u, i32(byte) - i32(halfpipe_bias(HALFPIPE_F32)), byte == 0xffu);
    }
    if IS_NVFP4 {
        let byte = stored_scale(run, item) & 0xffu;
        let parts = split_e4m3(byte);
        let tensor = divisor_of(stored_tensor_scale(run), HALFPIPE_F32);
        return ItemScale(tensor, run.divides != 0u, parts.significand, parts.exponent, byte > E4M3_LARGEST);
    }
    var bits = stored_scale(run, block_of(run, 16u * item));
    if run.scale_format == SCALE_BF16 {
        bits <<= 16u;
    } else if run.scale_format == SCALE_F16 {
        bits = halfpipe_method_widen(vec4(bits)).x;
    }
    return ItemScale(divisor_of(bits, HALFPIPE_F32), false, 1u, 0, bits > halfpipe_infinity(HALFPIPE_F32));
}

fn convert_values(bits: HalfpipeBits) -> HalfpipeConverted {
    let scale = item_scale;
    // A block that is not finite gets the codes of zeros.
    let values = select(bits.high, vec4(0u), vec4(scale.is_nan));
    var quotient = shorten(split(values, SRC));
    if !IS_MX {
        quotient = over_scale(split(values, SRC), scale.divisor, scale.multiplies);
    }
    quotient = over_power_of_two(quotient, scale.exponent);
    var coded = e4m3(quotient);
    if IS_E2M1 {
        coded = e2m1(quotient, scale.multiple);
    }
    let error = max(coded.wanted, coded.stored) - min(coded.wanted, coded.stored);
    errors = add_squares(errors, error);
    quotients = add_squares(quotients, coded.wanted);

    let sign = (values >> vec4(halfpipe_sign_place(SRC))) << vec4(select(7u, 3u, IS_E2M1));
    let discarded = vec4(select(0u, 1u, scale.is_nan));
    let counted = select(coded.code | discarded, vec4(halfpipe_infinity(RANGE)), coded.saturated);
    let magnitude = HalfpipeBits(bits.high & vec4(halfpipe_magnitude_mask(SRC)), bits.low);
    return HalfpipeConverted(HalfpipeBits(coded.code | sign, vec4(0u)), magnitude, halfpipe_rounded(counted, error | discarded));
}

fn add_squares(sums: Squares, numbers: vec4<u32>) -> Squares {
    let high = numbers >> vec4(13u);
    let low = numbers & vec4(0x1fffu);
    return Squares(sums.high + high * high, sums.middle + high * low, sums.low + low * low);
}

// The low word and the high word.
fn total(sums: Squares) -> vec2<u32> {
    let columns = vec3(add_lanes(sums.low), 2u * add_lanes(sums.middle), add_lanes(sums.high));
    let middle = columns.y + (columns.x >> 13u);
    let high = columns.z + (middle >> 13u);
    return vec2((columns.x & 0x1fffu) | ((middle & 0x1fffu) << 13u) | (high << 26u), high >> 6u);
}

fn add_lanes(lanes: vec4<u32>) -> u32 {
    return lanes.x + lanes.y + lanes.z + lanes.w;
}

// Eight codes in two words, or in the first alone.
fn eight_codes(run: Params, eight: u32) -> vec2<u32> {
    let values = load(run, eight);
    let first = convert(values.first).high;
    let second = convert(values.second).high;
    if IS_E2M1 {
        return vec2(halfpipe_join_bytes(vec4(first.xz, second.xz) | (vec4(first.yw, second.yw) << vec4(4u))), 0u);
    }
    return vec2(halfpipe_join_bytes(first), halfpipe_join_bytes(second));
}

fn convert_item(run: Params, item: u32) {
    item_scale = read_scale(run, item);
    errors = Squares();
    quotients = Squares();
    let low = eight_codes(run, 2u * item);
    let high = eight_codes(run, 2u * item + 1u);
    let at = run.output_offset >> 3u;
    if IS_E2M1 {
        output[at + item] = vec2(low.x, high.x);
    } else {
        output[at + 2u * item] = low;
        output[at + 2u * item + 1u] = high;
    }
    if COUNTS {
        output[(run.squares_offset >> 3u) + 2u * item] = total(errors);
        output[(run.squares_offset >> 3u) + 2u * item + 1u] = total(quotients);
    }
}
