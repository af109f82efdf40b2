// Four integers of 64 bits, each as a pair of words.

// import formats

fn zero64() -> HalfpipeBits {
    return HalfpipeBits(vec4(0u), vec4(0u));
}

fn select64(no: HalfpipeBits, yes: HalfpipeBits, condition: vec4<bool>) -> HalfpipeBits {
    return HalfpipeBits(select(no.high, yes.high, condition), select(no.low, yes.low, condition));
}

fn add64(a: HalfpipeBits, b: HalfpipeBits) -> HalfpipeBits {
    let low = a.low + b.low;
    return HalfpipeBits(a.high + b.high + select(vec4(0u), vec4(1u), low < a.low), low);
}

// Negates the numbers whose `sign` is all ones, and leaves those where it is zero.
fn negate64(a: HalfpipeBits, sign: vec4<u32>) -> HalfpipeBits {
    return add64(HalfpipeBits(a.high ^ sign, a.low ^ sign), HalfpipeBits(vec4(0u), sign & vec4(1u)));
}

fn less64(a: HalfpipeBits, b: HalfpipeBits) -> vec4<bool> {
    return select(a.high < b.high, a.low < b.low, a.high == b.high);
}

// `count` is 1 to 31.
fn left64(a: HalfpipeBits, count: u32) -> HalfpipeBits {
    return HalfpipeBits((a.high << vec4(count)) | (a.low >> vec4(32u - count)), a.low << vec4(count));
}

// Shifts right by any count, and sets the lowest bit if a bit that was set falls out.
fn right_sticky64(a: HalfpipeBits, count: vec4<u32>) -> HalfpipeBits {
    let clamped = min(count, vec4(63u));
    let far = clamped >= vec4(32u);
    let words = select64(a, HalfpipeBits(vec4(0u), a.high), far);
    let bits = clamped & vec4(31u);
    // Two shifts make one by 32 - bits, which may be 32.
    let carried = (words.high << vec4(1u)) << (31u - bits);
    let lost = ((words.low << vec4(1u)) << (31u - bits)) | select(vec4(0u), a.low, far);
    return HalfpipeBits(words.high >> bits, (words.low >> bits) | carried | min(lost, vec4(1u)));
}

fn multiply32(a: vec4<u32>, b: u32) -> HalfpipeBits {
    let lower = a & vec4(0xffffu);
    let upper = a >> vec4(16u);
    let middle = upper * (b & 0xffffu) + ((lower * (b & 0xffffu)) >> vec4(16u));
    let other_middle = lower * (b >> 16u) + (middle & vec4(0xffffu));
    return HalfpipeBits(upper * (b >> 16u) + (middle >> vec4(16u)) + (other_middle >> vec4(16u)), a * b);
}
