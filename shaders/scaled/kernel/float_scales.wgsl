// The scales of the fp8 schemes, and NVFP4's tensor scale, from the maxima that have been found.

// import scaled/kernel/find_scales

@group(0) @binding(1) var<storage, read> maxima: array<vec2<u32>>;

fn find_scale(run: Params, block: u32) -> u32 {
    var largest = 0u;
    for (var index = 0u; index < run.maxima_per_scale; index++) {
        largest = max(largest, maxima[block * run.maxima_per_scale + index].x);
    }
    let infinity = halfpipe_infinity(HALFPIPE_F32);
    largest = select(largest, run.given, run.given != NOT_GIVEN && largest < infinity);
    if run.scale_format == SCALE_OF_TENSOR {
        return tensor_scale(largest, run.divides != 0u);
    }
    var format = HALFPIPE_F32;
    if run.scale_format == SCALE_BF16 {
        format = HALFPIPE_BF16;
    } else if run.scale_format == SCALE_F16 {
        format = HALFPIPE_F16;
    }
    let nan = halfpipe_infinity(format) | (halfpipe_min_normal(format) >> 1u);
    return select(fp8_scale(largest, format), nan, largest >= infinity);
}
