// Rounds a quotient to a code: to nearest even, saturating. Twin of src/cpu/scaled/codes.rs.

// import scaled/quotient

// The eight magnitudes of e2m1 in halves, a nibble each from the low end.
const E2M1_HALVES = 0xc8643210u;

const E4M3_LARGEST = 0x7eu;
const E4M3_LEAST_BINADE = -6;

// Four rounded magnitudes.
struct Coded {
    code: vec4<u32>,
    // The quotient, and what the code stands for, both in fixed point.
    wanted: vec4<u32>,
    stored: vec4<u32>,
    // Whether the quotient, rounded with an unlimited exponent, passes the largest code.
    saturated: vec4<bool>,
}

fn e4m3(quotient: Split) -> Coded {
    let fraction_bits = HALFPIPE_F8E4M3.fraction_bits;
    let wanted = fixed_point(quotient, POINT);
    // Subnormals are spaced as the least binade is, and everything from 2^9 up saturates.
    let binade = min(max(quotient.exponent + i32(QUOTIENT_PLACE), vec4(E4M3_LEAST_BINADE)), vec4(9));
    let place = vec4<u32>(binade + i32(POINT - fraction_bits));
    let steps = (wanted + (vec4(1u) << (place - 1u)) - 1u + ((wanted >> place) & vec4(1u))) >> place;
    let code = steps + (vec4<u32>(binade - E4M3_LEAST_BINADE) << vec4(fraction_bits));
    let largest = vec4(E4M3_LARGEST);
    return Coded(min(code, largest), wanted, min(steps << place, vec4(448u << POINT)), code > largest);
}

// The code for `quotient / multiple`, where `multiple` is a whole number from 1 to 15.
fn e2m1(quotient: Split, multiple: u32) -> Coded {
    let wanted = fixed_point(quotient, POINT);
    let quarter = vec4(multiple << (POINT - 2u));
    // The midpoints between the codes. A tie passes one only if that leads to an even code.
    let code = one_where(wanted > quarter) + one_where(wanted >= 3u * quarter)
        + one_where(wanted > 5u * quarter) + one_where(wanted >= 7u * quarter)
        + one_where(wanted > 10u * quarter) + one_where(wanted >= 14u * quarter)
        + one_where(wanted > 20u * quarter);
    let halves = (vec4(E2M1_HALVES) >> (4u * code)) & vec4(15u);
    return Coded(code, wanted, halves * 2u * quarter, wanted >= 28u * quarter);
}
