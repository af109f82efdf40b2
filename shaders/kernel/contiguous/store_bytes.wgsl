// Eight results of 8 bits.

// import formats

@group(0) @binding(2) var<storage, read_write> output: array<vec2<u32>>;

fn store(run: Params, item: u32, first: HalfpipeBits, second: HalfpipeBits) {
    output[(run.output_offset >> 3u) + item] = vec2(halfpipe_join_bytes(first.high), halfpipe_join_bytes(second.high));
}
