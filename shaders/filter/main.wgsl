// The filter kernel, for resizing and for levels of any size. An invocation finds the means of LANES
// channels of one texel, and stores them as f64. Twin of `plain` in `src/cpu/filter/mod.rs`.
//
// The host adds the constants SOURCE (f16, f32 or f64), LANES (1 or 2) and WIDE.

// import branchless
// import filter/mean

const WORKGROUP_SIZE = 64u;

struct Params {
    // The f64 that stand in for a NaN of the source, and for an infinity's magnitude, low word first.
    for_nan: vec2<u32>,
    for_infinity: vec2<u32>,
    // The values from one row to the next, in `input` and in `output`, and the values of a texel.
    input_pitch: u32,
    output_pitch: u32,
    channels: u32,
    // The invocations that have work: in one row, and in all.
    items_in_row: u32,
    items: u32,
    // The index in `output` of the first mean.
    first_output: u32,
    // The least exponent that `split_weight` gives.
    least_power: u32,
    // 1 if a row tap has a weight for each column tap; 0 if it has one for all.
    weight_per_column: u32,
    // The indices in `weights` at which its tables start. The first table is at 0.
    row_starts: u32,
    column_taps: u32,
    row_taps: u32,
    // Goes to `ran`, to show the host that these means are new.
    stamp: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// Whole rows of texels.
@group(0) @binding(1) var<storage, read> input: array<u32>;
// The host's tables, one after another:
// - for each column of the target, the number of its first column tap; and then their count;
// - the same for each row of the target, and the row taps;
// - for each column tap, its column of the source;
// - row taps of two words: the row of the source, and the index of its weight or weights;
// - those weights, as f64.
@group(0) @binding(2) var<storage, read> weights: array<u32>;
@group(0) @binding(3) var<storage, read_write> output: array<vec2<u32>>;
@group(0) @binding(4) var<storage, read_write> ran: u32;

// A word for each lane, `stride` apart. The rest of the vector repeats them, which costs nothing.
fn gather(first: u32, stride: u32) -> vec4<u32> {
    if LANES == 1u {
        return vec4(input[first]);
    }
    return vec2(input[first], input[first + stride]).xyxy;
}

// The values from `index` on, as f64, with their substitutes.
fn load(run: Params, index: u32) -> HalfpipeBits {
    var bits = zero64();
    if halfpipe_size(SOURCE) == 8u {
        bits = HalfpipeBits(gather(2u * index + 1u, 2u), gather(2u * index, 2u));
    } else if halfpipe_size(SOURCE) == 4u {
        bits.high = gather(index, 1u);
    } else if LANES == 1u {
        bits = halfpipe_one_word(vec4(input[index >> 1u] >> (16u * (index & 1u))), SOURCE);
    } else {
        bits = halfpipe_one_word(vec4(input[index >> 1u]) >> vec4(0u, 16u, 0u, 16u), SOURCE);
    }
    let sign = (bits.high >> vec4(halfpipe_sign_place(SOURCE))) << vec4(31u);
    var magnitude = HalfpipeBits(bits.high & vec4(halfpipe_magnitude_mask(SOURCE)), bits.low);
    if halfpipe_size(SOURCE) < 8u {
        magnitude = halfpipe_widen(magnitude.high, SOURCE, HALFPIPE_F64);
    }
    let for_infinity = HalfpipeBits(vec4(run.for_infinity.y), vec4(run.for_infinity.x));
    let for_nan = HalfpipeBits(vec4(run.for_nan.y), vec4(run.for_nan.x));
    var value = select64(magnitude, for_infinity, magnitude.high == vec4(INFINITY));
    value.high |= sign;
    return select64(value, for_nan, halfpipe_sticky(magnitude) > vec4(INFINITY));
}

// The taps of one mean, as ranges of the tables.
struct Footprint {
    first_across: u32,
    end_across: u32,
    first_down: u32,
    end_down: u32,
    channel: u32,
}

struct Tap {
    value: HalfpipeBits,
    weight: Weight,
}

fn tap(run: Params, across: u32, down: u32, channel: u32) -> Tap {
    let row_tap = run.row_taps + 2u * down;
    let index = weights[row_tap] * run.input_pitch + weights[run.column_taps + across] * run.channels;
    let weight = weights[row_tap + 1u] + 2u * across * run.weight_per_column;
    return Tap(load(run, index + channel), split_weight(weights[weight + 1u], weights[weight], run.least_power));
}

fn mean_of(run: Params, taps: Footprint) -> HalfpipeBits {
    var bounds = no_bounds();
    for (var down = taps.first_down; down < taps.end_down; down++) {
        for (var across = taps.first_across; across < taps.end_across; across++) {
            let own = tap(run, across, down, taps.channel);
            bounds = include(bounds, own.value, own.weight);
        }
    }
    var sum = zero64();
    for (var down = taps.first_down; down < taps.end_down; down++) {
        for (var across = taps.first_across; across < taps.end_across; across++) {
            let own = tap(run, across, down, taps.channel);
            sum = add64(sum, term(own.value, own.weight, bounds.top));
        }
    }
    return mean(bounds, sum);
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    // Inside a branch, lavapipe would fetch a uniform lane by lane.
    let run = params;
    if id.x < run.items {
        let y = id.x / run.items_in_row;
        let in_row = LANES * (id.x - y * run.items_in_row);
        let x = in_row / run.channels;
        let rows = run.row_starts + y;
        let channel = in_row - x * run.channels;
        let means = mean_of(run, Footprint(weights[x], weights[x + 1u], weights[rows], weights[rows + 1u], channel));
        let first = run.first_output + y * run.output_pitch + in_row;
        output[first] = vec2(means.low.x, means.high.x);
        if LANES == 2u {
            output[first + 1u] = vec2(means.low.y, means.high.y);
        }
    }
    if id.x == 0u {
        ran = run.stamp;
    }
}
