// The values of one item.

// import formats

struct Eight {
    first: HalfpipeBits,
    second: HalfpipeBits,
}
