// The filter kernel, for levels and resizing: one weighted mean an invocation, as an IEEE 754 double.
// Twin of `mean` in `src/cpu/filter/mod.rs`.

// import filter/doubles

const WORKGROUP_SIZE = 64u;

struct Params {
    // The doubles that stand in for a NaN of the source, and for an infinity's magnitude.
    for_nan: vec2<u32>,
    for_infinity: vec2<u32>,
    // The texels in a row of the source and of the target, and the values of a texel.
    source_width: u32,
    target_width: u32,
    channels: u32,
    // The means to make, and the index in `output` of the first.
    count: u32,
    first_output: u32,
    // 1 if the source holds doubles, 0 if it holds f32.
    source_is_f64: u32,
    // 1 to keep a mean between the least and the greatest value that it covers.
    clamps: u32,
    // 1 if a row tap has a weight for each column tap, as on a cube; 0 if it has one for all.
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
// - column taps of three words: the column of the source, and a double that is its weight;
// - row taps of two words: the row of the source, and the index of its weight or weights;
// - those weights, as doubles.
@group(0) @binding(2) var<storage, read> weights: array<u32>;
@group(0) @binding(3) var<storage, read_write> output: array<vec2<u32>>;
@group(0) @binding(4) var<storage, read_write> ran: u32;

// Adding this changes no value, not even a zero's sign.
const EMPTY_SUM = vec2(0u, SIGN);

fn weight_at(index: u32) -> vec2<u32> {
    return vec2(weights[index], weights[index + 1u]);
}

fn load(index: u32) -> vec2<u32> {
    var value: vec2<u32>;
    if params.source_is_f64 != 0u {
        value = vec2(input[2u * index], input[2u * index + 1u]);
    } else {
        value = widen(input[index]);
    }
    let bounded = params.for_infinity | vec2(0u, value.y & SIGN);
    return select(select(bounded, params.for_nan, is_nan(value)), value, is_finite(value));
}

fn mean_of(x: u32, y: u32, channel: u32) -> vec2<u32> {
    let first_down = weights[params.row_starts + y];
    let end_down = weights[params.row_starts + y + 1u];
    let end_across = weights[x + 1u];
    var mean = EMPTY_SUM;
    var least = vec2(0u, INFINITY);
    var greatest = vec2(0u, SIGN | INFINITY);
    for (var across = weights[x]; across < end_across; across++) {
        let column_tap = params.column_taps + 3u * across;
        let source_x = weights[column_tap];
        var column = EMPTY_SUM;
        for (var down = first_down; down < end_down; down++) {
            let row_tap = params.row_taps + 2u * down;
            let texel = weights[row_tap] * params.source_width + source_x;
            let value = load(texel * params.channels + channel);
            let weight = weight_at(weights[row_tap + 1u] + 2u * across * params.weight_per_column);
            column = add(column, multiply(value, weight));
            if params.clamps != 0u {
                least = select(least, value, less(value, least));
                greatest = select(greatest, value, less(greatest, value));
            }
        }
        mean = add(mean, multiply(column, weight_at(column_tap + 1u)));
    }
    if is_nan(mean) {
        return vec2(0u, QUIET_NAN);
    }
    if params.clamps != 0u {
        mean = select(mean, least, less(mean, least));
        mean = select(mean, greatest, less(greatest, mean));
    }
    return mean;
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let index = id.x;
    if index < params.count {
        let texel = index / params.channels;
        let place = vec2(texel % params.target_width, texel / params.target_width);
        output[params.first_output + index] = mean_of(place.x, place.y, index % params.channels);
    }
    if index == 0u {
        ran = params.stamp;
    }
}
