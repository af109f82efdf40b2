//! `--cube` and `--mips` keep the light where it was, and all of it.

use std::f64::consts::PI;

use halfpipe::ErrorKind::{OutOfMemory, Unsupported, Usage};
use halfpipe::files::Container::{Dds, Exr, Ktx2};
use halfpipe::files::{Input, Job, Output};
use halfpipe::{Format, Nan, Options, Overflow, Rounding, f16};

use super::build::{self, Shape, floats, halves, npy, ramp};
use super::{assert_refused, convert, convert_on};
use crate::support::{converters, cpu};

pub fn picture(width: usize, height: usize, values: &[f32]) -> Vec<u8> {
    let shape = format!("({height}, {width}, {})", values.len() / width / height);
    npy(1, "'<f4'", "False", &shape, &floats(values))
}

/// The levels of the KTX2 file that `job` makes, as f32.
fn levels(job: Job, input: &[u8]) -> Vec<Vec<f32>> {
    let (file, _) = convert(&job.to(Format::F32), input, Ktx2);
    let reader = ktx2::Reader::new(&file).unwrap();
    reader.levels().map(|level| bytemuck::pod_collect_to_vec(level.data)).collect()
}

pub fn direction(face: usize, s: f64, t: f64) -> [f64; 3] {
    let along = match face {
        0 => [1.0, -t, -s],
        1 => [-1.0, -t, s],
        2 => [s, 1.0, t],
        3 => [s, -1.0, -t],
        4 => [s, -t, 1.0],
        _ => [-s, -t, -1.0],
    };
    along.map(|part| part / (1.0 + s * s + t * t).sqrt())
}

/// The pixel that a direction meets.
fn pixel([x, y, z]: [f64; 3], height: usize) -> usize {
    let column = (x.atan2(z) / PI + 1.0) * height as f64;
    let row = y.acos() / PI * height as f64;
    (row as usize).min(height - 1) * 2 * height + (column as usize).min(2 * height - 1)
}

/// A texel's solid angle, as two spherical triangles.
fn solid_angle(index: usize, side: usize) -> f64 {
    let at = |right: usize, down: usize| {
        let edge = |texel: usize| 2.0 * texel as f64 / side as f64 - 1.0;
        direction(4, edge(index % side + right), edge(index / side % side + down))
    };
    let dot = |a: [f64; 3], b: [f64; 3]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
    let triangle = |a: [f64; 3], b: [f64; 3], c: [f64; 3]| {
        let cross = [1, 2, 0].map(|i| b[i] * c[(i + 1) % 3] - b[(i + 1) % 3] * c[i]);
        2.0 * dot(a, cross).abs().atan2(1.0 + dot(a, b) + dot(b, c) + dot(c, a))
    };
    triangle(at(0, 0), at(1, 0), at(1, 1)) + triangle(at(0, 0), at(1, 1), at(0, 1))
}

fn energy(level: &[f32]) -> f64 {
    let side = (level.len() / 6).isqrt();
    let lit = level.iter().enumerate().filter(|(_, light)| **light != 0.0);
    lit.map(|(index, &light)| f64::from(light) * solid_angle(index, side)).sum()
}

#[test]
fn a_sun_of_one_pixel_keeps_its_energy_in_every_level() {
    for height in [1usize, 2, 7, 75, 128] {
        let (width, corner) = (2 * height, pixel(direction(4, 1.0, -1.0), height));
        let places = [0, width - 1, corner, height / 2 * width, width * height - 1 - height / 3];
        for (place, side) in places.into_iter().flat_map(|at| [1, 2, 3, 11, 64].map(|n| (at, n))) {
            let mut sky = vec![0.0; width * height];
            sky[place] = 1e6;
            let edge = |row: usize| (row as f64 * PI / height as f64).cos();
            let sun = 1e6 * (edge(place / width) - edge(place / width + 1)) * PI / height as f64;

            let job = Job::default().cube(Some(side)).mips(true);
            let levels = levels(job, &picture(width, height, &sky));
            assert_eq!(levels.len(), side.ilog2() as usize + 1);
            for level in levels {
                let kept = energy(&level) / sun;
                assert!(
                    (kept - 1.0).abs() < 1e-3,
                    "{kept}: pixel {place} of {height}, side {side}"
                );
                assert!(level.iter().all(|light| (0.0..=1e6).contains(light)));
            }
        }
    }
}

#[test]
fn a_texel_is_the_mean_of_what_it_covers() {
    const SAMPLES: usize = 96;
    for (height, side) in [(8, 4), (13, 5), (70, 6), (17, 9)] {
        let sky: Vec<f32> = (0..2 * height * height).map(|i| (i * i % 17) as f32 / 16.0).collect();
        let cube =
            levels(Job::default().cube(Some(side as u32)), &picture(2 * height, height, &sky));
        assert_eq!((cube.len(), cube[0].len()), (1, 6 * side * side));
        for (index, &actual) in cube[0].iter().enumerate() {
            let (mut sum, mut weights) = (0.0, 0.0);
            for sample in 0..SAMPLES * SAMPLES {
                let at = |texel: usize, sample: usize| {
                    2.0 * (texel as f64 + (sample as f64 + 0.5) / SAMPLES as f64) / side as f64
                        - 1.0
                };
                let s = at(index % side, sample % SAMPLES);
                let t = at(index / side % side, sample / SAMPLES);
                let weight = (1.0 + s * s + t * t).powf(-1.5);
                sum += weight * f64::from(sky[pixel(direction(index / side / side, s, t), height)]);
                weights += weight;
            }
            let error = f64::from(actual) - sum / weights;
            assert!(error.abs() < 0.006, "{error} in texel {index} of side {side}, from {height}");
        }
    }
}

#[test]
fn a_cube_finer_than_its_panorama_is_smooth() {
    const HEIGHT: usize = 16;
    const SIDE: usize = 48;
    let light = |[x, y, z]: [f64; 3]| 2.0 + x + 0.5 * y - 0.7 * z;
    let sky = (0..2 * HEIGHT * HEIGHT).map(|index| {
        let angle = |pixel: usize| (pixel as f64 + 0.5) * PI / HEIGHT as f64;
        let (around, down) = (angle(index % (2 * HEIGHT)) - PI, angle(index / (2 * HEIGHT)));
        light([down.sin() * around.sin(), down.cos(), down.sin() * around.cos()]) as f32
    });
    let sky = picture(2 * HEIGHT, HEIGHT, &sky.collect::<Vec<_>>());
    let cube = levels(Job::default().cube(Some(SIDE as u32)), &sky);
    for (index, &actual) in cube[0].iter().enumerate() {
        let at = |texel: usize| (2 * (texel % SIDE) + 1) as f64 / SIDE as f64 - 1.0;
        let along = direction(index / SIDE / SIDE, at(index), at(index / SIDE));
        // Blocks would be off by up to 0.1. At the poles there is nothing to interpolate towards.
        let error = f64::from(actual) - light(along);
        assert!(error.abs() < 0.02 || along[1].abs() > 0.98, "{error} in texel {index}");
    }
}

#[test]
fn an_even_sky_stays_even_to_the_bit() {
    let colour = [0.1f32, 3.0, 70000.0, 1.0];
    let sky = picture(200, 100, &colour.repeat(200 * 100));
    for (side, expected) in [(None, 32), (Some(7), 7), (Some(100), 100)] {
        let levels = levels(Job::default().cube(side).mips(true), &sky);
        assert_eq!(levels[0].len(), 4 * 6 * expected * expected);
        assert!(levels.concat().chunks(4).all(|texel| texel == colour), "side {side:?}");
    }
}

#[test]
fn levels_are_means_by_area_in_every_shape() {
    let flat = Shape { channels: 1, ..Shape::FLAT };
    let shapes = [[7, 0, 0], [8, 4, 0], [5, 3, 0], [1, 9, 0], [6, 5, 3], [2, 2, 8]];
    for (size, layers) in shapes.into_iter().flat_map(|size| [(size, 0), (size, 3)]) {
        // The input's own second level is not used.
        let shape = Shape { size, layers, levels: 2, ..flat };
        let actual = levels(Job::default().mips(true), &build::ktx2(shape, 0, &[]));
        assert_eq!(actual.len(), size.iter().max().unwrap().ilog2() as usize + 1);
        assert_eq!(actual[0], shape.fill()[0]);

        for (level, pair) in actual.windows(2).enumerate() {
            let [from, to] =
                [level, level + 1].map(|n| size.map(|side| (side as usize >> n).max(1)));
            let place = |index: usize, [w, h, d]: [usize; 3]| {
                (index / (w * h * d), [index % w, index / w % h, index / (w * h) % d])
            };
            for (index, &actual) in pair[1].iter().enumerate() {
                let (layer, texel) = place(index, to);
                let weighted = pair[0].iter().enumerate().map(|(index, &light)| {
                    let (own_layer, own) = place(index, from);
                    let share = |axis: usize| {
                        let scale = to[axis] as f64 / from[axis] as f64;
                        let start = own[axis] as f64 * scale - texel[axis] as f64;
                        ((start + scale).min(1.0) - start.max(0.0)).max(0.0)
                    };
                    f64::from(u8::from(own_layer == layer))
                        * (share(0) * share(1) * share(2) * f64::from(light))
                });
                let error = f64::from(actual) - weighted.sum::<f64>();
                assert!(error.abs() < 1e-5, "{error}: {shape:?}, level {}, {index}", level + 1);
            }
        }
    }
}

#[test]
fn levels_come_before_the_rounding() {
    let job = Job::default().options(Options::default().overflow(Overflow::Saturate));
    let sun = picture(2, 2, &[200000.0, 0.0, 0.0, 0.0]);
    let (file, outcome) = convert(&job.mips(true).verify(true), &sun, Dds);
    assert_eq!(file[148..], halves(&[65504.0, 0.0, 0.0, 0.0, 50000.0]));
    assert_eq!((outcome.report.values, outcome.report.overflowed), (5, 1));

    // By way of f32 this would be a tie, and go to 1.
    let above_tie = 1.0 + 2f64.powi(-11) + 2f64.powi(-40);
    let doubles = npy(1, "'<f8'", "False", "(1, 2)", &above_tie.to_le_bytes().repeat(2));
    assert_eq!(convert(&Job::default().mips(true), &doubles, Dds).0[148..], [0x01, 0x3c].repeat(3));

    let small = npy(1, "'<f2'", "False", "(1, 2)", &[1, 0, 2, 0]);
    let up = Job::default().options(Options::default().rounding(Rounding::Up)).mips(true);
    let (file, outcome) = convert(&up, &small, Dds);
    assert_eq!((&file[148..], &*outcome.parts[0].dtype), (&[1, 0, 2, 0, 2, 0][..], "f16"));
}

#[test]
fn a_bad_pixel_spreads_only_to_the_texels_over_it_and_only_unasked() {
    let mut sky = vec![1.0; 32 * 16];
    (sky[8 * 32 + 16], sky[7 * 32 + 8]) = (-f32::NAN, f32::INFINITY);
    let (sky, job) = (picture(32, 16, &sky), Job::default().cube(Some(2)).mips(true));
    let bits = |level: &[f32]| level.iter().map(|light| light.to_bits()).collect::<Vec<_>>();
    let mut expected = [1f32.to_bits(); 24];
    (expected[4 * 4 + 3], expected[4 + 1]) = (0x7fc0_0000, f32::INFINITY.to_bits());
    let spreading = Options::default().nan(Nan::Preserve).overflow(Overflow::Ieee);
    assert_eq!(bits(&levels(job.clone().options(spreading), &sky)[0]), expected);

    let mended = job.options(Options::default().nan(Nan::Zero).overflow(Overflow::Clamp));
    let (file, outcome) = convert(&mended, &sky, Dds);
    let texels: Vec<f16> = bytemuck::pod_collect_to_vec(&file[148..]);
    assert!(texels.iter().all(|light| (0.9..5000.0).contains(&light.to_f32())), "{texels:?}");
    assert_eq!(outcome.report.overflowed, 0);
}

#[test]
fn the_bytes_are_the_same_on_every_device_thread_count_and_platform() {
    let sky = picture(300, 150, &ramp(300 * 150 * 3));
    let job = Job::default().cube(Some(50)).mips(true).to(Format::F32).verify(true);
    let (expected, _) = convert_on(&cpu().threads(1), &job, &sky, Dds).unwrap();
    for converter in converters() {
        assert!(convert_on(&converter.threads(5), &job, &sky, Dds).unwrap().0 == expected);
    }
    // The tests above show that such means are right. This pins their last bits.
    assert_eq!(crc32fast::hash(&expected), 0xec04_2cb6);
}

#[test]
fn six_faces_become_a_cube() {
    let folder = tempfile::tempdir().unwrap();
    let paths = [0, 1, 2, 3, 4, 5].map(|face| folder.path().join(format!("face{face}.npy")));
    let values = ramp(6 * 9);
    for (path, face) in paths.iter().zip(values.chunks(9)) {
        std::fs::write(path, picture(3, 3, face)).unwrap();
    }
    let run = |job: Job| {
        let (mut file, faces) = (Vec::new(), Input::Faces(paths.each_ref().map(|path| &**path)));
        let job = job.to(Format::F32).container(Ktx2);
        job.convert(&cpu(), faces, Output::Stream(&mut file)).map(|_| file)
    };
    let file = run(Job::default()).unwrap();
    let reader = ktx2::Reader::new(&file).unwrap();
    assert_eq!((reader.header().face_count, reader.header().layer_count), (6, 0));
    assert_eq!(reader.levels().next().unwrap().data, floats(&values));

    let array =
        build::ktx2(Shape { size: [3, 3, 0], layers: 6, channels: 1, ..Shape::FLAT }, 0, &[]);
    assert_eq!(levels(Job::default().cube(None), &array), [&values[..]]);
    for side in [2, 7] {
        let resized = levels(Job::default().cube(Some(side)), &array);
        assert_eq!(resized[0].len() as u32, 6 * side * side);
        assert!((energy(&resized[0]) / energy(&values) - 1.0).abs() < 1e-5);
    }

    for (odd, words) in
        [(picture(2, 2, &[0.0; 4]), "2 x 2"), (picture(3, 3, &[0.0; 18]), "G (f32)")]
    {
        std::fs::write(&paths[4], odd).unwrap();
        let error = run(Job::default()).unwrap_err();
        assert!(error.to_string().contains(words) && error.path() == Some(&paths[4]), "{error}");
    }
}

#[test]
fn what_cannot_be_a_cube_or_have_levels_is_refused_by_name() {
    let (cube, mips) = (Job::default().cube(None), Job::default().mips(true));
    let sky = picture(8, 4, &[0.0; 32]);
    assert_refused(&cube, &picture(6, 4, &[0.0; 24]), Ktx2, Unsupported, "6 x 4, and --cube needs");
    let array = |layers| build::ktx2(Shape { layers, ..Shape::FLAT }, 0, &[]);
    assert_refused(&cube, &array(6), Ktx2, Unsupported, "faces are 5 x 3");
    assert_refused(&cube, &array(4), Ktx2, Unsupported, "has 4 images");
    assert_refused(&cube, &sky, Exr, Usage, "--cube is for KTX2 and DDS");
    assert_refused(&mips, &sky, Exr, Usage, "--mips is for KTX2 and DDS");
    assert_refused(&Job::default().cube(Some(0)), &sky, Ktx2, Usage, "side");
    let huge = Job::default().cube(Some(1024)).max_memory(28 << 20);
    assert_refused(&huge.mips(true), &sky, Ktx2, OutOfMemory, "--max-memory");
}

#[test]
fn progress_covers_the_averaging() {
    let (sky, mut told) = (picture(512, 256, &[1.0; 512 * 256]), Vec::new());
    let job = Job::default().cube(None).mips(true).container(Dds);
    let (input, output) = (Input::Stream(&mut &sky[..]), Output::Stream(&mut std::io::sink()));
    job.convert_with_progress(&cpu(), input, output, |done, all| told.push((done, all))).unwrap();
    let (done, total) = told[told.len() - 1];
    assert!(told.is_sorted() && told.iter().all(|&(_, all)| all == total) && Some(done) == total);
    assert!(told[0].0 < sky.len() as u64 / 2);
}
