// Each value becomes a value.

// The format whose range the report counts against, and whether rounding to it can lose anything.
const RANGE = DST;

fn can_lose() -> bool {
    return halfpipe_narrows(SRC, DST);
}

fn trace(bits: HalfpipeBits) -> HalfpipeConverted {
    return halfpipe_trace(bits, SRC, DST);
}
