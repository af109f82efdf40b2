// The least that a caller of the WGSL library writes: eight values an invocation, from SRC to DST.

@group(0) @binding(1) var<storage, read> input: array<vec4<u32>>;
@group(0) @binding(2) var<storage, read_write> output: array<vec4<u32>>;

@compute @workgroup_size(128)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x >= arrayLength(&output) {
        return;
    }
    if SRC.fraction_bits > DST.fraction_bits {
        let first = halfpipe_convert4(input[2u * id.x], SRC, DST);
        let second = halfpipe_convert4(input[2u * id.x + 1u], SRC, DST);
        output[id.x] = vec4(first.xz, second.xz) | (vec4(first.yw, second.yw) << vec4(16u));
    } else {
        let words = input[id.x];
        let halves = vec4(0u, 16u, 0u, 16u);
        output[2u * id.x] = halfpipe_convert4(words.xxyy >> halves, SRC, DST);
        output[2u * id.x + 1u] = halfpipe_convert4(words.zzww >> halves, SRC, DST);
    }
}
