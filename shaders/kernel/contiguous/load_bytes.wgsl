// Eight values of 8 bits.

// import kernel/contiguous/eight

@group(0) @binding(1) var<storage, read> input: array<vec2<u32>>;

fn load(run: Params, item: u32) -> Eight {
    let words = input[(run.input_offset >> 3u) + item];
    let bytes = vec4(0u, 8u, 16u, 24u);
    return Eight(halfpipe_one_word(words.xxxx >> bytes, SRC), halfpipe_one_word(words.yyyy >> bytes, SRC));
}
