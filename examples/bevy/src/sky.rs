//! A cube from `halfpipe convert --cube`, loaded by Bevy's own loader and drawn as its skybox.

use bevy::camera::Exposure;
use bevy::core_pipeline::Skybox;
use bevy::prelude::*;
use bevy::render::view::Tonemapping;

/// The side of a view, which takes in a right angle.
const SIDE: usize = 256;

/// Where a mark lies in the panorama, as shares of its width and height; where the docs say that
/// Bevy shows it, which is the cube's direction with Z negated; and its colour.
const MARKS: [(Vec2, Vec3, [u8; 3]); 7] = [
    (vec2(0.5, 0.5), Vec3::NEG_Z, [1, 0, 0]),
    (vec2(0.75, 0.5), Vec3::X, [0, 1, 0]),
    (vec2(0.25, 0.5), Vec3::NEG_X, [0, 0, 1]),
    (vec2(0.0, 0.5), Vec3::Z, [1, 1, 0]),
    // Within a face, where a mirrored or a turned one would show.
    (vec2(0.5625, 0.375), vec3(0.354, 0.383, -0.854), [1, 0, 1]),
    (vec2(0.625, 0.125), vec3(0.271, 0.924, -0.271), [0, 1, 1]),
    (vec2(0.125, 0.875), vec3(-0.271, -0.924, 0.271), [1, 1, 1]),
];

/// A PFM of the marks on black.
pub fn panorama() -> Vec<u8> {
    let size = vec2(512.0, 256.0);
    let pixel = |index: u32| {
        // A PFM starts with its bottom row.
        let place = vec2((index % 512) as f32 + 0.5, 255.5 - (index / 512) as f32);
        let is_near = |centre: Vec2| {
            [centre, centre + Vec2::X].iter().any(|at| (at * size).distance(place) < 5.0)
        };
        MARKS.iter().find(|mark| is_near(mark.0)).map_or([0.0; 3], |mark| mark.2.map(f32::from))
    };
    let pixels = (0..512 * 256).flat_map(pixel).flat_map(f32::to_le_bytes);
    b"PF\n512 256\n-1\n".iter().copied().chain(pixels).collect()
}

/// What a camera sees in each of `directions`, as sRGB with alpha.
fn views(cube: &str, directions: &[Vec3]) -> Result<Vec<Vec<u8>>> {
    let mut app = crate::start(|_: &mut App| {});
    let sky = crate::load(&mut app, cube)?;
    let (camera, target) = crate::camera(&mut app, UVec2::splat(SIDE as u32));
    app.world_mut().entity_mut(camera).insert((
        Projection::from(PerspectiveProjection { fov: 90f32.to_radians(), ..default() }),
        Tonemapping::None,
        Skybox {
            image: Some(sky),
            brightness: Exposure::default().exposure().recip(),
            ..default()
        },
    ));
    // Bevy loads its shaders and builds its pipelines in the first frames.
    (0..30).for_each(|_| app.update());
    let view = |direction: &Vec3| {
        let up = if direction.xz() == Vec2::ZERO { direction.y * Vec3::Z } else { Vec3::Y };
        app.world_mut().entity_mut(camera).insert(Transform::default().looking_to(*direction, up));
        crate::frame_of(&mut app, &target)
    };
    directions.iter().map(view).collect()
}

/// A PPM of left, ahead, right and behind in a row, with up and down above and below ahead.
pub fn picture(cube: &str) -> Result<Vec<u8>> {
    let directions = [Vec3::Y, Vec3::NEG_X, Vec3::NEG_Z, Vec3::X, Vec3::Z, Vec3::NEG_Y];
    let views = views(cube, &directions)?;
    let pixel = |index: usize| {
        let (x, y) = (index % (4 * SIDE), index / (4 * SIDE));
        let view = [1, 4, 5, 6, 7, 9].iter().position(|&cell| cell == y / SIDE * 4 + x / SIDE);
        view.map_or(&[0; 3][..], |view| &views[view][4 * (y % SIDE * SIDE + x % SIDE)..][..3])
    };
    let header = format!("P6\n{} {}\n255\n", 4 * SIDE, 3 * SIDE);
    Ok(header.bytes().chain((0..12 * SIDE * SIDE).flat_map(pixel).copied()).collect())
}

pub fn check_marks(cube: &str) -> Result {
    for (view, (_, direction, colour)) in views(cube, &MARKS.map(|mark| mark.1))?.iter().zip(MARKS)
    {
        let [centre, corner] = [SIDE / 2 * SIDE + SIDE / 2, 0].map(|at| &view[4 * at..][..3]);
        if centre.iter().zip(colour).any(|(seen, lit)| seen.abs_diff(255 * lit) > 8)
            || corner != [0; 3]
        {
            return Err(
                format!("towards {direction} Bevy shows {centre:?} within {corner:?}").into()
            );
        }
    }
    println!("all {} marks are where they belong", MARKS.len());
    Ok(())
}
