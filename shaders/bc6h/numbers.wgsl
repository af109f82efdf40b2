// What src/cpu/numbers.rs has beyond WGSL's own arithmetic.

alias Rgb = vec3<i32>;
// A count for shifting an `Rgb`.
alias Shift = vec3<u32>;

// Clamps to `limit` either side of zero.
fn within(value: Rgb, limit: Rgb) -> Rgb {
    return min(max(value, -limit), limit);
}

fn largest(value: Rgb) -> i32 {
    return max(max(value.r, value.g), value.b);
}
