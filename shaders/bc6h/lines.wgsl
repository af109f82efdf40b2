// Fits a line to a region's points: first along their main axis, and then by least squares to the
// indices that they were given. Twin of src/cpu/bc6h/lines.rs.

// import bc6h/partitions

// A texel's weight says how much of its line's end is in it, from 0 to 2^6.
const WEIGHT_BITS = 6u;
// What one index adds to a weight, with 8 fraction bits, with one region and with two.
const WEIGHT_PER_INDEX = vec2(1092, 2341);
// The largest component of an axis is 2^10.
const AXIS_BITS = 10u;
const AXIS_ITERATIONS = 2;

// A region's endpoints, as points. The start is the one nearer to the region's anchor.
struct Line {
    start: Rgb,
    end: Rgb,
}

// The direction of most variance, by power iteration from the channel that varies most.
fn main_axis(c: Covariance) -> Rgb {
    let most = c.squares == Rgb(largest(c.squares));
    var axis = select(select(Rgb(0, 0, 1), Rgb(0, 1, 0), most.g), Rgb(1, 0, 0), most.r);
    axis <<= Shift(AXIS_BITS);
    for (var i = 0; i < AXIS_ITERATIONS; i++) {
        let off_diagonal = c.products * axis.gbr + (c.products * axis).brg;
        axis = (c.squares * axis + off_diagonal) >> Shift(AXIS_BITS);
        axis = (axis * ((1 << (16 + AXIS_BITS)) / max(largest(abs(axis)), 1))) >> Shift(16);
    }
    return axis;
}

// The stretch of a region's main axis that its `texels` cover.
fn main_line(texels: i32, anchor: i32) -> Line {
    let covariance = covariance_of(moments_of(texels));
    let axis = main_axis(covariance);
    var low = 0;
    var high = 0;
    for (var rest = ALL_TEXELS; rest != 0; rest &= rest - 1) {
        let i = firstTrailingBit(rest);
        let along = select(0, dot(point_at(i) - covariance.mean, axis), contains(texels, i));
        low = min(low, along);
        high = max(high, along);
    }
    let at_anchor = dot(point_at(anchor) - covariance.mean, axis);
    let length = max(dot(axis, axis) >> AXIS_BITS, 1);
    let lowest = covariance.mean + ((axis * (low / length)) >> Shift(AXIS_BITS));
    let highest = covariance.mean + ((axis * (high / length)) >> Shift(AXIS_BITS));
    let reversed = low + high < at_anchor * 2;
    return Line(select(lowest, highest, reversed), select(highest, lowest, reversed));
}

// The index of texel `i`. Each word of `indices` is a row of the block, with four bits a texel.
fn index_at(indices: vec4<i32>, i: i32) -> i32 {
    return (indices[i >> 2] >> u32(4 * (i & 3))) & 15;
}

fn weight_of(index: i32, regions: i32) -> i32 {
    return (index * WEIGHT_PER_INDEX[regions - 1] + (1 << 7)) >> 8;
}

// The line that best fits the indices of a region's `texels`. Equal indices give a point.
fn fit_line(texels: i32, indices: vec4<i32>, regions: i32) -> Line {
    var count = 0;
    var weights = 0;
    var squared_weights = 0;
    var points = Rgb(0);
    var weighted_points = Rgb(0);
    for (var rest = ALL_TEXELS; rest != 0; rest &= rest - 1) {
        let i = firstTrailingBit(rest);
        let inside = i32(contains(texels, i));
        let weight = weight_of(index_at(indices, i), regions) * inside;
        let point = point_at(i);
        count += inside;
        weights += weight;
        squared_weights += weight * weight;
        points += point * inside;
        weighted_points += point * weight;
    }
    // Neither this nor the covariance passes 2^25, by the Cauchy-Schwarz inequality.
    let variance = squared_weights * count - weights * weights;
    let covariance = weighted_points * count - points * weights;
    let span = within((covariance << Shift(WEIGHT_BITS)) / max(variance, 1), Rgb(2 * MAX_OFFSET));
    let start = ((points << Shift(WEIGHT_BITS)) - span * weights) / (count << WEIGHT_BITS);
    return Line(start, start + span);
}
