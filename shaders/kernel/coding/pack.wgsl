// Three values become a word of PACKING. DST is only the size of that.

const RANGE = HALFPIPE_F16;

fn can_lose() -> bool {
    return true;
}

fn trace(bits: HalfpipeBits) -> HalfpipeConverted {
    return halfpipe_trace_pack(bits, SRC, PACKING);
}
