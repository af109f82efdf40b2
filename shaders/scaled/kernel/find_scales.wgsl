// The entry point that writes `items` scales. An invocation fills one word, and keeps what follows
// the last scale. The host adds a file that gives `find_scale`.

// import scaled/scales
// import scaled/kernel/params

@group(0) @binding(2) var<storage, read_write> scales: array<u32>;

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let run = row(0u);
    let bits = 8u * scale_bytes(run);
    let first = id.x * (32u / bits);
    let end = min(first + 32u / bits, run.items);
    var word = 0u;
    for (var block = first; block < end; block++) {
        word |= find_scale(run, block) << ((block - first) * bits);
    }
    if first < end {
        let at = (run.scales_offset >> 2u) + id.x;
        let kept = ~1u << ((end - first) * bits - 1u);
        scales[at] = word | (scales[at] & kept);
    }
}
