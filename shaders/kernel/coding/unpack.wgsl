// A word of PACKING becomes three f32s, which SRC then stands for.

const RANGE = DST;

fn can_lose() -> bool {
    return halfpipe_narrows(SRC, DST);
}

fn trace(bits: HalfpipeBits) -> HalfpipeConverted {
    return halfpipe_trace(HalfpipeBits(halfpipe_unpack(bits.high.x, PACKING), vec4(0u)), SRC, DST);
}
