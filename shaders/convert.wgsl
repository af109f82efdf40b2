// One conversion, from the first bit to the last: the sign, the method, then the policies.

// import branchless

// Four results, with what the report needs to know of them.
struct HalfpipeConverted {
    result: HalfpipeBits,
    magnitude: HalfpipeBits,
    rounded: HalfpipeRounded,
}

fn halfpipe_convert_values(bits: HalfpipeBits, src: HalfpipeFormat, dst: HalfpipeFormat) -> HalfpipeConverted {
    let negative = bits.high >> vec4(halfpipe_sign_place(src));
    let magnitude = HalfpipeBits(bits.high & vec4(halfpipe_magnitude_mask(src)), bits.low);
    var rounded: HalfpipeRounded;
    if halfpipe_same(src, HALFPIPE_F32) && halfpipe_same(dst, HALFPIPE_F16) {
        rounded = halfpipe_method_narrow(bits.high);
    } else if halfpipe_same(src, HALFPIPE_F16) && halfpipe_same(dst, HALFPIPE_F32) {
        rounded = halfpipe_rounded(halfpipe_method_widen(bits.high), vec4(0u));
    } else {
        rounded = halfpipe_branchless(magnitude, negative, src, dst);
    }
    var sign = negative << vec4(halfpipe_sign_place(dst));
    if halfpipe_sign_place(dst) < halfpipe_sign_place(src) {
        // The same, in a form that takes a real GPU fewer instructions.
        let distance = (halfpipe_sign_place(src) - halfpipe_sign_place(dst)) & 31u;
        sign = (bits.high >> vec4(distance)) & vec4(1u << halfpipe_sign_place(dst));
    }
    let result = halfpipe_finish(halfpipe_sticky(magnitude), sign, rounded, src, dst);
    return HalfpipeConverted(result, magnitude, rounded);
}
