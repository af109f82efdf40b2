// Each value becomes a value.

// import convert

// The format whose range the report counts against, and whether rounding to it can lose anything.
const RANGE = DST;

fn can_lose() -> bool {
    return halfpipe_narrows(SRC, DST);
}

fn convert_values(bits: HalfpipeBits) -> HalfpipeConverted {
    return halfpipe_convert_values(bits, SRC, DST);
}

// The fourth value of an element that is padded.
fn padding() -> u32 {
    return halfpipe_one(DST);
}
