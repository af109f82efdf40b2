// Moves bytes and computes nothing, to show the bandwidth that the memory allows.

@group(0) @binding(0) var<storage, read> input: array<vec4<u32>>;
@group(0) @binding(1) var<storage, read_write> output: array<vec4<u32>>;

@compute @workgroup_size(128)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if 2u * id.x < arrayLength(&input) {
        output[2u * id.x] = input[2u * id.x];
        output[2u * id.x + 1u] = input[2u * id.x + 1u];
    }
}
