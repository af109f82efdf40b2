// 8-bit codes of the format CODES. If RAGGED, an item may reach into another block or past the end.

// import scaled/kernel/dequantize

fn widen_scales(run: Params, bits: vec4<u32>) -> HalfpipeBits {
    if run.scale_format == SCALE_E8M0 {
        return halfpipe_widen_e8m0(bits & vec4(0xffu));
    } else if run.scale_format == SCALE_F16 {
        return halfpipe_widen_float(bits, HALFPIPE_F16);
    }
    return halfpipe_widen_float(bits << vec4(select(0u, 16u, run.scale_format == SCALE_BF16)), HALFPIPE_F32);
}

fn products(word: u32, scale: HalfpipeBits) -> HalfpipeBits {
    return halfpipe_product(halfpipe_widen_float(halfpipe_split_bytes(word), CODES).high, scale);
}

// Four values from `position`, each with its own scale. Those past the end are zeros.
fn ragged_products(run: Params, word: u32, position: u32) -> HalfpipeBits {
    let positions = position + vec4(0u, 1u, 2u, 3u);
    let last = vec4(run.rows * run.columns - 1u);
    let at = min(positions, last);
    let bits = vec4(
        stored_scale(run, block_of(run, at.x)),
        stored_scale(run, block_of(run, at.y)),
        stored_scale(run, block_of(run, at.z)),
        stored_scale(run, block_of(run, at.w)),
    );
    return halfpipe_replace(products(word, widen_scales(run, bits)), vec4(0u), 0u, positions > last);
}

fn convert_item(run: Params, item: u32) {
    let words = load_codes(run, item);
    if RAGGED {
        let first = convert(ragged_products(run, words.x, 8u * item));
        store(run, item, first, convert(ragged_products(run, words.y, 8u * item + 4u)));
    } else {
        let scale = widen_scales(run, vec4(stored_scale(run, block_of(run, 8u * item))));
        store(run, item, convert(products(words.x, scale)), convert(products(words.y, scale)));
    }
}
