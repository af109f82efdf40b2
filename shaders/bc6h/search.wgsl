// The search for a block's best encoding. Twin of src/cpu/bc6h/search.rs.
//
// The whole block gets a trial, and so does each of the best-ranked partitions. A round of a trial
// rounds the lines to a mode, gives each texel its nearest index, and fits the lines to those
// indices again. The round with the least error is kept, and of equal ones the first.

// The rounds of each trial.
const ROUNDS = vec3(3, 3, 2);
// By the number of regions: the last index, and what one adds to a weight, with 8 fraction bits.
const LAST_INDEX = vec2(15, 7);
const INDEX_STRIDE = vec2(1092, 2341);
// A weight says how much of a line's end is in a texel, from 0 to 64.
const WEIGHT_BITS = 6u;
const RULER_BITS = 27u;
// The most that a texel adds to the error, so that sixteen do not overflow.
const WORST_MISS = 1 << 26;

// An encoding of a block.
struct Choice {
    error: i32,
    shape: i32,
    mode: i32,
    codes: array<Rgb, 4>,
    // Four bits a texel: the words take turns, and the last texel is lowest in the last word.
    indices: vec3<i32>,
}

// A rounded line, as points, ready to measure texels along.
struct Ruler {
    start: Rgb,
    span: Rgb,
    length: i32,
    // Indices a unit of `length`.
    scale: i32,
}

// The sums over some texels that least squares needs.
struct Sums {
    count: i32,
    weights: i32,
    squares: i32,
    points: Rgb,
    weighted: Rgb,
}

fn ruler(block: Block, first: Rgb, second: Rgb, shift: u32, last: i32) -> Ruler {
    let start = to_point(block, level_at(first, shift));
    let span = to_point(block, level_at(second, shift)) - start;
    let length = max(dot(span, span) >> 4, 1);
    return Ruler(start, span, length, (last << RULER_BITS) / length);
}

fn with_texel(s: Sums, point: Rgb, weight: i32, inside: bool) -> Sums {
    return Sums(
        s.count + i32(inside),
        s.weights + select(0, weight, inside),
        s.squares + select(0, weight * weight, inside),
        s.points + select(Rgb(0), point, inside),
        s.weighted + select(Rgb(0), point * weight, inside),
    );
}

// The line that best fits a region's weights. Where they are all one, `old` is only moved.
fn fitted(s: Sums, old: Line) -> Line {
    // Neither this nor the covariance passes 2^25, by Cauchy and Schwarz.
    let variance = s.squares * s.count - s.weights * s.weights;
    let covariance = s.weighted * s.count - s.points * s.weights;
    let rise = (covariance << By(WEIGHT_BITS)) / max(variance, 1);
    let span = within(select(rise, old.end - old.start, variance == 0), Rgb(2 * REACH));
    let starts = (s.points << By(WEIGHT_BITS)) - span * s.weights;
    let start = starts / (max(s.count, 1) << WEIGHT_BITS);
    return Line(start, start + span);
}

// Gives each texel its index, and fits `lines` to those.
fn choose_indices(
    block: Block,
    shape: i32,
    regions: i32,
    ends: Endpoints,
    lines: ptr<function, array<Line, 2>>,
) -> Choice {
    let second_region = tables.second_regions[shape];
    let anchors = (1i << u32(tables.anchors[shape])) | 1;
    let last = LAST_INDEX[regions - 1];
    let stride = INDEX_STRIDE[regions - 1];
    let first = ruler(block, ends.codes[0], ends.codes[1], ends.shift, last);
    let second = ruler(block, ends.codes[2], ends.codes[3], ends.shift, last);

    var choice = Choice(0, shape, ends.mode, ends.codes, vec3(0));
    var sums = array<Sums, 2>();
    for (var i = 0; i < TEXELS; i++) {
        let point = points[i];
        let in_second = has(second_region, i);
        let offset = point - select(first.start, second.start, in_second);
        let span = select(first.span, second.span, in_second);
        let length = select(first.length, second.length, in_second);
        let scale = select(first.scale, second.scale, in_second);

        let along = clamp(dot(offset, span) >> 4, 0, length);
        let nearest = (along * scale + (1 << (RULER_BITS - 1))) >> RULER_BITS;
        let index = min(nearest, select(last, last >> 1, has(anchors, i)));
        let weight = (index * stride + (1 << 7)) >> 8;
        let miss = offset - ((span * weight + (1 << (WEIGHT_BITS - 1))) >> By(WEIGHT_BITS));

        choice.error += min(dot(miss, miss), WORST_MISS);
        choice.indices = vec3(choice.indices.yz, (choice.indices.x << 4) | index);
        sums[0] = with_texel(sums[0], point, weight, !in_second);
        sums[1] = with_texel(sums[1], point, weight, in_second);
    }
    *lines = array(fitted(sums[0], (*lines)[0]), fitted(sums[1], (*lines)[1]));
    return choice;
}

fn search(block: Block) -> Choice {
    let shapes = vec3(WHOLE, rank_partitions() & vec2((1 << SHAPE_BITS) - 1));
    var best = Choice();
    best.error = 0x7fffffff;
    for (var trial = 0; trial <= RANKED; trial++) {
        let shape = shapes[trial];
        let regions = select(2, 1, trial == 0);
        let second_region = tables.second_regions[shape];
        let first = main_line(~second_region, 0);
        var lines = array(first, first);
        if regions == 2 {
            lines[1] = main_line(second_region, tables.anchors[shape]);
        }
        for (var round = 0; round < ROUNDS[trial]; round++) {
            let ends = round_lines(block, lines, regions, (round & 1) == 1);
            let choice = choose_indices(block, shape, regions, ends, &lines);
            if choice.error < best.error {
                best = choice;
            }
        }
    }
    return best;
}
