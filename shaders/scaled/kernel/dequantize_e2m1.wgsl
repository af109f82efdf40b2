// 4-bit codes: those of NVFP4 if IS_NVFP4, whose tensor scale multiplies, and else those of MXFP4.

// import scaled/kernel/dequantize

fn products(codes: u32, scale: HalfpipeBits) -> HalfpipeBits {
    return halfpipe_product(halfpipe_widen_e2m1(halfpipe_split_nibbles(codes), HALFPIPE_F64), scale);
}

fn convert_item(run: Params, item: u32) {
    let codes = load_nibbles(run, item);
    let byte = stored_bytes(run, item >> select(2u, 1u, IS_NVFP4)) & 0xffu;
    var scale = halfpipe_widen_e8m0(vec4(byte));
    if IS_NVFP4 {
        scale = halfpipe_nvfp4_scale(byte, stored_tensor_scale(run));
    }
    store(run, item, convert(products(codes, scale)), convert(products(codes >> 16u, scale)));
}
