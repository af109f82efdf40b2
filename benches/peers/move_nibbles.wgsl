// Moves the codes and the results that dequantising 4-bit codes to bf16 moves, and computes nothing.
// It does not read the scales.

@group(0) @binding(0) var<storage, read> input: array<vec4<u32>>;
@group(0) @binding(1) var<storage, read_write> output: array<vec4<u32>>;

@compute @workgroup_size(128)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x < arrayLength(&input) {
        let words = input[id.x];
        output[4u * id.x] = words;
        output[4u * id.x + 1u] = words.yzwx;
        output[4u * id.x + 2u] = words.zwxy;
        output[4u * id.x + 3u] = words.wxyz;
    }
}
