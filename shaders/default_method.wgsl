// f16 <-> f32 by the branchless method. A classic method's file takes this one's place.

// import branchless

// A table of nibbles, the first at the low end. Indexed by the upper four of five bits, it gives
// the number of leading zeros of the five. Indices 8 to 15 need zero, and the clamped shift reads
// that from the table's top bit.
const HALFPIPE_LEADING_ZEROS = 0x11112234u;

// `halfpipe_widen` for this one pair, with one comparison and a look-up in place of its search.
fn halfpipe_method_widen(bits: vec4<u32>) -> vec4<u32> {
    let place = HALFPIPE_F32.fraction_bits;
    let extra_bits = place - HALFPIPE_F16.fraction_bits;
    let rebias = halfpipe_bias(HALFPIPE_F32) - halfpipe_bias(HALFPIPE_F16);
    let magnitude = bits & vec4(halfpipe_magnitude_mask(HALFPIPE_F16));

    //   0000 eeeee ffff ffffff 0000000000000
    //            \____/ the five bits that are looked up, after a step of 5 if they are all zero
    let far = magnitude < vec4(1u << 6u);
    let near = magnitude << select(vec4(extra_bits), vec4(extra_bits + 5u), far);
    let nibble = min((near >> vec4(place - 3u)) * 4u, vec4(31u));
    let steps = (vec4(HALFPIPE_LEADING_ZEROS) >> nibble) & vec4(7u);

    let special = magnitude >= vec4(halfpipe_infinity(HALFPIPE_F16));
    let exponent = select(select(vec4(rebias), vec4(2u * rebias), special), vec4(rebias - 5u), far) - steps;
    let widened = (near << steps) + (exponent << vec4(place));

    // The shifts above work down to the second smallest half. Multiplying gives zero and the
    // smallest.
    let smallest_widened = (rebias + 1u - HALFPIPE_F16.fraction_bits) << place;
    return select(widened, magnitude * smallest_widened, magnitude <= vec4(1u));
}

fn halfpipe_method_narrow(bits: vec4<u32>) -> HalfpipeRounded {
    let magnitude = HalfpipeBits(bits & vec4(halfpipe_magnitude_mask(HALFPIPE_F32)), vec4(0u));
    return halfpipe_narrow(magnitude, bits >> vec4(31u), HALFPIPE_F32, HALFPIPE_F16);
}
