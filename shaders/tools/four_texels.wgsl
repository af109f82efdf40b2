// One level from the one above it, as an engine would make it: the float mean of four texels.

@group(0) @binding(0) var above: texture_2d<f32>;
@group(0) @binding(1) var level: texture_storage_2d<rgba16float, write>;

@compute @workgroup_size(8, 8)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if all(id.xy < textureDimensions(level)) {
        let at = 2u * id.xy;
        let top = textureLoad(above, at, 0) + textureLoad(above, at + vec2(1u, 0u), 0);
        let bottom = textureLoad(above, at + vec2(0u, 1u), 0) + textureLoad(above, at + 1u, 0);
        textureStore(level, id.xy, 0.25 * (top + bottom));
    }
}
