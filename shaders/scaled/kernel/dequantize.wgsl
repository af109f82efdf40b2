// Dequantises. An item is eight codes, whose products are converted and stored as f64 are. The host
// adds a file that gives `convert_item`, and kernel/contiguous/store.

// import convert
// import scaled/product
// import scaled/kernel/stored_scales

@group(0) @binding(1) var<storage, read> input: array<u32>;
@group(0) @binding(5) var<storage, read> scales: array<u32>;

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
