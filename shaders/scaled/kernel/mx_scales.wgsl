// The scales of the MX schemes, whose codes are e2m1 if IS_E2M1.

// import scaled/kernel/find_scales
// import scaled/kernel/values

fn find_scale(run: Params, block: u32) -> u32 {
    var magnitudes = vec4(0u);
    for (var item = 0u; item < 4u; item++) {
        magnitudes = max(magnitudes, larger_magnitudes(load(run, 4u * block + item), false));
    }
    let largest = largest_as_f32(magnitudes);
    return select(mx_scale(largest, IS_E2M1, run.rule), 0xffu, largest >= halfpipe_infinity(HALFPIPE_F32));
}
