// Eight values of 16 bits or more.

// import kernel/contiguous/eight

@group(0) @binding(1) var<storage, read> input: array<vec4<u32>>;

fn load_f64(at: u32) -> HalfpipeBits {
    let a = input[at];
    let b = input[at + 1u];
    return HalfpipeBits(vec4(a.yw, b.yw), vec4(a.xz, b.xz));
}

fn load(run: Params, item: u32) -> Eight {
    let at = (run.input_offset >> 4u) + item * (halfpipe_size(SRC) >> 1u);
    if halfpipe_size(SRC) == 2u {
        let words = input[at];
        let halves = vec4(0u, 16u, 0u, 16u);
        return Eight(halfpipe_one_word(words.xxyy >> halves, SRC), halfpipe_one_word(words.zzww >> halves, SRC));
    } else if halfpipe_size(SRC) == 4u {
        return Eight(halfpipe_one_word(input[at], SRC), halfpipe_one_word(input[at + 1u], SRC));
    }
    return Eight(load_f64(at), load_f64(at + 2u));
}
