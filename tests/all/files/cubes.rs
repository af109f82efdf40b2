//! Faces that do not lie as a texture's do, the order of layers, and the check of a projection.

use std::path::{Path, PathBuf};

use exr::meta::attribute::EnvironmentMap;
use exr::prelude::{Compression, FlatSamples, Levels};
use halfpipe::ErrorKind::Unsupported;
use halfpipe::Format;
use halfpipe::files::Container::Ktx2;
use halfpipe::files::{Input, Job, Outcome, Output, Projection};
use halfpipe::internal::ProjectionCheck;

use super::build::{exr_bytes, exr_image, exr_layer, floats, scanlines};
use super::light::{direction, picture};
use super::{assert_refused, assert_warns, convert};
use crate::support::cpu;

const SIDE: usize = 8;

/// A smooth sky with no symmetry.
fn light([x, y, z]: [f64; 3]) -> f32 {
    (2.0 + x + 0.6 * y - 0.3 * z + 0.4 * x * z) as f32
}

fn centre(texel: usize) -> f64 {
    (2 * texel + 1) as f64 / SIDE as f64 - 1.0
}

/// A face of the sky, whose point (s, t) shows what belongs at `moved`.
fn face(index: usize, moved: impl Fn(f64, f64) -> (f64, f64)) -> Vec<f32> {
    let texel = |at: usize| {
        let (s, t) = moved(centre(at % SIDE), centre(at / SIDE));
        light(direction(index, s, t))
    };
    (0..SIDE * SIDE).map(texel).collect()
}

fn faces() -> Vec<Vec<f32>> {
    (0..6).map(|index| face(index, |s, t| (s, t))).collect()
}

/// A picture of cells, each the face with its digit, or black.
fn net(rows: &[&str], faces: &[Vec<f32>]) -> Vec<f32> {
    let width = rows[0].len() * SIDE;
    let pixel = |at: usize| {
        let (x, y) = (at % width, at / width);
        let cell = rows[y / SIDE].chars().nth(x / SIDE).unwrap().to_digit(10);
        cell.map_or(0.0, |face| faces[face as usize][y % SIDE * SIDE + x % SIDE])
    };
    (0..width * rows.len() * SIDE).map(pixel).collect()
}

fn strip(faces: &[Vec<f32>]) -> Vec<u8> {
    picture(SIDE, 6 * SIDE, &faces.concat())
}

fn job() -> Job {
    Job::default().cube(None).to(Format::F32)
}

fn texels(file: &[u8]) -> Vec<f32> {
    bytemuck::pod_collect_to_vec(ktx2::Reader::new(file).unwrap().levels().next().unwrap().data)
}

/// Converts files that are the layers of an array, or else the faces of a cube.
fn join(job: Job, paths: &[PathBuf], are_layers: bool) -> (Vec<f32>, Outcome) {
    let (paths, mut file): (Vec<&Path>, _) = (paths.iter().map(|it| &**it).collect(), Vec::new());
    let input = if are_layers {
        Input::Layers(&paths)
    } else {
        Input::Faces(paths[..].try_into().unwrap())
    };
    let outcome = job.container(Ktx2).convert(&cpu(), input, Output::Stream(&mut file)).unwrap();
    (texels(&file), outcome)
}

#[test]
fn a_face_is_turned_if_its_edges_then_meet() {
    let (output, outcome) = convert(&job(), &strip(&faces()), Ktx2);
    assert_eq!((texels(&output), outcome.remarks), (faces().concat(), vec![]));

    let mut given = faces();
    (given[2], given[4]) = (face(2, |s, t| (-t, s)), face(4, |s, t| (t, -s)));
    let (output, outcome) = convert(&job(), &strip(&given), Ktx2);
    assert_eq!(texels(&output), faces().concat());
    assert!(outcome.remarks[0].contains("+Y was turned clockwise by 90°"), "{:?}", outcome.remarks);
    assert_eq!(texels(&convert(&job().as_stored(true), &strip(&given), Ktx2).0), given.concat());

    // In a tall cross, -Z belongs upside down.
    let unturned = picture(3 * SIDE, 4 * SIDE, &net(&[".2.", "140", ".3.", ".5."], &faces()));
    assert_eq!(texels(&convert(&job(), &unturned, Ktx2).0), faces().concat());

    let folder = tempfile::tempdir().unwrap();
    let paths = [0, 1, 2, 3, 4, 5].map(|face| folder.path().join(format!("{face}.npy")));
    for (path, face) in paths.iter().zip(&given) {
        std::fs::write(path, picture(SIDE, SIDE, face)).unwrap();
    }
    assert_eq!(join(job(), &paths, false).0, faces().concat());
}

#[test]
fn faces_that_need_a_swap_or_a_mirror_are_refused() {
    let (mut swapped, mut mirrored) = (faces(), faces());
    swapped.swap(0, 1);
    mirrored[4] = face(4, |s, t| (-s, t));
    for (given, words) in [(swapped, "+X taken as -X"), (mirrored, "+Z mirrored left to right:")] {
        assert_refused(&job(), &strip(&given), Ktx2, Unsupported, words);
        assert_eq!(
            texels(&convert(&job().as_stored(true), &strip(&given), Ktx2).0),
            given.concat()
        );
    }
}

#[test]
fn faces_that_fit_in_no_way_are_taken_as_given() {
    let mut random = fastrand::Rng::with_seed(3);
    let flat: Vec<Vec<f32>> =
        [1.0, 9.0, 2.0, 0.0, 50.0, 3.0].map(|it| vec![it; SIDE * SIDE]).into();
    let mut noise = || (0..6).map(|_| (0..SIDE * SIDE).map(|_| random.f32()).collect()).collect();
    for given in [flat, vec![face(4, |s, t| (s, t)); 6], noise(), noise()] {
        assert_eq!(texels(&convert(&job(), &strip(&given), Ktx2).0), given.concat());
    }
}

#[test]
fn pixels_in_unused_cells_are_left_out_only_if_the_faces_meet() {
    let mut captioned = net(&[".2..", "1405", ".3.."], &faces());
    captioned[4 * SIDE + 2] = 7.0;
    let (output, outcome) = convert(&job(), &picture(4 * SIDE, 3 * SIDE, &captioned), Ktx2);
    assert_eq!(texels(&output), faces().concat());
    assert_warns(&outcome, "unused cells are left out");

    let tee = picture(4 * SIDE, 3 * SIDE, &net(&["2...", "4051", "3..."], &faces()));
    for job in [job(), job().projection(Projection::Cross)] {
        assert_refused(&job, &tee, Ktx2, Unsupported, "its faces do not meet");
    }
}

#[test]
fn an_openexr_cube_is_resampled_to_texel_centres() {
    // Its outer pixels are centred on the edges. It has -X first, and +Y and -Y turned by 180°.
    let stretch = SIDE as f64 / (SIDE - 1) as f64;
    let stored = [(1, 1.0), (0, 1.0), (2, -1.0), (3, -1.0), (4, 1.0), (5, 1.0)]
        .map(|(index, sign)| face(index, |s, t| (sign * s * stretch, sign * t * stretch)));
    let mut layer =
        exr_layer("main", (SIDE, 6 * SIDE), &["Y"], scanlines(Compression::ZIP16), false);
    layer.channel_data.list[0].sample_data = Levels::Singular(FlatSamples::F32(stored.concat()));
    layer.attributes.environment_map = Some(EnvironmentMap::Cube);
    let file = exr_bytes(&exr_image(vec![layer]));
    let worst = |job: Job| {
        let pairs = texels(&convert(&job, &file, Ktx2).0).into_iter().zip(faces().concat());
        pairs.map(|(actual, expected)| (actual - expected).abs()).fold(0.0, f32::max)
    };
    let (resampled, copied) = (worst(job()), worst(job().as_stored(true)));
    assert!(resampled < 0.02 && copied > 0.06, "{resampled}, and {copied} as stored");
}

#[test]
fn layers_in_a_shells_order_are_put_in_the_order_of_their_numbers() {
    let folder = tempfile::tempdir().unwrap();
    let order = |job: Job, numbers: &[&str]| {
        let paths: Vec<_> =
            numbers.iter().map(|it| folder.path().join(format!("f{it}.npy"))).collect();
        for (path, number) in paths.iter().zip(numbers) {
            std::fs::write(path, picture(1, 1, &[number.parse().unwrap()])).unwrap();
        }
        let (layers, outcome) = join(job.to(Format::F32), &paths, true);
        (layers, outcome.remarks.len())
    };
    for (given, expected, remarks) in [
        (["1", "10", "2"], [1.0, 2.0, 10.0], 1),
        (["10", "1", "2"], [1.0, 2.0, 10.0], 1),
        (["2", "10", "1"], [2.0, 10.0, 1.0], 0),
        (["01", "02", "10"], [1.0, 2.0, 10.0], 0),
        (["0.125", "0.25", "0.5"], [0.125, 0.25, 0.5], 0),
    ] {
        assert_eq!(order(Job::default(), &given), (expected.into(), remarks), "{given:?}");
    }
    assert_eq!(order(Job::default().as_stored(true), &["1", "10", "2"]).0, [1.0, 10.0, 2.0]);
}

#[test]
fn the_check_of_a_projection_notices_a_wrong_cube() {
    const HEIGHT: usize = 48;
    let mut random = fastrand::Rng::with_seed(5);
    let mut sky: Vec<f32> = (0..2 * HEIGHT * HEIGHT)
        .map(|at| (at % (2 * HEIGHT) + at / HEIGHT) as f32 + random.f32())
        .collect();
    sky[21 * HEIGHT + 7] = 1e5;
    let file = picture(2 * HEIGHT, HEIGHT, &sky);
    for side in [1, 5, 40] {
        let (_, outcome) = convert(&job().cube(Some(side)).verify(true), &file, Ktx2);
        assert!(outcome.remarks[0].contains("not bit for bit"));
    }
    let failure = |cube: &[f32]| {
        let mut check =
            ProjectionCheck::new([2 * HEIGHT, HEIGHT], [false; 2], 16, (Format::F32, 1));
        check.add_rows(0..HEIGHT, &[floats(&sky)], |value| value);
        check.failure(0..6, &[floats(cube)]).unwrap_or_default()
    };
    let cube = texels(&convert(&job().cube(Some(16)), &file, Ktx2).0);
    assert_eq!(failure(&cube), "");
    let mirrored: Vec<f32> = cube.chunks(16).flat_map(|row| row.iter().rev()).copied().collect();
    assert!(failure(&mirrored).contains("samples of the panorama"));
    let dimmed: Vec<f32> = cube.iter().map(|light| light.min(1e3)).collect();
    assert!(failure(&dimmed).contains("has the light"));
}
