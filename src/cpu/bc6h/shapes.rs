//! Which partitions are worth a trial, and the line through each region that a trial starts from.
//! Twin of shaders/bc6h/shapes.wgsl.

use super::block::{Block, TEXELS};
use super::numbers::{Int, Lanes, Rgb, dot, int, rgb, select};
use super::tables::{PARTITIONS, Tables};

/// The partitions that get a trial.
pub(super) const RANKED: usize = 2;
/// A rank is a cost above a partition's number, so the lower number wins a tie.
pub(super) const SHAPE_BITS: i32 = 5;
/// What eight indices lose of the scatter along a line, of 2^14.
const INDEX_LOSS: i32 = 160;
const AXIS_BITS: i32 = 10;
const AXIS_STEPS: i32 = 2;

/// Sums over some texels, of a quarter of each point so that they stay below 2^23.
#[derive(Clone, Copy)]
pub(super) struct Moments<L> {
    count: Int<L>,
    sum: Rgb<L>,
    squares: Rgb<L>,
    /// Of red and green, green and blue, blue and red.
    products: Rgb<L>,
}

/// The moments about their mean. `squares` and `products` are shares of `total`, of 2^14.
#[derive(Clone, Copy)]
struct Scatter<L> {
    mean: Rgb<L>,
    total: Int<L>,
    squares: Rgb<L>,
    products: Rgb<L>,
}

/// A region's endpoints, as points. The start is the one nearer to the region's anchor.
#[derive(Clone, Copy)]
pub(super) struct Line<L> {
    pub start: Rgb<L>,
    pub end: Rgb<L>,
}

/// Whether a set of texels has texel `i`.
#[inline(always)]
pub(super) fn has<L: Lanes>(texels: Int<L>, i: usize) -> Int<L> {
    (texels & (1 << i)).equals(1 << i)
}

#[inline(always)]
fn no_moments<L: Lanes>() -> Moments<L> {
    Moments { count: int(0), sum: rgb([0; 3]), squares: rgb([0; 3]), products: rgb([0; 3]) }
}

#[inline(always)]
fn with_point<L: Lanes>(m: Moments<L>, point: Rgb<L>, inside: Int<L>) -> Moments<L> {
    let p = (point >> 2) & inside;
    let (squares, products) = (m.squares + p * p, m.products + p * p.gbr());
    Moments { count: m.count + (inside & 1), sum: m.sum + p, squares, products }
}

#[inline(always)]
fn without<L: Lanes>(whole: Moments<L>, some: Moments<L>) -> Moments<L> {
    let (squares, products) = (whole.squares - some.squares, whole.products - some.products);
    Moments { count: whole.count - some.count, sum: whole.sum - some.sum, squares, products }
}

#[inline(always)]
fn moments_of<L: Lanes>(block: &Block<L>, texels: Int<L>) -> Moments<L> {
    let mut moments = no_moments();
    for i in 0..TEXELS {
        moments = with_point(moments, block.points[i], has(texels, i));
    }
    moments
}

#[inline(always)]
fn scatter_of<L: Lanes>(m: Moments<L>) -> Scatter<L> {
    // This mean has 6 fraction bits.
    let mean = (m.sum * (int(1 << 20) / m.count.max(1)) + (1 << 13)) >> 14;
    let squares = (m.squares - ((mean * m.sum) >> 6)).max(0);
    let total = squares.r + squares.g + squares.b + 1;
    let products = (m.products - ((mean * m.sum.gbr()) >> 6)).within(total);
    let scale = int(1 << 30) / total;
    let (squares, products) = ((squares * scale) >> 16, (products * scale) >> 16);
    Scatter { mean: mean >> 4, total, squares, products }
}

/// About the error that the best line leaves. The sum of the scatter's 2 × 2 minors is near the
/// share that lies off its main axis, and needs no search for that axis.
#[inline(always)]
fn residue<L: Lanes>(moments: Moments<L>) -> Int<L> {
    let s = scatter_of(moments);
    let off_axis = (dot(s.squares, s.squares.gbr()) - dot(s.products, s.products)).max(0) >> 14;
    ((s.total >> 4) * ((off_axis + INDEX_LOSS) >> 2)) >> 8
}

/// The ranks of the most promising partitions, the best first.
#[inline(always)]
pub(super) fn rank_partitions<L: Lanes>(tables: &Tables, block: &Block<L>) -> [Int<L>; RANKED] {
    let whole = moments_of(block, int(-1));
    let mut ranks = [int(i32::MAX); RANKED];
    for shape in 0..PARTITIONS {
        let mut second = no_moments();
        for i in 0..TEXELS {
            if tables.second_regions[shape as usize] & (1 << i) != 0 {
                second = with_point(second, block.points[i], int(-1));
            }
        }
        let rank = ((residue(without(whole, second)) + residue(second)) << SHAPE_BITS) | shape;
        ranks = [ranks[0].min(rank), ranks[1].min(ranks[0].max(rank))];
    }
    ranks
}

/// The direction of most scatter, by power iteration from the channel that varies most.
#[inline(always)]
fn main_axis<L: Lanes>(s: Scatter<L>) -> Rgb<L> {
    let most = s.squares.equals(s.squares.largest());
    let mut axis = select(select(rgb([0, 0, 1]), rgb([0, 1, 0]), most.g), rgb([1, 0, 0]), most.r);
    axis = axis << AXIS_BITS;
    for _ in 0..AXIS_STEPS {
        let across = s.products * axis.gbr() + (s.products * axis).gbr().gbr();
        axis = (s.squares * axis + across) >> AXIS_BITS;
        axis = (axis * (int(1 << (16 + AXIS_BITS)) / axis.abs().largest().max(1))) >> 16;
    }
    axis
}

/// The stretch of a region's main axis that its texels cover.
#[inline(always)]
pub(super) fn main_line<L: Lanes>(block: &Block<L>, texels: Int<L>, anchor: Int<L>) -> Line<L> {
    let scatter = scatter_of(moments_of(block, texels));
    let axis = main_axis(scatter);
    let (mut low, mut high, mut anchored) = (int(0), int(0), int(0));
    for i in 0..TEXELS {
        let along = dot(block.points[i] - scatter.mean, axis) & has(texels, i);
        low = low.min(along);
        high = high.max(along);
        anchored = select(anchored, along, anchor.equals(i as i32));
    }
    let length = (dot(axis, axis) >> AXIS_BITS).max(1);
    let lowest = scatter.mean + ((axis * (low / length)) >> AXIS_BITS);
    let highest = scatter.mean + ((axis * (high / length)) >> AXIS_BITS);
    let turned = (low + high).below(anchored * 2);
    Line { start: select(lowest, highest, turned), end: select(highest, lowest, turned) }
}
