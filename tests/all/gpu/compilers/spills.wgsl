// Keeps an array that fits in no card's registers.

@group(0) @binding(0) var<storage, read_write> words: array<u32>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    var counts = array<u32, 512>();
    for (var i = id.x; i < arrayLength(&words); i += 64u) {
        counts[words[i] % 512u] += 1u;
    }
    words[id.x] = counts[words[id.x] % 512u];
}
