// Three values become a word of PACKING.

// import packing

const RANGE = HALFPIPE_F16;

fn can_lose() -> bool {
    return true;
}

fn convert_values(bits: HalfpipeBits) -> HalfpipeConverted {
    return halfpipe_pack_texel(bits, SRC, PACKING);
}

// A word is never padded.
fn padding() -> u32 {
    return 0u;
}
