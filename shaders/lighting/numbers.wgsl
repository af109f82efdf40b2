// Logarithms and the quadtree's numbering, for both kernels of prefiltered lighting.

const WORKGROUP_SIZE = 64u;

// A logarithm counts 2^15 for each doubling.
const STOP = 1 << 15u;

// The logarithm of each positive value, linear between powers of two. So its high bits are the
// value's exponent, and its low 15 bits are the bits that follow the leading one.
fn log_of(value: vec4<i32>) -> vec4<i32> {
    var shift = select(vec4(0u), vec4(16u), value < vec4(1 << 15u));
    shift += select(vec4(0u), vec4(8u), (value << shift) < vec4(1 << 23u));
    shift += select(vec4(0u), vec4(4u), (value << shift) < vec4(1 << 27u));
    shift += select(vec4(0u), vec4(2u), (value << shift) < vec4(1 << 29u));
    shift += select(vec4(0u), vec4(1u), (value << shift) < vec4(1 << 30u));
    return ((value << shift) >> vec4(15u)) + (29 - bitcast<vec4<i32>>(shift)) * STOP;
}

fn sum_of(values: vec4<i32>) -> i32 {
    return values.x + values.y + values.z + values.w;
}

fn largest_of(values: vec4<i32>) -> i32 {
    return max(max(values.x, values.y), max(values.z, values.w));
}

// A face is a quadtree, stored as groups of four siblings: top left, top right, bottom left and
// bottom right. The face's quarters are group 0, and the children of child c of group g are group
// 4g + 1 + c. This is the first group whose parents have this depth.
fn first_group(depth: u32) -> u32 {
    return 0x55555555u & ((1u << ((2u * depth) & 31u)) - 1u);
}

// The bits of each word from `first` on, of which there are `count`.
fn field(words: vec4<u32>, first: u32, count: u32) -> vec4<i32> {
    return bitcast<vec4<i32>>((words >> vec4(first)) & vec4((1u << count) - 1u));
}
