// Multiplies a matrix of NVFP4 weights by a vector, a row to an invocation. The weights stay 4 bits
// wide in memory, and become f32 in registers.

struct Shape {
    columns: u32,
    tensor_scale: u32,
}

@group(0) @binding(0) var<uniform> shape: Shape;
@group(0) @binding(1) var<storage, read> codes: array<u32>;
@group(0) @binding(2) var<storage, read> scales: array<u32>;
@group(0) @binding(3) var<storage, read> inputs: array<vec4<f32>>;
@group(0) @binding(4) var<storage, read_write> outputs: array<f32>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    var sum = 0.0;
    for (var column = 0u; column < shape.columns; column += 4u) {
        let position = id.x * shape.columns + column;
        let four_codes = codes[position / 8u] >> (position % 8u * 4u);
        let block = position / 16u;
        let scale = scales[block / 4u] >> (block % 4u * 8u);
        let weights = bitcast<vec4<f32>>(halfpipe_unpack_nvfp4(four_codes, scale, shape.tensor_scale));
        sum += dot(weights, inputs[column / 4u]);
    }
    outputs[id.x] = sum;
}
