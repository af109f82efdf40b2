// Lays a choice out as a block's 128 bits. Twin of src/cpu/bc6h/pack.rs.

// Moves `bits` up, and puts the lowest `count` of `value` below them. `count` is from 0 to 30.
fn push(bits: vec4<u32>, value: i32, count: u32) -> vec4<u32> {
    let carried = (bits.xyz >> vec3(1u)) >> vec3(31u - count);
    return (bits << vec4(count)) | vec4(u32(value) & ((1u << count) - 1u), carried);
}

// Each channel's endpoints, one after another. They take at most 26 bits.
fn channel_words(codes: array<Rgb, 4>, bits: i32, stored: Rgb, regions: i32) -> Rgb {
    let base = select(Rgb(0), codes[0], stored < Rgb(bits));
    let mask = (Rgb(1) << By(stored)) - 1;
    var words = Rgb(0);
    if regions == 2 {
        words = (((codes[3] - base) & mask) << By(stored)) | ((codes[2] - base) & mask);
    }
    words = (words << By(stored)) | ((codes[1] - base) & mask);
    return (words << By(u32(bits))) | codes[0];
}

fn pack(choice: Choice) -> vec4<u32> {
    let mode = choice.mode;
    let regions = select(2, 1, choice.shape == WHOLE);
    let channels = channel_words(choice.codes, tables.modes[mode].bits, stored_bits(mode), regions);
    let words = vec4(channels, tables.modes[mode].number | (choice.shape << PARTITION_SHIFT));

    var bits = vec4(0u);
    var indices = choice.indices;
    let second_anchor = tables.anchors[choice.shape];
    for (var i = TEXELS - 1; i >= 0; i--) {
        let anchor = i == 0 || i == second_anchor;
        bits = push(bits, indices.z, u32(5 - regions - i32(anchor)));
        indices = vec3(indices.z >> 4, indices.xy);
    }
    for (var i = 0; i < RUNS; i++) {
        let run = tables.modes[mode].runs[i];
        bits = push(bits, words[run.word] >> run.shift, run.count);
    }
    return bits;
}
