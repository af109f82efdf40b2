// Rounds item `x` of the row that starts at byte `row` from f64 to f32, and stores it.

@group(0) @binding(4) var<storage, read_write> output: array<vec4<u32>>;

fn store(run: Params, row: u32, x: u32, doubles: HalfpipeBits) {
    output[(row >> 4u) + x] = to_store(run, halfpipe_convert_values(doubles, HALFPIPE_F64, HALFPIPE_F32).result.high);
}
