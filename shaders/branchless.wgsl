// Any format to any, with selects instead of branches. Twin of src/cpu/branchless.rs.
//
// A magnitude widens exactly to f32, unless it is an f64, and narrows from there with the one
// rounding. If the target holds every value, it widens straight to that.

// import policy

fn halfpipe_branchless(
    magnitude: HalfpipeBits,
    negative: vec4<u32>,
    src: HalfpipeFormat,
    dst: HalfpipeFormat,
) -> HalfpipeRounded {
    if halfpipe_same(src, dst) {
        return HalfpipeRounded(magnitude, vec4(0u), magnitude.high);
    }
    var wide = HALFPIPE_F32;
    if !halfpipe_narrows(src, dst) {
        wide = dst;
    } else if halfpipe_size(src) == 8u {
        wide = HALFPIPE_F64;
    }
    var exact = magnitude;
    if !halfpipe_same(src, wide) {
        exact = halfpipe_widen(magnitude.high, src, wide);
    }
    if halfpipe_same(dst, wide) {
        return HalfpipeRounded(exact, vec4(0u), exact.high);
    }
    return halfpipe_narrow(exact, negative, wide, dst);
}

// A subnormal that is being shifted up to the implicit bit, and the amount to add to its exponent.
struct HalfpipeNormalised {
    bits: vec4<u32>,
    rebias: vec4<u32>,
}

// One step of a binary search for the leading bit. Drivers have miscompiled the built-ins that
// find it.
fn halfpipe_normalise(value: HalfpipeNormalised, step: u32, src: HalfpipeFormat, place: u32) -> HalfpipeNormalised {
    if step > src.fraction_bits {
        return value;
    }
    let fits = value.bits < vec4((2u << src.fraction_bits) >> step);
    return HalfpipeNormalised(
        select(value.bits, value.bits << vec4(step), fits),
        select(value.rebias, value.rebias - (step << place), fits),
    );
}

// The same magnitude in the format `wide`.
fn halfpipe_widen(magnitude: vec4<u32>, src: HalfpipeFormat, wide: HalfpipeFormat) -> HalfpipeBits {
    let place = halfpipe_exponent_place(wide);
    var value = HalfpipeNormalised(magnitude, vec4(0u));
    if src.exponent_bits < wide.exponent_bits {
        let finite = (halfpipe_bias(wide) - halfpipe_bias(src)) << place;
        let special = (halfpipe_top_exponent(wide) - halfpipe_top_exponent(src)) << place;
        value.rebias = select(vec4(finite), vec4(special), magnitude >= vec4(halfpipe_infinity(src)));
        value = halfpipe_normalise(value, 16u, src, place);
        value = halfpipe_normalise(value, 8u, src, place);
        value = halfpipe_normalise(value, 4u, src, place);
        value = halfpipe_normalise(value, 2u, src, place);
        value = halfpipe_normalise(value, 1u, src, place);
        value.rebias = select(value.rebias, vec4(0u), magnitude == vec4(0u));
    }
    if src.fraction_bits > place {
        let spill = vec4(src.fraction_bits - place);
        return HalfpipeBits((value.bits >> spill) + value.rebias, value.bits << (32u - spill));
    }
    return HalfpipeBits((value.bits << vec4(place - src.fraction_bits)) + value.rebias, vec4(0u));
}

// Rounds a magnitude from the format `wide`.
fn halfpipe_narrow(
    magnitude: HalfpipeBits,
    negative: vec4<u32>,
    wide: HalfpipeFormat,
    dst: HalfpipeFormat,
) -> HalfpipeRounded {
    // Rebias the exponent for the target, but not below 1. A field of 1 is also the significand's
    // implicit bit, so smaller values become subnormal by a longer shift.
    let place = halfpipe_exponent_place(wide);
    let rebias = halfpipe_bias(wide) - halfpipe_bias(dst);
    let fits_high = dst.fraction_bits < place;
    let extra_bits = select(2u, place - min(dst.fraction_bits, place), fits_high);
    var shift = vec4(extra_bits);
    if rebias > 0u {
        let wanted = i32(rebias + 1u + extra_bits) - vec4<i32>(magnitude.high >> vec4(place));
        shift = vec4<u32>(min(max(wanted, vec4(i32(extra_bits))), vec4(i32(rebias + extra_bits))));
    }
    let lowered = magnitude.high - ((rebias + extra_bits) << place);
    let significand = HalfpipeBits(lowered + (shift << vec4(place)), magnitude.low);
    shift = min(shift, vec4(30u));

    var rounded: HalfpipeRounded;
    var payload: vec4<u32>;
    if fits_high {
        rounded = halfpipe_round(halfpipe_sticky(significand), shift, negative);
        payload = halfpipe_sticky(significand) >> shift;
    } else {
        // The result reaches into the low word. Set the upper exponent bits aside, to make room
        // below the significand for a guard bit and a sticky bit.
        let borrowed = vec4(dst.fraction_bits - place);
        let high = min(significand.high, vec4(halfpipe_top_exponent(dst) << place));
        let lower = high & vec4((2u << place) - 1u);
        let guarded = (lower << (borrowed + 2u)) | (magnitude.low >> (30u - borrowed));
        let sticky = halfpipe_sticky(HalfpipeBits(guarded, magnitude.low << (borrowed + 2u)));
        rounded = halfpipe_round(sticky, shift, negative);
        rounded.magnitude.high += (high - lower) << borrowed;
        payload = (magnitude.high << borrowed) | (magnitude.low >> (32u - borrowed));
    }
    let fraction_mask = halfpipe_min_normal(dst) - 1u;
    rounded.payload = (payload & vec4(fraction_mask)) | vec4(halfpipe_magnitude_mask(dst) - fraction_mask);
    return rounded;
}
