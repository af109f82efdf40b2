//! Ranks the partitions by how well two lines would fit. Twin of shaders/bc6h/partitions.wgsl.

use super::block::{ALL_TEXELS, SourceBlock, TEXELS};
use super::numbers::{Int, Rgb, SimdI32, dot, int, rgb};
use super::tables::{PARTITION_BITS, PARTITIONS, SECOND_REGIONS};

/// The fraction of the variance along a line that remains as error with eight indices, in units of
/// 2^-14.
const INDEX_ERROR: i32 = 160;

/// Sums over some texels. They take a quarter of each point, so that they stay below 2^23.
#[derive(Clone, Copy)]
pub(super) struct Moments<S> {
    count: Int<S>,
    sum: Rgb<S>,
    squares: Rgb<S>,
    /// Red times green, green times blue, and blue times red.
    products: Rgb<S>,
}

/// The moments about their mean. `squares` and `products` are fractions of `total`, in units of
/// 2^-14.
#[derive(Clone, Copy)]
pub(super) struct Covariance<S> {
    pub mean: Rgb<S>,
    pub total: Int<S>,
    pub squares: Rgb<S>,
    pub products: Rgb<S>,
}

/// Whether a set of texels, which has one bit for each, contains texel `i`.
#[inline(always)]
pub(super) fn contains<S: SimdI32>(texels: Int<S>, i: usize) -> Int<S> {
    (texels & (1 << i)).equals(1 << i)
}

#[inline(always)]
fn no_moments<S: SimdI32>() -> Moments<S> {
    Moments { count: int(0), sum: rgb([0; 3]), squares: rgb([0; 3]), products: rgb([0; 3]) }
}

/// Adds a point if `factor` is 1, and takes it out if that is -1. With 0, nothing changes.
#[inline(always)]
fn add_point<S: SimdI32>(m: Moments<S>, point: Rgb<S>, factor: Int<S>) -> Moments<S> {
    let quarter = point >> 2;
    let term = quarter * factor;
    let (squares, products) = (m.squares + term * quarter, m.products + term * quarter.gbr());
    Moments { count: m.count + factor, sum: m.sum + term, squares, products }
}

#[inline(always)]
fn without<S: SimdI32>(whole: Moments<S>, some: Moments<S>) -> Moments<S> {
    let (squares, products) = (whole.squares - some.squares, whole.products - some.products);
    Moments { count: whole.count - some.count, sum: whole.sum - some.sum, squares, products }
}

#[inline(always)]
pub(super) fn moments_of<S: SimdI32>(block: &SourceBlock<S>, texels: Int<S>) -> Moments<S> {
    let mut moments = no_moments();
    for i in 0..TEXELS {
        moments = add_point(moments, block.points[i], (texels >> i as i32) & 1);
    }
    moments
}

#[inline(always)]
pub(super) fn covariance_of<S: SimdI32>(m: Moments<S>) -> Covariance<S> {
    // This mean has 6 fraction bits.
    let mean = (m.sum * (int(1 << 20) / m.count.max(1)) + (1 << 13)) >> 14;
    let squares = (m.squares - ((mean * m.sum) >> 6)).max(0);
    let total = squares.r + squares.g + squares.b + 1;
    let products = (m.products - ((mean * m.sum.gbr()) >> 6)).within(total);
    let scale = int(1 << 30) / total;
    let (squares, products) = ((squares * scale) >> 16, (products * scale) >> 16);
    Covariance { mean: mean >> 4, total, squares, products }
}

/// Estimates the error that the best line leaves. The sum of the covariance's 2 × 2 minors is near
/// the share of the variance that lies off the main axis, and needs no search for that axis.
#[inline(always)]
fn estimated_error<S: SimdI32>(moments: Moments<S>) -> Int<S> {
    let c = covariance_of(moments);
    let off_axis = (dot(c.squares, c.squares.gbr()) - dot(c.products, c.products)).max(0) >> 14;
    ((c.total >> 4) * ((off_axis + INDEX_ERROR) >> 2)) >> 8
}

/// The two most promising partitions, the better one first.
#[inline(always)]
pub(super) fn best_partitions<S: SimdI32>(block: &SourceBlock<S>) -> [Int<S>; 2] {
    let whole = moments_of(block, int(ALL_TEXELS));
    let (mut second, mut previous) = (no_moments(), 0);
    let mut ranks = [int(i32::MAX); 2];
    for partition in 0..PARTITIONS {
        // A partition differs from the one before in a few texels, so only those are visited.
        let texels = SECOND_REGIONS[partition as usize];
        let mut changed = texels ^ previous;
        while changed != 0 {
            let i = changed.trailing_zeros() as usize;
            second = add_point(second, block.points[i], int(((texels >> i) & 1) * 2 - 1));
            changed &= changed - 1;
        }
        previous = texels;
        // A rank has the partition's number in its low bits, so the lower number wins a tie.
        let error = estimated_error(without(whole, second)) + estimated_error(second);
        let rank = (error << PARTITION_BITS) | partition;
        ranks = [ranks[0].min(rank), ranks[1].min(ranks[0].max(rank))];
    }
    [ranks[0] & (PARTITIONS - 1), ranks[1] & (PARTITIONS - 1)]
}
