// The classic OGRE-style routine: split the fields, then take one branch for each class of value.
// Twin of src/cpu/branching.rs.
//
// Where the classic one shifts bits out, this one rounds them; with `truncate` the two agree.

// import classic

// The f32 magnitude of a half.
fn halfpipe_widen_one(bits: u32) -> u32 {
    let field = (bits >> HALFPIPE_F16_FRACTION_BITS) & HALFPIPE_F16_TOP_EXPONENT;
    var fraction = bits & (HALFPIPE_F16_IMPLICIT_BIT - 1u);

    if field == 0u && fraction == 0u {
        return 0u;
    } else if field == 0u {
        // Subnormal: shift until the implicit bit appears.
        var exponent = HALFPIPE_REBIAS + 1u;
        while (fraction & HALFPIPE_F16_IMPLICIT_BIT) == 0u {
            fraction <<= 1u;
            exponent -= 1u;
        }
        fraction -= HALFPIPE_F16_IMPLICIT_BIT;
        return (exponent << HALFPIPE_F32_FRACTION_BITS) | (fraction << HALFPIPE_EXTRA_BITS);
    } else if field < HALFPIPE_F16_TOP_EXPONENT {
        return ((field + HALFPIPE_REBIAS) << HALFPIPE_F32_FRACTION_BITS) | (fraction << HALFPIPE_EXTRA_BITS);
    } else if fraction == 0u {
        return HALFPIPE_F32_INFINITY;
    }
    return HALFPIPE_F32_INFINITY | (fraction << HALFPIPE_EXTRA_BITS);
}

fn halfpipe_narrow_one(bits: u32) -> vec2<u32> {
    let negative = bits >> 31u;
    let field = (bits >> HALFPIPE_F32_FRACTION_BITS) & HALFPIPE_F32_TOP_EXPONENT;
    let fraction = bits & (HALFPIPE_F32_IMPLICIT_BIT - 1u);

    if field + HALFPIPE_F16_FRACTION_BITS < HALFPIPE_REBIAS {
        // Zero, or too small to be anything else unless rounding is directed.
        return halfpipe_round_one(field | fraction, HALFPIPE_SHIFT_ALL_OUT, negative);
    } else if field <= HALFPIPE_REBIAS {
        // Subnormal. The clamp is for drivers that run both sides of a branch.
        let shift = min(HALFPIPE_EXTRA_BITS + HALFPIPE_REBIAS + 1u - field, HALFPIPE_SHIFT_ALL_OUT);
        return halfpipe_round_one(HALFPIPE_F32_IMPLICIT_BIT | fraction, shift, negative);
    } else if field < HALFPIPE_REBIAS + HALFPIPE_F16_TOP_EXPONENT {
        // Normal.
        let rebiased = ((field - HALFPIPE_REBIAS) << HALFPIPE_F32_FRACTION_BITS) | fraction;
        return halfpipe_round_one(rebiased, HALFPIPE_EXTRA_BITS, negative);
    } else if field < HALFPIPE_F32_TOP_EXPONENT {
        // Overflow.
        return vec2(HALFPIPE_F16_INFINITY, 1u);
    } else if fraction == 0u {
        return vec2(HALFPIPE_F16_INFINITY, 0u);
    }
    return vec2(HALFPIPE_F16_INFINITY | (fraction >> HALFPIPE_EXTRA_BITS), 0u);
}
