// The mean of 2 x 2 texels, in single words. Its bits are those of `src/cpu/filter/mean.rs` at the
// narrow precision. Halving needs no more: its weights share one power of two and add up to exactly
// one, so the sum fits a word, and never leaves the range of its values.

// import formats

// The place of a significand's leading bit.
const LEADING = 28u;
// The exponent of an infinity or a NaN, and the significand of the one NaN that a mean can be.
const NOT_FINITE = 2047u;
const QUIET_NAN = 3u << (LEADING - 1u);

// Four values, with the exponents of f64. A subnormal of the source has no leading bit.
struct Values {
    // All ones for a negative value, else zero.
    sign: vec4<u32>,
    exponent: vec4<u32>,
    significand: vec4<u32>,
}

// For each of four values, the weights of the four above it, in units of 2^-24.
struct Shares {
    x: vec4<u32>,
    y: vec4<u32>,
    z: vec4<u32>,
    w: vec4<u32>,
}

fn unpack(bits: HalfpipeBits, format: HalfpipeFormat) -> Values {
    let place = halfpipe_exponent_place(format);
    let magnitude = bits.high & vec4(halfpipe_magnitude_mask(format));
    let field = max(magnitude >> vec4(place), vec4(1u));
    let exponent = field + (halfpipe_bias(HALFPIPE_F64) - halfpipe_bias(format));
    let leading = magnitude - ((field - 1u) << vec4(place));
    return Values(
        0u - (bits.high >> vec4(halfpipe_sign_place(format))),
        select(exponent, vec4(NOT_FINITE), field == vec4(halfpipe_top_exponent(format))),
        (leading << vec4(LEADING - place)) | (bits.low >> vec4(32u + place - LEADING)),
    );
}

// The bits of the f64 that equal some means.
fn pack(means: Values) -> HalfpipeBits {
    let place = halfpipe_exponent_place(HALFPIPE_F64);
    let fraction = (means.significand >> vec4(LEADING - place)) & vec4((1u << place) - 1u);
    let high = (means.sign << vec4(31u)) | (means.exponent << vec4(place)) | fraction;
    return HalfpipeBits(high, means.significand << vec4(32u + place - LEADING));
}

// The significands at the exponent `top`, with a sticky bit for what is shifted out.
fn align(values: Values, top: vec4<u32>) -> vec4<u32> {
    let shift = min(top - values.exponent, vec4(31u));
    let shifted = values.significand >> shift;
    return shifted | min(values.significand - (shifted << shift), vec4(1u));
}

fn with_sign(magnitude: vec4<u32>, sign: vec4<u32>) -> vec4<i32> {
    return vec4<i32>((magnitude ^ sign) - sign);
}

// A number on its way up to a leading bit, and how far it has come.
struct Normalised {
    number: vec4<u32>,
    shift: vec4<u32>,
}

// One step of a binary search. Drivers have miscompiled the built-ins that find the leading bit.
fn normalise_by(a: Normalised, step: u32, leading: u32) -> Normalised {
    let shift = select(vec4(0u), vec4(step), a.number < vec4((2u << leading) >> step));
    return Normalised(a.number << shift, a.shift + shift);
}

fn normalise(number: vec4<u32>, leading: u32) -> Normalised {
    var found = normalise_by(Normalised(number, vec4(0u)), 16u, leading);
    found = normalise_by(found, 8u, leading);
    found = normalise_by(found, 4u, leading);
    found = normalise_by(found, 2u, leading);
    return normalise_by(found, 1u, leading);
}

fn total(terms: vec4<i32>) -> i32 {
    return terms.x + terms.y + terms.z + terms.w;
}

// The weighted sum of four `values` over 2^22, which is a weight of a quarter, with a sticky bit. The
// whole sum has 54 bits, so a value is cut at bit 15, and a weight at bit 7.
fn weigh(values: vec4<i32>, weights: vec4<u32>) -> i32 {
    let upper = values >> vec4(15u);
    let lower = values & vec4(0x7fff);
    let coarse = vec4<i32>(weights >> vec4(7u));
    let fine = vec4<i32>(weights & vec4(0x7fu));
    let from_0 = u32(total(lower * fine));
    let from_7 = u32(total(lower * coarse)) + (from_0 >> 7u);
    let from_15 = total(upper * fine) + i32(from_7 >> 8u);
    let lost = ((from_0 | u32(from_15)) & 0x7fu) | (from_7 & 0xffu);
    return (total(upper * coarse) + (from_15 >> 7u)) | i32(min(lost, 1u));
}

// Unless `weighted`, all `weights` are a quarter. Only values from the source can be `subnormal`.
fn mean_of_four(a: Values, b: Values, c: Values, d: Values, weights: Shares, weighted: bool, subnormal: bool) -> Values {
    let top = max(max(a.exponent, b.exponent), max(c.exponent, d.exponent));
    let first = align(a, top);
    let second = align(b, top);
    let third = align(c, top);
    let fourth = align(d, top);
    // Weighing cuts the sum at a fixed place, so four subnormals are moved up first.
    var raised = vec4(0u);
    if weighted && subnormal {
        raised = normalise(first | second | third | fourth, LEADING).shift;
    }
    let top_left = with_sign(first << raised, a.sign);
    let top_right = with_sign(second << raised, b.sign);
    let bottom_left = with_sign(third << raised, c.sign);
    let bottom_right = with_sign(fourth << raised, d.sign);

    var sum = top_left + top_right + bottom_left + bottom_right;
    if weighted {
        // One value at a time takes fewer registers.
        sum.x = weigh(vec4(top_left.x, top_right.x, bottom_left.x, bottom_right.x), weights.x);
        sum.y = weigh(vec4(top_left.y, top_right.y, bottom_left.y, bottom_right.y), weights.y);
        sum.z = weigh(vec4(top_left.z, top_right.z, bottom_left.z, bottom_right.z), weights.z);
        sum.w = weigh(vec4(top_left.w, top_right.w, bottom_left.w, bottom_right.w), weights.w);
    }
    // A sum of zero is negative only if all its terms are.
    let sign = vec4<u32>(sum >> vec4(31u)) | (a.sign & b.sign & c.sign & d.sign);
    let found = normalise(vec4<u32>(with_sign(vec4<u32>(sum), sign)), LEADING + 2u);
    let significand = (found.number >> vec4(2u)) | min(found.number & vec4(3u), vec4(1u));
    let exponent = select(top - raised - found.shift, vec4(0u), sum == vec4(0));

    // Beside an infinity or a NaN, a finite value has been aligned to its sticky bit. So two
    // infinities of opposite signs, or one NaN, lie further from zero than one infinity does.
    let greatest = max(max(max(top_left, top_right), max(bottom_left, bottom_right)), vec4(1));
    let least = min(min(min(top_left, top_right), min(bottom_left, bottom_right)), vec4(-1));
    let is_nan = greatest - least > vec4((1 << LEADING) + 1);
    let is_finite = top != vec4(NOT_FINITE);
    return Values(
        select(select(sign, vec4(0u), is_nan), sign, is_finite),
        select(top, exponent, is_finite),
        select(select(vec4(1u << LEADING), vec4(QUIET_NAN), is_nan), significand, is_finite),
    );
}
