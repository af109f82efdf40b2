// Reads scales. The kernel declares the binding `scales`, an array of words.

// import scaled/kernel/params

// The bits of a block's scale, with whatever lies above them in their word.
fn stored_scale(run: Params, block: u32) -> u32 {
    let at = run.scales_offset + block * scale_bytes(run);
    return scales[at >> 2u] >> ((at & 3u) * 8u);
}

// The same, where scales are known to be bytes.
fn stored_bytes(run: Params, block: u32) -> u32 {
    let at = run.scales_offset + block;
    return scales[at >> 2u] >> ((at & 3u) * 8u);
}

fn stored_tensor_scale(run: Params) -> u32 {
    if run.tensor_scale_word != 0u {
        return scales[run.tensor_scale_word];
    }
    return run.tensor_scale;
}
