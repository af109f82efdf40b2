// Finds the largest magnitude of each of `items` blocks, with a workgroup for each. For NVFP4's
// tensor scale it passes over NaNs and infinities.

// import scaled/kernel/values

// The bits of an f32, and the stamp.
@group(0) @binding(2) var<storage, read_write> maxima: array<vec2<u32>>;

var<workgroup> most: atomic<u32>;

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) member: u32) {
    let run = row(0u);
    let block = group.y * run.workgroups_in_row + group.x;
    let top = block / run.across * run.block_rows;
    let left = block % run.across * run.block_columns;
    let wide = min(run.block_columns, run.columns - left) / 8u;
    let items = select(0u, min(run.block_rows, run.rows - top) * wide, block < run.items);

    var magnitudes = vec4(0u);
    for (var index = member; index < items; index += WORKGROUP_SIZE) {
        let y = index / wide;
        let values = load(run, ((top + y) * run.columns + left) / 8u + index - y * wide);
        magnitudes = max(magnitudes, larger_magnitudes(values, run.scale_format == SCALE_OF_TENSOR));
    }
    atomicMax(&most, largest_as_f32(magnitudes));
    workgroupBarrier();
    if member == 0u && block < run.items {
        maxima[run.first_maximum + block] = vec2(atomicLoad(&most), run.stamp);
    }
}
