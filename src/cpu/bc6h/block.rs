//! A block's texels, in the space that the search works in. Twin of shaders/bc6h/block.wgsl.
//!
//! An *intensity* is the 16-bit number that a decoder interpolates: a half's bits times 64/31. A
//! *point* is a texel's three intensities, centred and scaled so that every block spans at most
//! 2^12. That bounds every sum, and each channel's scale makes a distance stand for an error in
//! stops.

use super::numbers::{Int, Rgb, SimdI32, int, rgb, select};

pub(super) const TEXELS: usize = 16;
/// A set of texels has one bit for each.
pub(super) const ALL_TEXELS: i32 = 0xffff;
pub(super) const MAX_INTENSITY: i32 = 0xffff;
/// How far from the centre an endpoint may lie, in points: twice as far as any texel.
pub(super) const MAX_OFFSET: i32 = 1 << 12;

const LARGEST_HALF: i32 = 0x7bff;
const INFINITY: i32 = 0x7c00;
pub(super) const FRACTION_BITS: i32 = 10;
/// 32/31, with 15 fraction bits.
const INTENSITY_PER_HALF_STEP: i32 = 33825;
/// The fraction bits of `scale` and of `inverse_scale`.
const SCALE_BITS: i32 = 14;
const INVERSE_SCALE_BITS: i32 = 12;
/// A flatter block is scaled as if it had this range, so that a coarsely rounded endpoint stays
/// within `MAX_OFFSET`.
const MIN_RANGE: i32 = 256;
const MIN_SCALE: i32 = 256;
/// How far a decoded value may exceed the largest of its channel: just under 1.25, in 256ths.
const OVERSHOOT: i32 = 317;
/// The bits of 0.8 × 2^-12. An error adds 2^-10 to both values, so up to 2^-12 is no overshoot.
const MIN_PEAK: i32 = 0x0a66;
/// The intensity of 1.5 × 2^-13, which is a quarter of a stop from black.
const NEAR_BLACK: i32 = 5285;

pub(super) struct SourceBlock<S> {
    pub points: [Rgb<S>; TEXELS],
    /// The intensity at point 0.
    pub centre: Rgb<S>,
    /// Points per intensity.
    pub scale: Rgb<S>,
    /// Intensities per point.
    pub inverse_scale: Rgb<S>,
    /// The highest intensity that an endpoint may have. Every decoded texel lies between two
    /// endpoints, so this bounds the overshoot of the whole block.
    pub ceiling: Rgb<S>,
}

/// Negatives and NaN become 0, and infinity the largest half.
#[inline(always)]
fn storable<S: SimdI32>(bits: Rgb<S>) -> Rgb<S> {
    select(rgb([0; 3]), bits.min(LARGEST_HALF), bits.below(INFINITY + 1))
}

/// The middle of the intensities that decode to the half with these bits.
#[inline(always)]
fn intensity_of<S: SimdI32>(bits: Rgb<S>) -> Rgb<S> {
    ((bits * 2 + 1) * INTENSITY_PER_HALF_STEP + (1 << 14)) >> 15
}

/// The half plus 2^-10, in units of its last place. The larger this is, the less an error of one
/// unit costs in stops. It is from 2^10 to 2^15.
#[inline(always)]
fn tolerance<S: SimdI32>(bits: Rgb<S>) -> Rgb<S> {
    let exponent = (bits >> FRACTION_BITS).max(1);
    let significand = bits - ((exponent - 1) << FRACTION_BITS);
    significand + (rgb([1 << 15; 3]) >> exponent)
}

/// The intensity of the half `peak` times `OVERSHOOT`, rounded down.
#[inline(always)]
fn ceiling_over<S: SimdI32>(peak: Rgb<S>) -> Rgb<S> {
    const ONE: i32 = 1 << FRACTION_BITS;
    let bits = peak.max(MIN_PEAK);
    let fraction = bits & (ONE - 1);
    let significand = ((fraction + ONE) * OVERSHOOT) >> 8;
    // From a significand of 2, the exponent is one higher and a step is twice as large.
    let raised = bits - fraction + (significand - ONE).min(significand >> 1);
    intensity_of(raised.min(LARGEST_HALF))
}

/// Makes a block of the bits of its halves.
#[inline(always)]
pub(super) fn source_block<S: SimdI32>(mut texels: [Rgb<S>; TEXELS]) -> SourceBlock<S> {
    let (mut darkest, mut peak) = (rgb([LARGEST_HALF; 3]), rgb([0; 3]));
    let (mut tolerances, mut least_tolerance) = (rgb([0; 3]), rgb([1 << 15; 3]));
    for bits in &mut texels {
        *bits = storable(*bits);
        darkest = darkest.min(*bits);
        peak = peak.max(*bits);
        tolerances = tolerances + tolerance(*bits);
        least_tolerance = least_tolerance.min(tolerance(*bits));
    }
    // A channel is weighted by its mean tolerance, but many black texels must not hide the errors
    // of a few bright ones.
    let weight = rgb([1 << 24; 3]) / (tolerances >> 4).min((least_tolerance * 7) >> 2);
    let (low, high) = (intensity_of(darkest), intensity_of(peak));
    let range = (high - low).largest().max(MIN_RANGE);
    let scale = weight * (int(MAX_OFFSET << SCALE_BITS) / weight.largest()) / range;
    let scale = scale.max(MIN_SCALE);
    let inverse_scale = rgb([1 << (SCALE_BITS + INVERSE_SCALE_BITS); 3]) / scale;
    let (centre, ceiling) = ((low + high) >> 1, ceiling_over(peak));
    let mut block = SourceBlock { points: texels, centre, scale, inverse_scale, ceiling };
    for i in 0..TEXELS {
        block.points[i] = to_point(&block, intensity_of(block.points[i]));
    }
    block
}

#[inline(always)]
pub(super) fn to_point<S: SimdI32>(block: &SourceBlock<S>, intensity: Rgb<S>) -> Rgb<S> {
    // `MAX_OFFSET` is 2^INVERSE_SCALE_BITS, so `inverse_scale` is also that limit in intensities.
    let offset = (intensity - block.centre).within(block.inverse_scale);
    (offset * block.scale + (1 << (SCALE_BITS - 1))) >> SCALE_BITS
}

#[inline(always)]
pub(super) fn to_intensity<S: SimdI32>(block: &SourceBlock<S>, point: Rgb<S>) -> Rgb<S> {
    let offset = point.within(MAX_OFFSET) * block.inverse_scale + (1 << (INVERSE_SCALE_BITS - 1));
    (block.centre + (offset >> INVERSE_SCALE_BITS)).clamp(0, MAX_INTENSITY)
}

/// Raises the darkest points to `NEAR_BLACK` if the block's `error` is large, and says whether any
/// point moved.
///
/// Black lies far below `NEAR_BLACK` in intensity, but close to it in stops. Where no line fits,
/// reaching for black would cost the bright texels much more than it gains.
#[inline(always)]
pub(super) fn raise_black<S: SimdI32>(block: &mut SourceBlock<S>, error: Int<S>) -> bool {
    // Two stops are about 2^12 intensities. This is that distance in points.
    let two_stops = (block.scale.largest() >> (SCALE_BITS - 12)).min(1 << 15);
    let is_large = (two_stops * two_stops).below(error);
    let lowest = to_point(block, block.centre.min(NEAR_BLACK));
    let lowest = select(rgb([-MAX_OFFSET; 3]), lowest, is_large);
    let mut moved = rgb([0; 3]);
    for point in &mut block.points {
        moved = moved.max(lowest - *point);
        *point = point.max(lowest);
    }
    moved.largest().any()
}
