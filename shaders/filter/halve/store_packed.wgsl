// Packs texel `x` of the row that starts at byte `row` from f64 to a word of PACKING, and stores it.

// import packing

@group(0) @binding(4) var<storage, read_write> output: array<u32>;

fn store(run: Params, row: u32, x: u32, doubles: HalfpipeBits) {
    let colour = HalfpipeBits(vec4(doubles.high.xyz, 0u), vec4(doubles.low.xyz, 0u));
    output[(row >> 2u) + x] = to_store(run, halfpipe_pack_texel(colour, HALFPIPE_F64, PACKING).result.high).x;
}
