// Stands in for a scene: draws a glow with a small sun over one face of a cube. Each three vertices
// are a triangle that covers the face, with its sun in another place.

struct Corner {
    @builtin(position) position: vec4<f32>,
    @location(0) @interpolate(flat, either) triangle: u32,
}

@vertex
fn vertex(@builtin(vertex_index) index: u32) -> Corner {
    let place = vec2(f32((index % 3u) & 1u), f32((index % 3u) >> 1u)) * 4.0 - 1.0;
    return Corner(vec4(place, 0.0, 1.0), index / 3u);
}

@fragment
fn fragment(corner: Corner) -> @location(0) vec4<f32> {
    let sun = vec2(3.0, 5.0) * f32(corner.triangle % 11u);
    let distance_squared = dot(corner.position.xy - sun, corner.position.xy - sun);
    return vec4(vec3(1.0, 0.8, 0.5) * (0.1 + 4e3 / (0.1 + distance_squared)), 1.0);
}
