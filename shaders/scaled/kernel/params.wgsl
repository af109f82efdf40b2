// The parameters of the kernels for scaled floats. The host adds the constants SRC and DST (the
// formats that are read and written as values), WORKGROUP_SIZE and ROUNDS, and those of each kernel.

// Offsets are in bytes, from the start of the binding.
struct Params {
    items: u32,
    input_offset: u32,
    output_offset: u32,
    scales_offset: u32,
    // Copied into each tally or maximum, to show that this dispatch wrote it.
    stamp: u32,
    workgroups_in_row: u32,
    // The matrix, its block, and the number of blocks in a row of them.
    rows: u32,
    columns: u32,
    block_rows: u32,
    block_columns: u32,
    across: u32,
    // One of the SCALE_ constants.
    scale_format: u32,
    // One of the RULE_ constants of scales.wgsl.
    rule: u32,
    // NVFP4's tensor scale is in this word of `scales`; or, if that is 0, it is `tensor_scale`.
    tensor_scale_word: u32,
    tensor_scale: u32,
    // 1 if the tensor scale divides the values, and 0 if it multiplies them.
    divides: u32,
    // The largest magnitude that the caller gave, as an f32, or NOT_GIVEN.
    given: u32,
    // The first entry of `maxima` that is written, and how many are read for each scale.
    first_maximum: u32,
    maxima_per_scale: u32,
    // Where in `output` the sums of squares go.
    squares_offset: u32,
}

const SCALE_F32 = 0u;
const SCALE_BF16 = 1u;
const SCALE_F16 = 2u;
const SCALE_E8M0 = 3u;
const SCALE_E4M3 = 4u;
// The f32 for a whole tensor of NVFP4.
const SCALE_OF_TENSOR = 5u;

const NOT_GIVEN = 0xffffffffu;

@group(0) @binding(0) var<uniform> params: Params;

// An entry point calls this once, before it branches: inside a branch, lavapipe fetches a uniform
// lane by lane. These kernels have one row of items.
fn row(y: u32) -> Params {
    return params;
}

fn scale_bytes(run: Params) -> u32 {
    let is_byte = run.scale_format == SCALE_E8M0 || run.scale_format == SCALE_E4M3;
    let is_half_word = run.scale_format == SCALE_BF16 || run.scale_format == SCALE_F16;
    return select(select(4u, 2u, is_half_word), 1u, is_byte);
}

// The number of the block that holds the value at `position`.
fn block_of(run: Params, position: u32) -> u32 {
    let y = position / run.columns;
    return y / run.block_rows * run.across + (position - y * run.columns) / run.block_columns;
}
