// The search for a block's best encoding. Twin of src/cpu/bc6h/search.rs.
//
// The block gets a *trial* as one region, and one for each of the two best partitions. Each
// iteration of a trial rounds the lines to a mode, gives each texel its nearest index, and fits the
// lines to those indices. The first result with the least error is kept.

// import bc6h/endpoints

// The trials of a whole search. A search of one trial gives one region.
const TRIALS = 3;
// How often each trial fits its lines again.
const REFITS = vec3(2, 2, 1);
// The highest index, with one region and with two.
const LAST_INDEX = vec2(15, 7);
// The fraction bits of `LineSegment.indices_per_length`.
const INDEX_SCALE_BITS = 27u;
// The most that a texel adds to the error, so that sixteen do not overflow.
const MAX_TEXEL_ERROR = 1 << 26;

// An encoding of a block.
struct Candidate {
    // The sum of the texels' squared distances, in points.
    error: i32,
    partition_index: i32,
    mode: i32,
    // `Endpoints.stored`.
    endpoints: Rgb,
    // As `index_at` reads them.
    indices: vec4<i32>,
}

// A line as a decoder sees it, in points, prepared for projecting texels onto it.
struct LineSegment {
    start: Rgb,
    span: Rgb,
    // A 16th of the square of `span`.
    length: i32,
    indices_per_length: i32,
}

fn segment(block: SourceBlock, start: Rgb, end: Rgb, last: i32) -> LineSegment {
    let origin = to_point(block, start);
    let span = to_point(block, end) - origin;
    let length = max(dot(span, span) >> 4, 1);
    return LineSegment(origin, span, length, (last << INDEX_SCALE_BITS) / length);
}

// Gives each texel the nearest index on its line.
fn choose_indices(
    block: SourceBlock,
    partition_index: i32,
    regions: i32,
    ends: Endpoints,
) -> Candidate {
    let split = partition_at(partition_index);
    let anchors = (1i << u32(split.anchor)) | 1;
    let last = LAST_INDEX[regions - 1];
    let first = segment(block, ends.decoded[0], ends.decoded[1], last);
    let second = segment(block, ends.decoded[2], ends.decoded[3], last);

    var error = 0;
    var indices = vec4(0);
    for (var rest = ALL_TEXELS; rest != 0; rest &= rest - 1) {
        let i = firstTrailingBit(rest);
        let point = point_at(i);
        let in_second = contains(split.second_region, i);
        let offset = point - select(first.start, second.start, in_second);
        let span = select(first.span, second.span, in_second);
        let length = select(first.length, second.length, in_second);
        let scale = select(first.indices_per_length, second.indices_per_length, in_second);

        let along = clamp(dot(offset, span) >> 4, 0, length);
        let nearest = (along * scale + (1 << (INDEX_SCALE_BITS - 1))) >> INDEX_SCALE_BITS;
        let index = min(nearest, select(last, last >> 1, contains(anchors, i)));
        let weight = weight_of(index, regions);
        let residual = offset - ((span * weight + (1 << (WEIGHT_BITS - 1))) >> Shift(WEIGHT_BITS));

        error += min(dot(residual, residual), MAX_TEXEL_ERROR);
        let is_own_row = vec4(0, 1, 2, 3) == vec4(i >> 2);
        indices |= select(vec4(0), vec4(index << u32(4 * (i & 3))), is_own_row);
    }
    return Candidate(error, partition_index, ends.mode, ends.stored, indices);
}

fn search(block: SourceBlock, trials: i32) -> Candidate {
    let partitions = vec3(ONE_REGION, best_partitions());
    var best = Candidate();
    best.error = 0x7fffffff;
    for (var trial = 0; trial < TRIALS; trial++) {
        let split = partition_at(partitions[trial]);
        let regions = select(2, 1, trial == 0);
        let first_region = ALL_TEXELS - split.second_region;
        var lines = array(main_line(first_region, 0), Line());
        if regions == 2 {
            lines[1] = main_line(split.second_region, split.anchor);
        }
        for (var iteration = 0; ; iteration++) {
            let ends = round_lines(block, lines, regions, iteration);
            let candidate = choose_indices(block, partitions[trial], regions, ends);
            // Every trial runs, since a loop whose length varies takes more registers.
            if candidate.error < best.error && trial < trials {
                best = candidate;
            }
            if iteration == REFITS[trial] {
                break;
            }
            lines = array(fit_line(first_region, candidate.indices, regions), Line());
            if regions == 2 {
                lines[1] = fit_line(split.second_region, candidate.indices, regions);
            }
        }
    }
    return best;
}
