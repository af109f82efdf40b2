// The second kernel of prefiltered lighting: each invocation finds one texel of a blurred level.
//
// The texel is a weighted mean of the whole sky. It walks each face's quadtree, which tree.wgsl has
// filled, and takes a cell as one point unless that would err too much: then it opens the cell, and
// looks at the four children. "Too much" is a share of the texel's own result. So a first, coarse
// pass estimates that result, and the second finds it. More passes follow only where the estimate
// was far too high, as beside the horizon of a sun.
//
// A cell's point lies on the cube, and is not normalised, nor is the texel's. So their product is
// exact, and a sun just below the horizon gives no light at all. The texel's length cancels in the
// mean, and the cell's is part of its mass.

// import lighting/numbers

// A blurred level. Where d is the distance between two unit vectors, and c their cosine, its
// lobe's weight is c / q², with q = core + (d² >> shift).
struct Level {
    side: i32,
    // What half a texel measures, so that a face spans at most ±2^14.
    half_texel: i32,
    core: i32,
    shift: u32,
}

const MOST_LEVELS = 11u;

struct Params {
    // This dispatch's share of the texels. They are counted level after level, and within a level
    // face after face, through all the `cubes`.
    first: u32,
    count: u32,
    cubes: u32,
    // Any number. It is each texel's fourth word, so that the host can tell that the dispatch has run.
    stamp: u32,
    // The depth of the leaves, and the distance of the sky's faces from the cube's centre.
    leaf_depth: u32,
    distance: i32,
    unused: vec2<u32>,
    levels: array<Level, MOST_LEVELS>,
}

// The geometry of four siblings, which is the same on every face.
struct Cells {
    // The centre of mass, as two signed halves.
    places: vec4<u32>,
    // The low half scales that point to a unit vector. The high half is the mean mass of the cell's
    // leaves: a texel's solid angle over its distance.
    shapes: vec4<u32>,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> cells: array<Cells>;
// As tree.wgsl leaves them.
@group(0) @binding(2) var<storage, read> red_green: array<vec4<u32>>;
@group(0) @binding(3) var<storage, read> blue_exponent: array<vec4<u32>>;
// Red, green and blue as f32, from texel `first` on.
@group(0) @binding(4) var<storage, read_write> output: array<vec4<u32>>;

// The length of a unit vector.
const UNIT = 21845;
// A logarithm beyond every other.
const HUGE = 1 << 28u;
// An exponent below every other.
const LEAST_EXPONENT = -100;

// A cell's error may be this far below the texel's whole light, or below its whole mass.
const LIGHT_TOLERANCE = 10 * STOP;
const MASS_TOLERANCE = 21 * STOP / 2;
// A pass stands if its worst error is at most this far above the tolerance.
const SLACK = STOP;
// The limit falls by at most this much from pass to pass, since a coarse pass can miss light.
const MOST_TIGHTENING = 10 * STOP;
// These bound the work on a contrived sky. Mesa's software driver ends loops after 65,535 rounds.
const MOST_PASSES = 5;
const MOST_VISITS = 1536;

// A sum in floating point, whose value is `total` times 2^`exponent`.
struct Sum {
    total: vec3<i32>,
    exponent: i32,
}

// One pass over the sky: the largest errors that it allows, and what it has found so far.
struct Walk {
    light_limit: i32,
    mass_limit: i32,
    light: Sum,
    // The first of its three totals alone is used.
    mass: Sum,
    worst_error: i32,
}

// The texel, in the coordinates of one face.
struct View {
    point: vec3<i32>,
    normal: vec3<i32>,
}

fn mantissa(log: vec4<i32>) -> vec4<i32> {
    return (log & vec4(STOP - 1)) | vec4(STOP);
}

// 2^14 over the square of the mantissa, taken as a number from 1 to 2. It errs by under 0.2%.
fn inverse_square(log: vec4<i32>) -> vec4<i32> {
    let x = log & vec4(STOP - 1);
    var value = ((x * 8308) >> vec4(15u)) - 27297;
    value = ((x * value) >> vec4(15u)) + 38212;
    value = ((x * value) >> vec4(15u)) - 31474;
    return ((x * value) >> vec4(15u)) + 16356;
}

// Adds four terms below 2^30 to each total. The totals together stay below 2^30.
fn add(sum: Sum, r: vec4<i32>, g: vec4<i32>, b: vec4<i32>, exponents: vec4<i32>) -> Sum {
    let carry = (sum.total.r + sum.total.g + sum.total.b) >> 29u;
    let exponent = max(sum.exponent + carry, largest_of(exponents) + 3);
    let kept = sum.total >> vec3(u32(min(exponent - sum.exponent, 30)));
    let shifts = bitcast<vec4<u32>>(min(exponent - exponents, vec4(30)));
    return Sum(kept + vec3(sum_of(r >> shifts), sum_of(g >> shifts), sum_of(b >> shifts)), exponent);
}

// Adds the four cells of a `group` to the walk, but for those that must be opened. Those are the
// bits of the result. `depth` is the cells' own.
fn visit(
    walk: ptr<function, Walk>,
    level: Level,
    view: View,
    face_start: u32,
    group: u32,
    depth: u32,
    light_limit: i32,
) -> i32 {
    let geometry = cells[group];
    let low = red_green[face_start + group];
    let high = blue_exponent[face_start + group];
    let s = bitcast<vec4<i32>>(geometry.places << vec4(16u)) >> vec4(16u);
    let t = bitcast<vec4<i32>>(geometry.places) >> vec4(16u);
    let scale = field(geometry.shapes, 0u, 16u);
    let mass = field(geometry.shapes, 16u, 16u);
    let r = field(low, 0u, 16u);
    let g = field(low, 16u, 16u);
    let b = field(high, 0u, 16u);
    let exponent = field(high, 23u, 9u);
    let height = i32(params.leaf_depth - depth);

    let x = view.normal.x - ((s * scale + 0x2000) >> vec4(14u));
    let y = view.normal.y - ((t * scale + 0x2000) >> vec4(14u));
    let z = view.normal.z - ((params.distance * scale + 0x2000) >> vec4(14u));
    let square = (x * x + y * y + z * z) >> vec4(level.shift);
    // Outside the lobe's core, the near part of a cell gains more weight than the far part loses.
    // Moving the cell closer by its variance makes up for that.
    let extent = select(scale >> vec4(depth), vec4(0), height == 0);
    let variance = (((extent * extent) >> vec4(3u)) * 5) >> vec4(level.shift);
    let log_q = log_of(max(square - variance, min(square, vec4(level.core))) + level.core);
    let cosine = view.point.x * s + view.point.y * t + view.point.z * params.distance;

    // All in logarithms. `size` is the cell's width over the distance in which the weight changes,
    // and `change` is how much the weight differs across the cell. Even light errs by a share of that
    // which falls with the size, unless the horizon cuts the cell. Uneven light errs by its imbalance.
    let steepness = max(i32(32u - level.shift) * STOP / 2 - (log_q >> vec4(1u)), vec4(0));
    let size = steepness + (1 - i32(depth)) * STOP;
    let change = size - 2 * log_q + 28 * STOP;
    let reach = ((abs(view.point.x) + abs(view.point.y)) * 5) << (12u - depth);
    let share = select(size - 4 * STOP, max(size, vec4(STOP)) - 4 * STOP, cosine < vec4(reach));
    let imbalance = (field(high, 16u, 7u) << vec4(12u)) - 7 * STOP;
    let log_light = select((exponent + 14) * STOP + r + g + b, vec4(-HUGE), r + g + b == vec4(0));
    let error = change + max(share, imbalance) + log_light;
    let mass_error = change + share + (12 + 2 * height) * STOP + 3 * mass;
    let excess = max(max(error - light_limit, mass_error - (*walk).mass_limit), size - 2 * STOP);
    let may_open = cosine > vec4(select(-reach, 1 << 30u, height == 0));
    let opens = select(vec4(0), vec4(1, 2, 4, 8), select(vec4(0), excess, may_open) > vec4(0));
    let errors = select(vec4(-HUGE), select(vec4(-HUGE), error, may_open), opens == vec4(0));
    (*walk).worst_error = max((*walk).worst_error, largest_of(errors));

    let adds = select(vec4(0), cosine, opens == vec4(0)) > vec4(0);
    let log_cosine = log_of(max(cosine, vec4(1)));
    let weight = select(vec4(0), (inverse_square(log_q) * mantissa(log_cosine)) >> vec4(16u), adds);
    let stops = select(vec4(-1000), (log_cosine >> vec4(15u)) - 2 * (log_q >> vec4(15u)) - 13, adds);
    (*walk).light = add((*walk).light, weight * r, weight * g, weight * b, stops + exponent);
    (*walk).mass = add((*walk).mass, weight * mass, vec4(0), vec4(0), stops + 2 * height);
    return sum_of(opens);
}

// Visits a face's groups depth first, the last child first.
fn walk_face(walk: ptr<function, Walk>, level: Level, view: View, face_start: u32) {
    // The parent of the group: its depth, and its number among the cells of that depth.
    var depth = 0u;
    var parent = 0u;
    // Three bits for each depth: the first three children of an ancestor, if they are to be opened.
    var waiting = 0;
    for (var visits = 1; ; visits++) {
        let limit = select(HUGE, (*walk).light_limit, visits < MOST_VISITS);
        let opens = visit(walk, level, view, face_start, first_group(depth) + parent, depth + 1u, limit);
        waiting |= (opens & 7) << (3u * depth);
        var child = 3u;
        if opens < 8 {
            if waiting == 0 {
                break;
            }
            let bit = u32(log_of(vec4(waiting)).x >> 15u);
            waiting ^= 1 << bit;
            parent >>= 2u * (depth - bit / 3u);
            depth = bit / 3u;
            child = bit % 3u;
        }
        parent = 4u * parent + child;
        depth++;
    }
}

// Where the point (s, t) of a face lies, if the face has the distance `p.z`.
fn from_face(face: u32, p: vec3<i32>) -> vec3<i32> {
    let sign = 1 - 2 * i32(face % 2u);
    let on_y_or_z = select(vec3(sign * p.x, -p.y, sign * p.z), vec3(p.x, sign * p.zy), face < 4u);
    return select(on_y_or_z, vec3(sign * p.z, -p.y, -sign * p.x), face < 2u);
}

// The reverse of `from_face`.
fn to_face(face: u32, p: vec3<i32>) -> vec3<i32> {
    let sign = 1 - 2 * i32(face % 2u);
    return select(from_face(face, p), vec3(-sign * p.z, -p.y, sign * p.x), face < 2u);
}

fn unit_vector(point: vec3<i32>) -> vec3<i32> {
    let square = u32(point.x * point.x + point.y * point.y + point.z * point.z);
    var size = 20000u;
    size = (size + square / size + 1u) >> 1u;
    size = (size + square / size + 1u) >> 1u;
    size = (size + square / size + 1u) >> 1u;
    // Adding the length keeps the dividend positive, so that the quotient rounds to nearest.
    let dividend = bitcast<vec3<u32>>((point + i32(size)) * UNIT) + (size >> 1u);
    return bitcast<vec3<i32>>(dividend / size) - UNIT;
}

// The bits of the f32 quotients. One that would be subnormal becomes 0.
fn mean(light: Sum, log_mass: i32) -> vec3<u32> {
    let totals = vec4(light.total, 0);
    let log_light = log_of(max(totals, vec4(1)));
    let quotient = (mantissa(log_light) << vec4(15u)) / mantissa(vec4(log_mass));
    let stops = (log_light >> vec4(15u)) + light.exponent - (log_mass >> 15u) - 29;
    let log = clamp(log_of(quotient) + stops * STOP, vec4(0), vec4(255 * STOP - 1));
    let is_zero = select(log, vec4(0), totals == vec4(0)) < vec4(STOP);
    return bitcast<vec4<u32>>(select(log << vec4(8u), vec4(0), is_zero)).rgb;
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x >= params.count {
        return;
    }
    var index = params.first + id.x;
    var level = params.levels[0];
    for (var next = 1u; next < MOST_LEVELS; next++) {
        let texels = 6u * params.cubes * u32(level.side * level.side);
        if index < texels {
            break;
        }
        index -= texels;
        level = params.levels[next];
    }
    let side = u32(level.side);
    let own_face = index / side / side;
    let place = 2 * vec2(i32(index % side), i32(index / side % side)) + 1 - level.side;
    let point = from_face(own_face % 6u, vec3(place, level.side) * level.half_texel);
    let normal = unit_vector(point);

    let empty = Sum(vec3(0), LEAST_EXPONENT);
    var walk = Walk(HUGE, HUGE, empty, empty, -HUGE);
    for (var passes = 1; ; passes++) {
        for (var face = 0u; face < 6u; face++) {
            let face_start = (own_face / 6u * 6u + face) * first_group(params.leaf_depth);
            walk_face(&walk, level, View(to_face(face, point), to_face(face, normal)), face_start);
        }
        let totals = vec4(sum_of(vec4(walk.light.total, 0)), walk.mass.total.r, 1, 1);
        let logs = log_of(max(totals, vec4(1))).xy + vec2(walk.light.exponent, walk.mass.exponent) * STOP;
        let wanted = logs.x - LIGHT_TOLERANCE;
        if passes == MOST_PASSES || (passes > 1 && walk.worst_error <= wanted + SLACK) {
            output[id.x] = vec4(mean(walk.light, logs.y), params.stamp);
            break;
        }
        let light_limit = max(wanted, walk.worst_error - MOST_TIGHTENING);
        walk = Walk(light_limit, logs.y - MASS_TOLERANCE, empty, empty, -HUGE);
    }
}
