// The magnitudes of the values that are to be quantised, eight to an item.

// import convert
// import kernel/contiguous/load
// import scaled/kernel/params

// The larger of each pair of magnitudes. With `finite_only`, a NaN or an infinity counts as zero.
fn larger_magnitudes(values: Eight, finite_only: bool) -> vec4<u32> {
    let limit = vec4(select(~0u, halfpipe_infinity(SRC), finite_only));
    let a = values.first.high & vec4(halfpipe_magnitude_mask(SRC));
    let b = values.second.high & vec4(halfpipe_magnitude_mask(SRC));
    return max(select(vec4(0u), a, a < limit), select(vec4(0u), b, b < limit));
}

// The largest of four magnitudes, as an f32.
fn largest_as_f32(magnitudes: vec4<u32>) -> u32 {
    let most = max(max(magnitudes.x, magnitudes.y), max(magnitudes.z, magnitudes.w));
    return halfpipe_convert_values(HalfpipeBits(vec4(most), vec4(0u)), SRC, HALFPIPE_F32).result.high.x;
}
