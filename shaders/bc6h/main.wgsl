// halfpipe's BC6H encoder. It writes unsigned blocks, and has the same bits on every device.
//
// Each invocation encodes one block, so dispatch ceil(blocks / 64) workgroups along x, where
// blocks = ceil(width / 4) * ceil(height / 4).

// import bc6h/light
// import bc6h/pack

const WORKGROUP_SIZE = 64u;

struct Params {
    // The picture's size, in texels.
    width: u32,
    height: u32,
    // The number of blocks from the start of one row of `output` to the start of the next.
    output_pitch: u32,
    // Any number. It is copied to `ran`, so that the host can tell that the dispatch has run.
    stamp: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// Rows of RGBA halves, with no padding. Alpha is ignored.
@group(0) @binding(1) var<storage, read> input: array<vec2<u32>>;
// Rows of blocks.
@group(0) @binding(2) var<storage, read_write> output: array<vec4<u32>>;
@group(0) @binding(3) var<storage, read_write> ran: u32;

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(
    @builtin(global_invocation_id) id: vec3<u32>,
    @builtin(local_invocation_index) index_in_workgroup: u32,
) {
    own_column = index_in_workgroup;
    let size = vec2(params.width, params.height);
    let columns = (size.x + 3u) / 4u;
    let block = vec2(id.x % columns, id.x / columns);
    // An edge block repeats the last texel. An invocation past the last block works too, so that
    // the search lies in no branch.
    for (var rest = ALL_TEXELS; rest != 0; rest &= rest - 1) {
        let i = firstTrailingBit(rest);
        let at = min(block * 4u + vec2<u32>(vec2(i & 3, i >> 2)), size - 1u);
        let texel = input[at.y * size.x + at.x];
        set_point(i, storable(Rgb(vec3(texel.x, texel.x >> 16u, texel.y) & vec3(0xffffu))));
    }
    let source = source_block();
    // The search runs again if raising the block's black helps. A block that still misses its light
    // is also tried as one region, whose endpoints are finer. The result is stored inside the loop,
    // because each value that left it would take two more registers on NVIDIA.
    var trials = TRIALS;
    var least_error = 0x7fffffff;
    for (var attempt = 1; attempt <= 3; attempt++) {
        var found = search(source, trials);
        if attempt == 1 && raise_black(source, found.error) {
            continue;
        }
        let is_missed = keep_light(source, i32(columns), &found);
        if found.error < least_error && block.y * 4u < size.y {
            output[block.y * params.output_pitch + block.x] = pack(found);
        }
        if trials == 1 || !is_missed {
            break;
        }
        trials = 1;
        least_error = found.error;
    }
    if id.x == 0u {
        ran = params.stamp;
    }
}
