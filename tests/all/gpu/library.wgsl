// Calls every function that the library promises, on the two words of each input.

@group(0) @binding(0) var<storage, read> input: array<vec2<u32>>;
@group(0) @binding(1) var<storage, read_write> output: array<array<u32, 16>>;

@compute @workgroup_size(128)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let words = input[id.x];
    let unpacked = halfpipe_unpack2x16(words.x);
    let wide = halfpipe_convert(words, HALFPIPE_BF16, HALFPIPE_F64);
    output[id.x] = array(
        halfpipe_f32_to_f16(words.x),
        halfpipe_f16_to_f32(words.x),
        halfpipe_pack2x16(words),
        unpacked.x,
        unpacked.y,
        halfpipe_convert4(words.xxxy, HALFPIPE_F32, HALFPIPE_BF16).w,
        halfpipe_convert(words, HALFPIPE_F64, HALFPIPE_F16).x,
        halfpipe_convert(words, HALFPIPE_F64, HALFPIPE_F16).y,
        wide.x,
        wide.y,
        halfpipe_convert4(words.xxxy, HALFPIPE_F32, HALFPIPE_F8E4M3).w,
        halfpipe_convert(words, HALFPIPE_F8E5M2, HALFPIPE_BF16).x,
        halfpipe_pack_rg11b10(words.xyx),
        halfpipe_pack_rgb9e5(words.yxy),
        halfpipe_unpack_rg11b10(words.x).z,
        halfpipe_unpack_rgb9e5(words.x).y,
    );
}
