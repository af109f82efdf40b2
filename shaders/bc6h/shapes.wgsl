// Which partitions are worth a trial, and the line through each region that a trial starts from.
// Twin of src/cpu/bc6h/shapes.rs.

// The partitions that get a trial.
const RANKED = 2;
// A rank is a cost above a partition's number, so the lower number wins a tie.
const SHAPE_BITS = 5u;
// What eight indices lose of the scatter along a line, of 2^14.
const INDEX_LOSS = 160;
const AXIS_BITS = 10u;
const AXIS_STEPS = 2;

// Sums over some texels, of a quarter of each point so that they stay below 2^23.
struct Moments {
    count: i32,
    sum: Rgb,
    squares: Rgb,
    // Of red and green, green and blue, blue and red.
    products: Rgb,
}

// The moments about their mean. `squares` and `products` are shares of `total`, of 2^14.
struct Scatter {
    mean: Rgb,
    total: i32,
    squares: Rgb,
    products: Rgb,
}

// A region's endpoints, as points. The start is the one nearer to the region's anchor.
struct Line {
    start: Rgb,
    end: Rgb,
}

// Whether a set of texels has texel `i`.
fn has(texels: i32, i: i32) -> bool {
    return ((texels >> u32(i)) & 1) == 1;
}

fn with_point(m: Moments, point: Rgb, inside: bool) -> Moments {
    let p = select(Rgb(0), point >> By(2), inside);
    return Moments(m.count + i32(inside), m.sum + p, m.squares + p * p, m.products + p * p.gbr);
}

fn without(whole: Moments, some: Moments) -> Moments {
    let squares = whole.squares - some.squares;
    let products = whole.products - some.products;
    return Moments(whole.count - some.count, whole.sum - some.sum, squares, products);
}

fn moments_of(texels: i32) -> Moments {
    var moments = Moments();
    for (var i = 0; i < TEXELS; i++) {
        moments = with_point(moments, points[i], has(texels, i));
    }
    return moments;
}

fn scatter_of(m: Moments) -> Scatter {
    // This mean has 6 fraction bits.
    let mean = (m.sum * ((1 << 20) / max(m.count, 1)) + (1 << 13)) >> By(14);
    let squares = max(m.squares - ((mean * m.sum) >> By(6)), Rgb(0));
    let total = squares.r + squares.g + squares.b + 1;
    let products = within(m.products - ((mean * m.sum.gbr) >> By(6)), Rgb(total));
    let scale = (1 << 30) / total;
    return Scatter(mean >> By(4), total, (squares * scale) >> By(16), (products * scale) >> By(16));
}

// About the error that the best line leaves. The sum of the scatter's 2 × 2 minors is near the
// share that lies off its main axis, and needs no search for that axis.
fn residue(moments: Moments) -> i32 {
    let s = scatter_of(moments);
    let off_axis = max(dot(s.squares, s.squares.gbr) - dot(s.products, s.products), 0) >> 14;
    return ((s.total >> 4) * ((off_axis + INDEX_LOSS) >> 2)) >> 8;
}

// The ranks of the most promising partitions, the best first.
fn rank_partitions() -> vec2<i32> {
    let whole = moments_of(-1);
    var ranks = vec2(0x7fffffff);
    for (var shape = 0; shape < PARTITIONS; shape++) {
        let second = moments_of(tables.second_regions[shape]);
        let rank = ((residue(without(whole, second)) + residue(second)) << SHAPE_BITS) | shape;
        ranks = vec2(min(ranks[0], rank), min(ranks[1], max(ranks[0], rank)));
    }
    return ranks;
}

// The direction of most scatter, by power iteration from the channel that varies most.
fn main_axis(s: Scatter) -> Rgb {
    let most = s.squares == Rgb(largest(s.squares));
    var axis = select(select(Rgb(0, 0, 1), Rgb(0, 1, 0), most.g), Rgb(1, 0, 0), most.r);
    axis <<= By(AXIS_BITS);
    for (var i = 0; i < AXIS_STEPS; i++) {
        let across = s.products * axis.gbr + (s.products * axis).brg;
        axis = (s.squares * axis + across) >> By(AXIS_BITS);
        axis = (axis * ((1 << (16 + AXIS_BITS)) / max(largest(abs(axis)), 1))) >> By(16);
    }
    return axis;
}

// The stretch of a region's main axis that its texels cover.
fn main_line(texels: i32, anchor: i32) -> Line {
    let scatter = scatter_of(moments_of(texels));
    let axis = main_axis(scatter);
    var low = 0;
    var high = 0;
    var anchored = 0;
    for (var i = 0; i < TEXELS; i++) {
        let along = select(0, dot(points[i] - scatter.mean, axis), has(texels, i));
        low = min(low, along);
        high = max(high, along);
        anchored = select(anchored, along, anchor == i);
    }
    let length = max(dot(axis, axis) >> AXIS_BITS, 1);
    let lowest = scatter.mean + ((axis * (low / length)) >> By(AXIS_BITS));
    let highest = scatter.mean + ((axis * (high / length)) >> By(AXIS_BITS));
    let turned = low + high < anchored * 2;
    return Line(select(lowest, highest, turned), select(highest, lowest, turned));
}
