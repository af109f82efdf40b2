// The entry point that converts, and pays nothing for counting: one item an invocation. The
// files beside it give `Params`, `row`, `convert_item` and `convert_values`.

fn convert(bits: HalfpipeBits) -> HalfpipeBits {
    return convert_values(bits).result;
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let run = row(id.y);
    if id.x < run.items {
        convert_item(run, id.x);
    }
}
