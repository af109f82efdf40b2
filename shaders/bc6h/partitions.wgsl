// Ranks the partitions by how well two lines would fit. Twin of src/cpu/bc6h/partitions.rs.

// import bc6h/block
// import bc6h/tables

// The fraction of the variance along a line that remains as error with eight indices, in units of
// 2^-14.
const INDEX_ERROR = 160;

// Sums over some texels. They take a quarter of each point, so that they stay below 2^23.
struct Moments {
    count: i32,
    sum: Rgb,
    squares: Rgb,
    // Red times green, green times blue, and blue times red.
    products: Rgb,
}

// The moments about their mean. `squares` and `products` are fractions of `total`, in units of
// 2^-14.
struct Covariance {
    mean: Rgb,
    total: i32,
    squares: Rgb,
    products: Rgb,
}

// Whether a set of texels, which has one bit for each, contains texel `i`.
fn contains(texels: i32, i: i32) -> bool {
    return ((texels >> u32(i)) & 1) == 1;
}

// Adds a point if `factor` is 1, and takes it out if that is -1. With 0, nothing changes.
fn add_point(m: Moments, point: Rgb, factor: i32) -> Moments {
    let quarter = point >> Shift(2);
    let term = quarter * factor;
    let squares = m.squares + term * quarter;
    return Moments(m.count + factor, m.sum + term, squares, m.products + term * quarter.gbr);
}

fn without(whole: Moments, some: Moments) -> Moments {
    let squares = whole.squares - some.squares;
    let products = whole.products - some.products;
    return Moments(whole.count - some.count, whole.sum - some.sum, squares, products);
}

fn moments_of(texels: i32) -> Moments {
    var moments = Moments();
    for (var rest = ALL_TEXELS; rest != 0; rest &= rest - 1) {
        let i = firstTrailingBit(rest);
        moments = add_point(moments, point_at(i), i32(contains(texels, i)));
    }
    return moments;
}

fn covariance_of(m: Moments) -> Covariance {
    // This mean has 6 fraction bits.
    let mean = (m.sum * ((1 << 20) / max(m.count, 1)) + (1 << 13)) >> Shift(14);
    let squares = max(m.squares - ((mean * m.sum) >> Shift(6)), Rgb(0));
    let total = squares.r + squares.g + squares.b + 1;
    let products = within(m.products - ((mean * m.sum.gbr) >> Shift(6)), Rgb(total));
    let scale = (1 << 30) / total;
    let square_shares = (squares * scale) >> Shift(16);
    return Covariance(mean >> Shift(4), total, square_shares, (products * scale) >> Shift(16));
}

// Estimates the error that the best line leaves. The sum of the covariance's 2 × 2 minors is near
// the share of the variance that lies off the main axis, and needs no search for that axis.
fn estimated_error(moments: Moments) -> i32 {
    let c = covariance_of(moments);
    let off_axis = max(dot(c.squares, c.squares.gbr) - dot(c.products, c.products), 0) >> 14;
    return ((c.total >> 4) * ((off_axis + INDEX_ERROR) >> 2)) >> 8;
}

// The two most promising partitions, the better one first.
fn best_partitions() -> vec2<i32> {
    let whole = moments_of(ALL_TEXELS);
    var second = Moments();
    var previous = 0;
    var ranks = vec2(0x7fffffff);
    for (var index = 0; index < PARTITIONS; index++) {
        // A partition differs from the one before in a few texels, so only those are visited.
        let texels = partition_at(index).second_region;
        for (var changed = texels ^ previous; changed != 0; changed &= changed - 1) {
            let i = firstTrailingBit(changed);
            second = add_point(second, point_at(i), select(-1, 1, contains(texels, i)));
        }
        previous = texels;
        // A rank has the partition's number in its low bits, so the lower number wins a tie.
        let error = estimated_error(without(whole, second)) + estimated_error(second);
        let rank = (error << PARTITION_BITS) | index;
        ranks = vec2(min(ranks[0], rank), min(ranks[1], max(ranks[0], rank)));
    }
    return ranks & vec2(PARTITIONS - 1);
}
