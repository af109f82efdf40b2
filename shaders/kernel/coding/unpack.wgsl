// A word of PACKING becomes three values of DST.

// import packing

// The word unpacks exactly to this format, and the report counts those values.
const SRC = HALFPIPE_F32;
const RANGE = DST;

fn can_lose() -> bool {
    return halfpipe_narrows(SRC, DST);
}

fn convert_values(bits: HalfpipeBits) -> HalfpipeConverted {
    return halfpipe_convert_values(HalfpipeBits(halfpipe_unpack(bits.high.x, PACKING), vec4(0u)), SRC, DST);
}

// The fourth value of an element that is padded.
fn padding() -> u32 {
    return halfpipe_one(DST);
}
