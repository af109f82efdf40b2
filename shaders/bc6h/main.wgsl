// The BC6H kernel: one block an invocation.

// import bc6h/numbers
// import bc6h/tables
// import bc6h/block
// import bc6h/shapes
// import bc6h/endpoints
// import bc6h/search
// import bc6h/pack

const WORKGROUP_SIZE = 64u;

// The source is whole rows of four halves a texel, and the target rows of blocks.
struct Params {
    width: u32,
    height: u32,
    // The blocks from the start of one row to the start of the next.
    output_pitch: u32,
    // Goes to `ran`, to show the host that these blocks are new.
    stamp: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read> input: array<vec2<u32>>;
@group(0) @binding(2) var<storage, read_write> output: array<vec4<u32>>;
@group(0) @binding(3) var<storage, read_write> ran: u32;

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let run = params;
    let columns = (run.width + 3u) / 4u;
    let place = vec2(id.x % columns, id.x / columns);
    // An edge block repeats the last texel. An invocation past the last block works too, so that
    // the search lies in no branch.
    for (var i = 0u; i < TEXELS; i++) {
        let at = min(place * 4u + vec2(i % 4u, i / 4u), vec2(run.width, run.height) - 1u);
        let texel = input[at.y * run.width + at.x];
        points[i] = Rgb(vec3(texel.x, texel.x >> 16u, texel.y) & vec3(0xffffu));
    }
    let bits = pack(search(block_of()));
    if place.y * 4u < run.height {
        output[place.y * run.output_pitch + place.x] = bits;
    }
    if id.x == 0u {
        ran = run.stamp;
    }
}
