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
fn solid_angles(level: Level, x: u32, y: u32) -> Shares {
    let columns = min(x * (4u / CHANNELS) + vec4(0u, 1u, 2u, 3u) / CHANNELS, vec4(level.width - 1u));
    let at = level.first_weight + y * level.width + columns;
    let a = weights[at.x];
    if CHANNELS == 4u {
        return Shares(a, a, a, a);
    }
    return Shares(a, weights[at.y], weights[at.z], weights[at.w]);
}

// An item's column and row, and that row's number within its layer.
struct Place {
    x: u32,
    y: u32,
    y_in_layer: u32,
}

// Makes and stores one item of `level` from the four above it.
fn halve(run: Params, level: Level, place: Place, upper: Pair, lower: Pair, subnormal: bool) -> Values {
    var shares = Shares(vec4(0u), vec4(0u), vec4(0u), vec4(0u));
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

// Means that wait for the next level, in fewer registers: the sign is the exponent's top bit.
struct Waiting {
    sign_and_exponent: vec4<u32>,
    significand: vec4<u32>,
}

fn put_aside(values: Values) -> Waiting {
    return Waiting((values.sign << vec4(31u)) | values.exponent, values.significand);
}

fn take_up(waiting: Waiting) -> Values {
    let both = waiting.sign_and_exponent;
    return Values(0u - (both >> vec4(31u)), both & vec4(NOT_FINITE), waiting.significand);
}

// Makes the four items of the first level that lie above `place`, and then the item there.
fn second_level(run: Params, place: Place) -> Values {
    var a: Waiting;
    var b: Waiting;
    var c: Waiting;
    var d: Waiting;
    // The loop has four turns. A compiler that knew it would make all the items at once, in more
    // registers than a card can spare.
    for (var corner = 0u; corner * run.second.width < 2u * run.first.width; corner++) {
        let row = corner >> 1u;
        a = b;
        b = c;
        c = d;
        d = put_aside(first_level(run, Place(2u * place.x + (corner & 1u), 2u * place.y + row, 2u * place.y_in_layer + row)));
    }
    return halve(run, run.second, place, Pair(take_up(a), take_up(b)), Pair(take_up(c), take_up(d)), false);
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
            last = second_level(run, place);
        }
        let bits = pack(last);
        let at = ((run.means_offset + y * run.means_pitch) >> 4u) + 2u * place.x;
        means[at] = to_store(run, vec4(bits.low.x, bits.high.x, bits.low.y, bits.high.y));
        means[at + 1u] = to_store(run, vec4(bits.low.z, bits.high.z, bits.low.w, bits.high.w));
    }
}
