// A block's texels, in the space that the search works in. Twin of src/cpu/bc6h/block.rs.
//
// An *intensity* is the 16-bit number that a decoder interpolates: a half's bits times 64/31. A
// *point* is a texel's three intensities, centred and scaled so that every block spans at most
// 2^12. That bounds every sum, and each channel's scale makes a distance stand for an error in
// stops.

// import bc6h/numbers

const TEXELS = 16;
// A set of texels has one bit for each. Loops over texels take the bits of this set in turn,
// because compilers unroll a loop that counts to 16, and then run out of registers. They visit all
// 16 even for one region: on NVIDIA, a loop whose length varies takes many more registers.
const ALL_TEXELS = 0xffff;
const MAX_INTENSITY = 0xffff;
// How far from the centre an endpoint may lie, in points: twice as far as any texel.
const MAX_OFFSET = 1 << 12;

const LARGEST_HALF = 0x7bff;
const INFINITY = 0x7c00;
const FRACTION_BITS = 10u;
// 32/31, with 15 fraction bits.
const INTENSITY_PER_HALF_STEP = 33825;
// The fraction bits of `scale` and of `inverse_scale`.
const SCALE_BITS = 14u;
const INVERSE_SCALE_BITS = 12u;
// A flatter block is scaled as if it had this range, so that a coarsely rounded endpoint stays
// within `MAX_OFFSET`.
const MIN_RANGE = 256;
const MIN_SCALE = 256;
// How far a decoded value may exceed the largest of its channel: just under 1.25, in 256ths.
const OVERSHOOT = 317;
// The bits of 0.8 × 2^-12. An error adds 2^-10 to both values, so up to 2^-12 is no overshoot.
const MIN_PEAK = 0x0a66;
// The intensity of 1.5 × 2^-13, which is a quarter of a stop from black.
const NEAR_BLACK = 5285;

struct SourceBlock {
    // The intensity at point 0.
    centre: Rgb,
    // Points per intensity.
    scale: Rgb,
    // Intensities per point.
    inverse_scale: Rgb,
    // The highest intensity that an endpoint may have. Every decoded texel lies between two
    // endpoints, so this bounds the overshoot of the whole block.
    ceiling: Rgb,
}

// The points of every block of the workgroup, in 16 bits a channel. An invocation touches only its
// own column, so no barrier is needed.
// Two texels share a word of `blues`, since the size of this memory limits how many workgroups run.
// halfpipe does not zero it when a shader has this line:
// workgroup memory is written before it is read
var<workgroup> reds_and_greens: array<array<i32, WORKGROUP_SIZE>, TEXELS>;
var<workgroup> blues: array<array<i32, WORKGROUP_SIZE>, TEXELS / 2>;
var<private> own_column: u32;

fn point_at(i: i32) -> Rgb {
    let red_and_green = reds_and_greens[i][own_column];
    let blue = blues[i >> 1][own_column] << u32(16 - 16 * (i & 1));
    return Rgb(red_and_green << 16, red_and_green, blue) >> Shift(16);
}

fn set_point(i: i32, point: Rgb) {
    reds_and_greens[i][own_column] = (point.r & 0xffff) | (point.g << 16);
    let shift = u32(16 * (i & 1));
    let other_blue = blues[i >> 1][own_column] & ~(0xffffi << shift);
    blues[i >> 1][own_column] = other_blue | ((point.b & 0xffff) << shift);
}

// Negatives and NaN become 0, and infinity the largest half.
fn storable(bits: Rgb) -> Rgb {
    return select(Rgb(0), min(bits, Rgb(LARGEST_HALF)), bits < Rgb(INFINITY + 1));
}

// The middle of the intensities that decode to the half with these bits.
fn intensity_of(bits: Rgb) -> Rgb {
    return ((bits * 2 + 1) * INTENSITY_PER_HALF_STEP + (1 << 14)) >> Shift(15);
}

// The half plus 2^-10, in units of its last place. The larger this is, the less an error of one
// unit costs in stops. It is from 2^10 to 2^15.
fn tolerance(bits: Rgb) -> Rgb {
    let exponent = max(bits >> Shift(FRACTION_BITS), Rgb(1));
    let significand = bits - ((exponent - 1) << Shift(FRACTION_BITS));
    return significand + (Rgb(1 << 15) >> Shift(exponent));
}

// The intensity of the half `peak` times `OVERSHOOT`, rounded down.
fn ceiling_over(peak: Rgb) -> Rgb {
    const ONE = 1 << FRACTION_BITS;
    let bits = max(peak, Rgb(MIN_PEAK));
    let fraction = bits & Rgb(ONE - 1);
    let significand = ((fraction + ONE) * OVERSHOOT) >> Shift(8);
    // From a significand of 2, the exponent is one higher and a step is twice as large.
    let raised = bits - fraction + min(significand - ONE, significand >> Shift(1));
    return intensity_of(min(raised, Rgb(LARGEST_HALF)));
}

// Makes a block of the `storable` bits of its halves, which `set_point` was given.
fn source_block() -> SourceBlock {
    var darkest = Rgb(LARGEST_HALF);
    var peak = Rgb(0);
    var tolerances = Rgb(0);
    var least_tolerance = Rgb(1 << 15);
    for (var rest = ALL_TEXELS; rest != 0; rest &= rest - 1) {
        let i = firstTrailingBit(rest);
        let bits = point_at(i);
        darkest = min(darkest, bits);
        peak = max(peak, bits);
        tolerances += tolerance(bits);
        least_tolerance = min(least_tolerance, tolerance(bits));
    }
    // A channel is weighted by its mean tolerance, but many black texels must not hide the errors
    // of a few bright ones.
    let weight = Rgb(1 << 24) / min(tolerances >> Shift(4), (least_tolerance * 7) >> Shift(2));
    let low = intensity_of(darkest);
    let high = intensity_of(peak);
    let range = max(largest(high - low), MIN_RANGE);
    var scale = weight * ((MAX_OFFSET << SCALE_BITS) / largest(weight)) / range;
    scale = max(scale, Rgb(MIN_SCALE));
    let inverse_scale = Rgb(1 << (SCALE_BITS + INVERSE_SCALE_BITS)) / scale;
    let block = SourceBlock((low + high) >> Shift(1), scale, inverse_scale, ceiling_over(peak));
    for (var rest = ALL_TEXELS; rest != 0; rest &= rest - 1) {
        let i = firstTrailingBit(rest);
        set_point(i, to_point(block, intensity_of(point_at(i))));
    }
    return block;
}

fn to_point(block: SourceBlock, intensity: Rgb) -> Rgb {
    // `MAX_OFFSET` is 2^INVERSE_SCALE_BITS, so `inverse_scale` is also that limit in intensities.
    let offset = within(intensity - block.centre, block.inverse_scale);
    return (offset * block.scale + (1 << (SCALE_BITS - 1))) >> Shift(SCALE_BITS);
}

fn to_intensity(block: SourceBlock, point: Rgb) -> Rgb {
    let half_unit = 1i << (INVERSE_SCALE_BITS - 1);
    let offset = within(point, Rgb(MAX_OFFSET)) * block.inverse_scale + half_unit;
    return clamp(block.centre + (offset >> Shift(INVERSE_SCALE_BITS)), Rgb(0), Rgb(MAX_INTENSITY));
}

// Raises the darkest points to `NEAR_BLACK` if the block's `error` is large, and says whether any
// point moved.
//
// Black lies far below `NEAR_BLACK` in intensity, but close to it in stops. Where no line fits,
// reaching for black would cost the bright texels much more than it gains.
fn raise_black(block: SourceBlock, error: i32) -> bool {
    // Two stops are about 2^12 intensities. This is that distance in points.
    let two_stops = min(largest(block.scale) >> (SCALE_BITS - 12), 1 << 15);
    if error <= two_stops * two_stops {
        return false;
    }
    let lowest = to_point(block, min(block.centre, Rgb(NEAR_BLACK)));
    var moved = Rgb(0);
    for (var rest = ALL_TEXELS; rest != 0; rest &= rest - 1) {
        let i = firstTrailingBit(rest);
        let point = point_at(i);
        moved = max(moved, lowest - point);
        set_point(i, max(point, lowest));
    }
    return largest(moved) != 0;
}
