// What the driver makes of each texel of a texture.

@group(0) @binding(0) var texels: texture_2d<f32>;
@group(0) @binding(1) var<storage, read_write> colours: array<vec4<f32>>;

@compute @workgroup_size(1)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) size: vec3<u32>) {
    colours[id.y * size.x + id.x] = textureLoad(texels, id.xy, 0);
}
