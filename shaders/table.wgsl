// Jeroen van der Zijp's look-up method, from "Fast Half Float Conversions" (2008). Twin of
// src/cpu/table.rs, which computes the tables.
//
// As published it truncates. Here the bits that the shift drops go on to the rounding.

// import classic

struct HalfpipeTables {
    // By offset plus f16 fraction: renormalised subnormals, then normal fractions.
    fraction: array<u32, 2048>,
    // By f16 sign and exponent: the f32 sign and exponent to add.
    exponent: array<u32, 64>,
    // By f16 sign and exponent: which half of `fraction` to use.
    offset: array<u32, 64>,
    // By f32 sign and exponent: the f16 bits of that power of two.
    base: array<u32, 512>,
    // By f32 sign and exponent: how far the fraction moves right.
    shift: array<u32, 512>,
}

@group(0) @binding(4) var<storage, read> tables: HalfpipeTables;

fn halfpipe_widen_one(bits: u32) -> u32 {
    let index = bits >> HALFPIPE_F16_FRACTION_BITS;
    let fraction = bits & (HALFPIPE_F16_IMPLICIT_BIT - 1u);
    return tables.fraction[tables.offset[index] + fraction] + tables.exponent[index];
}

fn halfpipe_narrow_one(bits: u32) -> vec2<u32> {
    let index = bits >> HALFPIPE_F32_FRACTION_BITS;
    let fraction = bits & (HALFPIPE_F32_IMPLICIT_BIT - 1u);
    let shift = tables.shift[index];
    let truncated = tables.base[index] + (fraction >> shift);

    // Round by the bits that were shifted out, below the last one that stayed.
    let field = index & HALFPIPE_F32_TOP_EXPONENT;
    let significand = fraction | (min(field, 1u) << HALFPIPE_F32_FRACTION_BITS);
    let shifted_out = select(significand & ((1u << shift) - 1u), 0u, field == HALFPIPE_F32_TOP_EXPONENT);
    let last = truncated & 1u;
    let rounded = halfpipe_round_one((last << shift) | shifted_out, shift, truncated >> 15u);
    return vec2((truncated & ~HALFPIPE_F16_SIGN_BIT) - last + rounded.x, rounded.y);
}
