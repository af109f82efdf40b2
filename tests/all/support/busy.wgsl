// Keeps a device busy with arithmetic that a compiler cannot leave out.

@group(0) @binding(0) var<storage, read_write> result: u32;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    var bits = id.x ^ (id.y << 16u);
    for (var i = 0u; i < 4096u; i++) {
        bits = (bits ^ (bits >> 15u)) * 0x2c1b3c6du + i;
    }
    if bits == 0u {
        result = id.x;
    }
}
