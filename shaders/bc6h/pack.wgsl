// Lays a candidate out as a block's 128 bits. Twin of src/cpu/bc6h/pack.rs.

// import bc6h/search

// Moves `bits` up, and puts the lowest `count` bits of `value` below them. `count` is below 31.
fn push(bits: vec4<u32>, value: i32, count: u32) -> vec4<u32> {
    let carried = (bits.xyz >> vec3(1u)) >> vec3(31u - count);
    return (bits << vec4(count)) | vec4(u32(value) & ((1u << count) - 1u), carried);
}

fn push_fields(before: vec4<u32>, endpoints: Rgb, fields: vec4<i32>) -> vec4<u32> {
    var bits = before;
    for (var i = 0; i < 8; i++) {
        let field = field_at(fields, i);
        bits = push(bits, endpoints[field.channel] >> field.shift, field.count);
    }
    return bits;
}

fn pack(candidate: Candidate) -> vec4<u32> {
    let second_anchor = partition_at(candidate.partition_index).anchor;
    let index_bits = select(3u, 4u, candidate.partition_index == ONE_REGION);

    var bits = vec4(0u);
    for (var i = TEXELS - 1; i >= 0; i--) {
        let is_anchor = i == 0 || i == second_anchor;
        bits = push(bits, index_at(candidate.indices, i), index_bits - u32(is_anchor));
    }
    if candidate.partition_index != ONE_REGION {
        bits = push(bits, candidate.partition_index, PARTITION_BITS);
    }

    bits = push_fields(bits, candidate.endpoints, HIGH_FIELDS[candidate.mode]);
    bits = push_fields(bits, candidate.endpoints, MIDDLE_FIELDS[candidate.mode]);
    bits = push_fields(bits, candidate.endpoints, LOW_FIELDS[candidate.mode]);
    let number = mode_at(candidate.mode).number;
    return push(bits, number, select(5u, 2u, number < 2));
}
