// The kernel that makes one or two levels of a texture whose sides are even. It rounds them straight
// to the texture's format, and leaves the unrounded means of the last for the next call.
//
// An item is four neighbouring values of a row, which is one texel of four channels. An invocation
// makes one item of the last level, and on the way the 2 x 2 items above it. Rows are padded to
// whole items, and the results in the padding mean nothing.
//
// The host adds the constants SOURCE (f16, f32, or f64 for means), CHANNELS (1, 2 or 4), LEVELS (1 or
// 2) and CUBE, and a file that gives `store`.

// import convert
// import filter/halve/four

const WORKGROUP_SIZE = 64u;

// Where one level lies. Offsets and pitches are in bytes.
struct Level {
    offset: u32,
    pitch: u32,
    // For a cube: the index in `weights` of the level's first texel, and the texels in a row.
    first_weight: u32,
    width: u32,
}

struct Params {
    first: Level,
    second: Level,
    // The f64 that stands in for an infinity's magnitude, low word first.
    for_infinity: vec2<u32>,
    input_pitch: u32,
    means_pitch: u32,
    // Of the last level: the items in one row and in all, and the rows of each layer.
    items_in_row: u32,
    items: u32,
    rows_in_layer: u32,
    // The byte of `means` at which the results start.
    means_offset: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> input: array<vec4<u32>>;
// For each texel of a cube's level, the weights of the four above it, row by row.
@group(0) @binding(2) var<storage, read> weights: array<vec4<u32>>;
@group(0) @binding(3) var<storage, read_write> means: array<vec4<u32>>;

// There is always an item, so this gives `words`. lavapipe stores lane by lane, and would move all the
// arithmetic since the last `select` into that loop.
fn to_store(run: Params, words: vec4<u32>) -> vec4<u32> {
    return select(vec4(0u), words, run.items != 0u);
}

// Two neighbouring items.
struct Pair {
    left: Values,
    right: Values,
}

// Unpacks an item of the source, and replaces the NaNs and infinities that the options say to.
fn from_source(run: Params, bits: HalfpipeBits) -> Values {
    var values = unpack(bits, SOURCE);
    if halfpipe_size(SOURCE) == 8u {
        return values;
    }
    let magnitude = bits.high & vec4(halfpipe_magnitude_mask(SOURCE));
    if HALFPIPE_OVERFLOW == HALFPIPE_OVERFLOW_CLAMP {
        let largest = unpack(HalfpipeBits(vec4(run.for_infinity.y), vec4(run.for_infinity.x)), HALFPIPE_F64);
        let is_infinite = magnitude == vec4(halfpipe_infinity(SOURCE));
        values.exponent = select(values.exponent, largest.exponent, is_infinite);
        values.significand = select(values.significand, largest.significand, is_infinite);
    }
    if HALFPIPE_NAN == HALFPIPE_NAN_ZERO {
        let kept = select(vec4(~0u), vec4(0u), magnitude > vec4(halfpipe_infinity(SOURCE)));
        values = Values(values.sign & kept, values.exponent & kept, values.significand & kept);
    }
    return values;
}

fn from_doubles(run: Params, first: vec4<u32>, second: vec4<u32>) -> Values {
    return from_source(run, HalfpipeBits(vec4(first.yw, second.yw), vec4(first.xz, second.xz)));
}

// The two items in row `y` of the source that lie above item `x` of the first level.
fn load(run: Params, x: u32, y: u32) -> Pair {
    let at = y * (run.input_pitch >> 4u) + x * (halfpipe_size(SOURCE) >> 1u);
    if halfpipe_size(SOURCE) == 2u {
        let words = input[at];
        let places = vec4(0u, 16u, 0u, 16u);
        return Pair(
            from_source(run, halfpipe_one_word(words.xxyy >> places, SOURCE)),
            from_source(run, halfpipe_one_word(words.zzww >> places, SOURCE)),
        );
    }
    if halfpipe_size(SOURCE) == 4u {
        return Pair(from_source(run, HalfpipeBits(input[at], vec4(0u))), from_source(run, HalfpipeBits(input[at + 1u], vec4(0u))));
    }
    return Pair(from_doubles(run, input[at], input[at + 1u]), from_doubles(run, input[at + 2u], input[at + 3u]));
}

// Of eight values in a row, those of the even texels, or of the `odd` ones.
fn alternate(left: vec4<u32>, right: vec4<u32>, odd: bool) -> vec4<u32> {
    if CHANNELS == 1u {
        return select(vec4(left.xz, right.xz), vec4(left.yw, right.yw), odd);
    }
    if CHANNELS == 2u {
        return select(vec4(left.xy, right.xy), vec4(left.zw, right.zw), odd);
    }
    return select(left, right, odd);
}

fn texels(pair: Pair, odd: bool) -> Values {
    return Values(
        alternate(pair.left.sign, pair.right.sign, odd),
        alternate(pair.left.exponent, pair.right.exponent, odd),
        alternate(pair.left.significand, pair.right.significand, odd),
    );
}

// The weights of item `x` in row `y` of a face.
fn solid_angles(level: Level, x: u32, y: u32) -> Corners {
    let columns = min(x * (4u / CHANNELS) + vec4(0u, 1u, 2u, 3u) / CHANNELS, vec4(level.width - 1u));
    let at = level.first_weight + y * level.width + columns;
    let a = weights[at.x];
    if CHANNELS == 4u {
        return Corners(a.xxxx, a.yyyy, a.zzzz, a.wwww);
    }
    let b = weights[at.y];
    let c = weights[at.z];
    let d = weights[at.w];
    return Corners(vec4(a.x, b.x, c.x, d.x), vec4(a.y, b.y, c.y, d.y), vec4(a.z, b.z, c.z, d.z), vec4(a.w, b.w, c.w, d.w));
}

// An item's column and row, and that row's number within its layer.
struct Place {
    x: u32,
    y: u32,
    y_in_layer: u32,
}

// Makes and stores one item of `level` from the four above it.
fn halve(run: Params, level: Level, place: Place, upper: Pair, lower: Pair, subnormal: bool) -> Values {
    var shares = Corners(vec4(0u), vec4(0u), vec4(0u), vec4(0u));
    if CUBE {
        shares = solid_angles(level, place.x, place.y_in_layer);
    }
    let mean = mean_of_four(
        texels(upper, false),
        texels(upper, true),
        texels(lower, false),
        texels(lower, true),
        shares,
        CUBE,
        subnormal,
    );
    store(run, level.offset + place.y * level.pitch, place.x, pack(mean));
    return mean;
}

fn first_level(run: Params, place: Place) -> Values {
    let upper = load(run, place.x, 2u * place.y);
    let lower = load(run, place.x, 2u * place.y + 1u);
    return halve(run, run.first, place, upper, lower, halfpipe_size(SOURCE) < 8u);
}

// The two items of the first level that lie above `place`, in its upper `row` or its lower.
fn first_level_above(run: Params, place: Place, row: u32) -> Pair {
    let left = Place(2u * place.x, 2u * place.y + row, 2u * place.y_in_layer + row);
    return Pair(first_level(run, left), first_level(run, Place(left.x + 1u, left.y, left.y_in_layer)));
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    // Inside a branch, lavapipe would fetch a uniform lane by lane.
    let run = params;
    if id.x < run.items {
        let y = id.x / run.items_in_row;
        let place = Place(id.x - y * run.items_in_row, y, y % run.rows_in_layer);
        var last: Values;
        if LEVELS == 1u {
            last = first_level(run, place);
        } else {
            let upper = first_level_above(run, place, 0u);
            last = halve(run, run.second, place, upper, first_level_above(run, place, 1u), false);
        }
        let bits = pack(last);
        let at = ((run.means_offset + y * run.means_pitch) >> 4u) + 2u * place.x;
        means[at] = to_store(run, vec4(bits.low.x, bits.high.x, bits.low.y, bits.high.y));
        means[at + 1u] = to_store(run, vec4(bits.low.z, bits.high.z, bits.low.w, bits.high.w));
    }
}
