// Packed colour: red, green and blue in one word. Twin of src/cpu/packing.rs.
//
//   rg11b10   eeeee fffff  eeeee ffffff  eeeee ffffff      blue, green, red
//   rgb9e5    eeeee  bbbbbbbbb  ggggggggg  rrrrrrrrr       each is an integer times 2^(e - 24)

// import convert

const HALFPIPE_RG11B10 = 0u;
const HALFPIPE_RGB9E5 = 1u;

// A channel of rg11b10 is a half without its sign and without this many low bits.
const HALFPIPE_RG11B10_CUT = vec4(4u, 4u, 5u, 5u);
const HALFPIPE_RG11B10_PLACES = vec4(0u, 11u, 22u, 0u);

const HALFPIPE_RGB9E5_BITS = 9u;
const HALFPIPE_RGB9E5_BIAS = 24u;
const HALFPIPE_RGB9E5_TOP = 31u;
const HALFPIPE_RGB9E5_PLACES = vec4(0u, 9u, 18u, 27u);

// A packed word, and its channels as the report counts them: zero if a channel underflowed, and at
// or above f16's infinity if it overflowed.
struct HalfpipePacked {
    word: u32,
    rounded: HalfpipeRounded,
}

// `magnitudes` has three sticky magnitudes of the format `wide`.
fn halfpipe_rg11b10(magnitudes: vec4<u32>, wide: HalfpipeFormat) -> HalfpipePacked {
    let place = halfpipe_exponent_place(wide);
    let rebias = halfpipe_bias(wide) - halfpipe_bias(HALFPIPE_F16);
    let lowered = min(max(magnitudes >> vec4(place), vec4(1u)) - 1u, vec4(rebias));
    let extra_bits = place - HALFPIPE_F16.fraction_bits;
    let shift = min(rebias - lowered + extra_bits + HALFPIPE_RG11B10_CUT, vec4(30u));
    var rounded = halfpipe_round(magnitudes - (lowered << vec4(place)), shift, vec4(0u));

    // Shift the results to where a half has its bits, so that f16's policies apply.
    rounded.magnitude.high <<= HALFPIPE_RG11B10_CUT;
    rounded.payload = (magnitudes >> vec4(extra_bits)) & vec4(halfpipe_magnitude_mask(HALFPIPE_F16));
    let halves = halfpipe_finish(magnitudes, vec4(0u), rounded, wide, HALFPIPE_F16).high;

    // A NaN must stay a NaN, even if all of its payload is cut off.
    let infinity = vec4(halfpipe_infinity(HALFPIPE_F16));
    let least = select(vec4(0u), (infinity >> HALFPIPE_RG11B10_CUT) + 1u, halves > infinity);
    let fields = max(halves >> HALFPIPE_RG11B10_CUT, least) << HALFPIPE_RG11B10_PLACES;
    return HalfpipePacked(fields.x | fields.y | fields.z, rounded);
}

// Counts each magnitude in units of 2^(exponent - 24).
fn halfpipe_units(magnitudes: vec4<u32>, exponent: u32, wide: HalfpipeFormat) -> HalfpipeRounded {
    let place = halfpipe_exponent_place(wide);
    let field = max(magnitudes >> vec4(place), vec4(1u));
    let shift = exponent + halfpipe_bias(wide) + place - HALFPIPE_RGB9E5_BIAS - field;
    return halfpipe_round(magnitudes - ((field - 1u) << vec4(place)), min(shift, vec4(30u)), vec4(0u));
}

fn halfpipe_rgb9e5(input: vec4<u32>, wide: HalfpipeFormat) -> HalfpipePacked {
    // `lowest` is the exponent field at which the largest channel fills nine bits under a shared
    // exponent of 0.
    let place = halfpipe_exponent_place(wide);
    let lowest = halfpipe_bias(wide) + HALFPIPE_RGB9E5_BITS - 1u - HALFPIPE_RGB9E5_BIAS;
    let too_large = vec4((lowest + HALFPIPE_RGB9E5_TOP + 1u) << place);
    let magnitudes = select(min(input, too_large), vec4(0u), input > vec4(halfpipe_infinity(wide)));
    let largest = max(magnitudes.x, max(magnitudes.y, magnitudes.z));

    // Rounding can carry the largest into a tenth bit, and the exponent one up.
    let guess = min(max(largest >> place, lowest) - lowest, HALFPIPE_RGB9E5_TOP);
    let carry = halfpipe_units(vec4(largest), guess, wide).magnitude.high.x >> HALFPIPE_RGB9E5_BITS;
    let exponent = min(guess + carry, HALFPIPE_RGB9E5_TOP);
    var rounded = halfpipe_units(magnitudes, exponent, wide);

    let units = rounded.magnitude.high;
    let most = vec4((1u << HALFPIPE_RGB9E5_BITS) - 1u);
    rounded.magnitude.high = select(units, vec4(halfpipe_infinity(HALFPIPE_F16)), units > most);
    let fields = vec4(min(units, most).xyz, exponent) << HALFPIPE_RGB9E5_PLACES;
    return HalfpipePacked(fields.x | fields.y | fields.z | fields.w, rounded);
}

// `halfpipe_convert_values` for a texel, whose fourth lane is zero. The word is the first lane of the result.
fn halfpipe_pack_texel(bits: HalfpipeBits, src: HalfpipeFormat, packing: u32) -> HalfpipeConverted {
    let magnitude = HalfpipeBits(bits.high & vec4(halfpipe_magnitude_mask(src)), bits.low);
    var wide = HALFPIPE_F32;
    var input = halfpipe_sticky(magnitude);
    if halfpipe_size(src) == 8u {
        wide = HALFPIPE_F64;
    } else if halfpipe_size(src) < 4u {
        input = halfpipe_widen(input, src, HALFPIPE_F32).high;
    }
    // A negative value becomes zero. A NaN only loses its sign.
    let with_sign = select(vec4(0u), input, bits.high != magnitude.high);
    let negative = select(with_sign, vec4(0u), input > vec4(halfpipe_infinity(wide)));

    var texel: HalfpipePacked;
    if packing == HALFPIPE_RG11B10 {
        texel = halfpipe_rg11b10(input - negative, wide);
    } else {
        texel = halfpipe_rgb9e5(input - negative, wide);
    }
    texel.rounded.dropped |= negative;
    return HalfpipeConverted(HalfpipeBits(vec4(texel.word), vec4(0u)), magnitude, texel.rounded);
}

// The three channels of a word as f32, exactly, and a zero.
fn halfpipe_unpack(word: u32, packing: u32) -> vec4<u32> {
    if packing == HALFPIPE_RG11B10 {
        let halves = (vec4(word) >> HALFPIPE_RG11B10_PLACES) << HALFPIPE_RG11B10_CUT;
        let mask = vec4(vec3(halfpipe_magnitude_mask(HALFPIPE_F16)), 0u);
        return halfpipe_widen(halves & mask, HALFPIPE_F16, HALFPIPE_F32).high;
    }
    // With an exponent of 0, the integers are subnormal halves.
    let fields = vec4(word) >> HALFPIPE_RGB9E5_PLACES;
    let units = fields & vec4(vec3((1u << HALFPIPE_RGB9E5_BITS) - 1u), 0u);
    let scale = min(units, vec4(1u)) * (fields.w << HALFPIPE_F32.fraction_bits);
    return halfpipe_widen(units, HALFPIPE_F16, HALFPIPE_F32).high + scale;
}
