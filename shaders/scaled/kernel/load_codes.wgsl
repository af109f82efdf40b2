// The codes of a kernel that dequantises one item at a time.

// import scaled/kernel/params

@group(0) @binding(1) var<storage, read> input: array<vec2<u32>>;

// Eight bytes of codes, counted in those from the start of the matrix.
fn load_codes(run: Params, index: u32) -> vec2<u32> {
    return input[(run.input_offset >> 3u) + index];
}
