// Rounds item `x` of the row that starts at byte `row` from f64 to halves, and stores it.

@group(0) @binding(4) var<storage, read_write> output: array<vec2<u32>>;

fn store(run: Params, row: u32, x: u32, doubles: HalfpipeBits) {
    let halves = halfpipe_convert_values(doubles, HALFPIPE_F64, HALFPIPE_F16).result.high;
    output[(row >> 3u) + x] = to_store(run, halves | (halves.yyww << vec4(16u))).xz;
}
