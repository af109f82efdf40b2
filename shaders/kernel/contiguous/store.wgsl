// Eight results of 16 bits or more.

// import formats

@group(0) @binding(2) var<storage, read_write> output: array<vec4<u32>>;

// There is always an item, so this stores `words`. lavapipe stores lane by lane, and would move all
// the arithmetic since the last `select` into that loop.
fn store_words(run: Params, at: u32, words: vec4<u32>) {
    output[at] = select(vec4(0u), words, run.items != 0u);
}

fn store_f64(at: u32, bits: HalfpipeBits) {
    output[at] = vec4(bits.low.xy, bits.high.xy).xzyw;
    output[at + 1u] = vec4(bits.low.zw, bits.high.zw).xzyw;
}

fn store(run: Params, item: u32, first: HalfpipeBits, second: HalfpipeBits) {
    let at = (run.output_offset >> 4u) + item * (halfpipe_size(DST) >> 1u);
    if halfpipe_size(DST) == 2u {
        store_words(run, at, vec4(first.high.xz, second.high.xz) | (vec4(first.high.yw, second.high.yw) << vec4(16u)));
    } else if halfpipe_size(DST) == 4u {
        store_words(run, at, first.high);
        store_words(run, at + 1u, second.high);
    } else {
        store_f64(at, first);
        store_f64(at + 2u, second);
    }
}
