// Calls the functions for scaled floats on each input: codes, a scale and a tensor scale.

@group(0) @binding(0) var<storage, read> input: array<vec4<u32>>;
@group(0) @binding(1) var<storage, read_write> output: array<array<vec4<u32>, 6>>;

@compute @workgroup_size(128)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let words = input[id.x];
    output[id.x] = array(
        halfpipe_unpack_mxfp8(words.x, words.y),
        halfpipe_unpack_mxfp4(words.x, words.y),
        halfpipe_unpack_nvfp4(words.x, words.y, words.z),
        halfpipe_unpack4x8(words.x, HALFPIPE_F8E4M3),
        halfpipe_unpack4x8(words.x, HALFPIPE_F8E5M2),
        vec4(halfpipe_unpack2xbf16(words.x), halfpipe_unpack2xbf16(words.z)),
    );
}
