// The parameters of the kernel that converts. The host adds the constants SRC and DST (formats; a side
// of packed colour is PACKING instead), SRC_BYTES, DST_BYTES, WORKGROUP_SIZE and ROUNDS.

// Offsets, strides and pitches are in bytes, from the start of the binding. A dispatch's x runs
// along a row of `items`, and its y over rows that are a pitch apart.
struct Params {
    items: u32,
    input_offset: u32,
    input_stride: u32,
    input_components: u32,
    output_offset: u32,
    output_stride: u32,
    output_components: u32,
    // Copied into each tally, to show that this dispatch wrote it. Never 0.
    stamp: u32,
    input_pitch: u32,
    output_pitch: u32,
    workgroups_in_row: u32,
    unused: u32,
}

@group(0) @binding(0) var<uniform> params: Params;

// The parameters of one row. An entry point calls this once, before it branches: inside a branch,
// lavapipe fetches a uniform lane by lane.
fn row(y: u32) -> Params {
    var run = params;
    run.input_offset += y * run.input_pitch;
    run.output_offset += y * run.output_pitch;
    return run;
}
