// Dequantises. An item is eight codes, whose products are converted and stored as f64 are. The host
// adds files that give `convert_item`, `load_codes` and `store`.

// import convert
// import scaled/product
// import scaled/kernel/stored_scales

@group(0) @binding(5) var<storage, read> scales: array<u32>;

// The 4-bit codes of an item.
fn load_nibbles(run: Params, item: u32) -> u32 {
    let words = load_codes(run, item >> 1u);
    return select(words.x, words.y, (item & 1u) != 0u);
}

const RANGE = DST;

fn can_lose() -> bool {
    return true;
}

// Not zero where the f64 that is being converted has been rounded already, to be the result.
var<private> already_rounded: vec4<u32>;

fn convert_values(bits: HalfpipeBits) -> HalfpipeConverted {
    var converted = halfpipe_convert_values(bits, HALFPIPE_F64, DST);
    converted.rounded.dropped |= already_rounded;
    return converted;
}
