// The first kernel of prefiltered lighting: it sums a cube's light in a quadtree for each face.
//
// Each invocation fills one cell. Dispatch the leaves, and then the parents of each depth from the
// deepest up. A cell has two words:
//
//     red_green:     | green: 16 | red: 16 |
//     blue_exponent: | exponent: 9 | imbalance: 7 | blue: 16 |
//
// The three mantissas add up to a number of 16 bits. The imbalance bounds how far the light's centre
// lies from the cell's: it is 0 for even light, and 128 for a point in a corner. It is stored as a
// logarithm, in eighths of a stop.

// import lighting/numbers

struct Params {
    // This dispatch's share of the leaves or of the parents, counted face after face.
    first: u32,
    count: u32,
    // The depth of the cells to fill, and that of the leaves.
    depth: u32,
    leaf_depth: u32,
    side: u32,
    // The words in `input` from one texel to the next, and from one channel to the next.
    texel_step: u32,
    channel_step: u32,
    // The f32 that stands in for infinity.
    for_infinity: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// Red, green and blue as f32, from texel `first` on.
@group(0) @binding(1) var<storage, read> input: array<u32>;
// The geometry of a face, which gather.wgsl describes.
@group(0) @binding(2) var<storage, read> cells: array<u32>;
// The cells of each face in turn. Those that pad a face to a power of two must start as zeros.
@group(0) @binding(3) var<storage, read_write> red_green: array<u32>;
@group(0) @binding(4) var<storage, read_write> blue_exponent: array<u32>;

const F32_INFINITY = 0x7f800000u;

struct Light {
    rgb: vec3<u32>,
    exponent: u32,
    imbalance: u32,
}

fn shift_and_round(value: vec3<u32>, count: vec3<u32>) -> vec3<u32> {
    let shift = min(count, vec3(31u));
    return (value + ((vec3(1u) << shift) >> vec3(1u))) >> shift;
}

fn store(cell: u32, light: Light) {
    let total = light.rgb.r + light.rgb.g + light.rgb.b;
    let logs = log_of(bitcast<vec4<i32>>(vec4((total >> 15u) | 1u, light.imbalance | 1u, 1u, 1u)));
    let shift = u32(logs.x >> 15u);
    let rgb = min(shift_and_round(light.rgb, vec3(shift)), vec3(0xffffu));
    red_green[cell] = rgb.r | (rgb.g << 16u);
    blue_exponent[cell] = rgb.b | (u32(logs.y >> 12u) << 16u) | ((light.exponent + shift) << 23u);
}

fn load(cell: u32) -> Light {
    let low = red_green[cell];
    let high = blue_exponent[cell];
    let imbalance = ((8u | ((high >> 16u) & 7u)) << ((high >> 19u) & 7u)) >> 3u;
    return Light(vec3(low & 0xffffu, low >> 16u, high & 0xffffu), high >> 23u, imbalance);
}

// The light of a texel of three f32. Every negative value and every NaN has larger bits than
// infinity, and counts as 0.
fn leaf(texel: vec3<u32>, mass: u32) -> Light {
    let usable = select(vec3(0u), texel, texel < vec3(F32_INFINITY));
    let bits = select(usable, vec3(params.for_infinity), texel == vec3(F32_INFINITY));
    let own = max(bits >> vec3(23u), vec3(1u));
    let exponent = max(own.r, max(own.g, own.b));
    let significands = bits - ((own - 1u) << vec3(23u));
    return Light(shift_and_round(significands, 9u + exponent - own) * mass, exponent, 0u);
}

fn aligned(light: Light, exponent: u32) -> vec3<u32> {
    return shift_and_round(light.rgb, vec3(exponent - light.exponent));
}

fn distance_between(a: vec3<u32>, b: vec3<u32>) -> vec3<u32> {
    return max(a, b) - min(a, b);
}

// The light of the four cells from `first` on.
fn parent(first: u32) -> Light {
    let children = array(load(first), load(first + 1u), load(first + 2u), load(first + 3u));
    let exponent = max(
        max(children[0].exponent, children[1].exponent),
        max(children[2].exponent, children[3].exponent),
    );
    let a = aligned(children[0], exponent);
    let b = aligned(children[1], exponent);
    let c = aligned(children[2], exponent);
    let d = aligned(children[3], exponent);
    let within = a * children[0].imbalance + b * children[1].imbalance
        + c * children[2].imbalance + d * children[3].imbalance;
    let between = distance_between(a + c, b + d) + distance_between(a + b, c + d);
    let moment = (within >> vec3(1u)) + 32u * between;
    let rgb = a + b + c + d;
    return Light(rgb, exponent, (moment.r + moment.g + moment.b) / max(rgb.r + rgb.g + rgb.b, 1u));
}

// Moves each of the low 16 bits to twice its place.
fn spread_bits(value: vec2<u32>) -> vec2<u32> {
    var bits = (value | (value << vec2(8u))) & vec2(0x00ff00ffu);
    bits = (bits | (bits << vec2(4u))) & vec2(0x0f0f0f0fu);
    bits = (bits | (bits << vec2(2u))) & vec2(0x33333333u);
    return (bits | (bits << vec2(1u))) & vec2(0x55555555u);
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x >= params.count {
        return;
    }
    let index = params.first + id.x;
    let cells_in_face = 4u * first_group(params.leaf_depth);
    let first_cell = 4u * first_group(params.depth - 1u);
    if params.depth == params.leaf_depth {
        let row = index / params.side;
        let place = spread_bits(vec2(index % params.side, row % params.side));
        let cell = first_cell + (place.x | (place.y << 1u));
        let at = id.x * params.texel_step + vec3(0u, 1u, 2u) * params.channel_step;
        let mass = cells[cell / 4u * 8u + 4u + cell % 4u] >> 16u;
        let light = leaf(vec3(input[at.r], input[at.g], input[at.b]), mass);
        store(row / params.side * cells_in_face + cell, light);
    } else {
        let cells_at_depth = 1u << ((2u * params.depth) & 31u);
        let face_start = index / cells_at_depth * cells_in_face;
        let cell = first_cell + index % cells_at_depth;
        store(face_start + cell, parent(face_start + 4u * (cell + 1u)));
    }
}
