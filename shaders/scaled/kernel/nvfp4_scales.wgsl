// The scales of NVFP4's blocks.

// import scaled/kernel/find_scales
// import scaled/kernel/stored_scales
// import scaled/kernel/values

fn find_scale(run: Params, block: u32) -> u32 {
    let tensor = divisor_of(stored_tensor_scale(run), HALFPIPE_F32);
    let divides = run.divides != 0u;
    let low = load(run, 2u * block);
    let high = load(run, 2u * block + 1u);
    let largest = largest_as_f32(max(larger_magnitudes(low, false), larger_magnitudes(high, false)));
    var scale = nearest_scale(over_scale(split(vec4(largest), HALFPIPE_F32), tensor, divides));
    if run.rule == RULE_SEARCH {
        scale = search_scale(
            search_length(over_scale(split(low.first.high, SRC), tensor, divides), scale),
            search_length(over_scale(split(low.second.high, SRC), tensor, divides), scale),
            search_length(over_scale(split(high.first.high, SRC), tensor, divides), scale),
            search_length(over_scale(split(high.second.high, SRC), tensor, divides), scale),
            scale,
        );
    }
    return select(scale, halfpipe_infinity(HALFPIPE_F8E4M3), largest >= halfpipe_infinity(HALFPIPE_F32));
}
