//! The filter beside exact means in f64, whose weights are found here in another way.

use halfpipe::{Format, HostImage, Nan, Options, Overflow, Rounding, f16};

use super::{Size, floats, image, mips, pictures, plain, spreading};
use crate::support::cpu;

/// A stretch of an axis from 0 to 1 that lies in one texel of the source, and its weight.
type Stretch = (usize, [f64; 2], f64);

/// What a texel of the target covers along one axis.
fn covered(texel: u32, from: u32, to: u32, linear: bool) -> Vec<Stretch> {
    let edge = |index: u32, count: u32| f64::from(index) / f64::from(count);
    let stretch = |source: u32| {
        let start = edge(source, from).max(edge(texel, to));
        let end = edge(source + 1, from).min(edge(texel + 1, to));
        let centre = edge((2 * texel + 1) * from, 2 * to) - 0.5;
        let tent = 1.0 - (centre.clamp(0.0, f64::from(from - 1)) - f64::from(source)).abs();
        (source as usize, [start, end], if linear && to > from { tent } else { end - start })
    };
    (0..from).map(stretch).filter(|stretch| stretch.2 > 0.0).collect()
}

/// The closed form of a rectangle's solid angle on a face.
fn solid_angle([left, right]: [f64; 2], [top, bottom]: [f64; 2]) -> f64 {
    let corner = |x: f64, y: f64| {
        let (s, t) = (2.0 * x - 1.0, 2.0 * y - 1.0);
        (s * t / (1.0 + s * s + t * t).sqrt()).atan()
    };
    corner(right, bottom) - corner(left, bottom) - corner(right, top) + corner(left, top)
}

/// The means of layers of one channel.
fn exact(values: &[f64], from: Size, to: Size, cube: bool) -> Vec<f64> {
    let [across, down, deep] = [0, 1, 2].map(|axis| {
        (0..to[axis]).map(|texel| covered(texel, from[axis], to[axis], !cube)).collect::<Vec<_>>()
    });
    let [width, height, depth] = from.map(|side| side as usize);
    let mut means = Vec::new();
    for layer in values.chunks(width * height * depth) {
        for (slices, rows) in deep.iter().flat_map(|z| down.iter().map(move |y| (z, y))) {
            for columns in &across {
                let (mut sum, mut weights) = (0.0, 0.0);
                for (z, y) in slices.iter().flat_map(|z| rows.iter().map(move |y| (z, y))) {
                    for x in columns {
                        let weight = if cube { solid_angle(x.1, y.1) } else { x.2 * y.2 * z.2 };
                        sum += weight * layer[(z.0 * height + y.0) * width + x.0];
                        weights += weight;
                    }
                }
                means.push(sum / weights);
            }
        }
    }
    means
}

/// Checks the documented bound for each of `results`, which are the chain through `sizes`.
#[track_caller]
fn assert_near_exact(name: &str, values: &[f32], sizes: &[Size], results: &[Vec<f32>], cube: bool) {
    let mut means: Vec<f64> = values.iter().map(|&value| value.into()).collect();
    let mut magnitudes: Vec<f64> = means.iter().map(|value| value.abs()).collect();
    assert_eq!(results.len(), sizes.len() - 1);
    for (pair, result) in sizes.windows(2).zip(results) {
        [means, magnitudes] = [&means, &magnitudes].map(|it| exact(it, pair[0], pair[1], cube));
        assert_eq!(result.len(), means.len());
        for (index, ((&actual, mean), magnitude)) in
            result.iter().zip(&means).zip(&magnitudes).enumerate()
        {
            let bound = (magnitude * 2f64.powi(-21)).max(f32::from_bits(1).into());
            let right = match mean.is_finite() {
                true => (f64::from(actual) - mean).abs() <= bound,
                false if mean.is_nan() => actual.to_bits() == 0x7fc0_0000,
                false => f64::from(actual) == *mean,
            };
            assert!(right, "{name}, {pair:?}, texel {index}: {actual:e}, not {mean:e}");
        }
    }
}

#[test]
fn every_level_is_near_the_exact_mean_of_level_0() {
    let flat = [[64, 32, 1], [63, 45, 1], [1, 255, 1], [1001, 2, 1], [7, 6, 13], [2, 1, 9]];
    let cubes = [[2, 2, 1], [3, 3, 1], [31, 31, 1], [48, 48, 1]];
    for (size, cube) in
        flat.map(|size| (size, false)).into_iter().chain(cubes.map(|size| (size, true)))
    {
        let (layers, wanted) = if cube { (6, mips().cube(None)) } else { (2, mips()) };
        let count = size.iter().max().unwrap_or(&1u32).ilog2() + 1;
        let sizes: Vec<Size> = (0..count).map(|n| size.map(|side| (side >> n).max(1))).collect();
        for (name, values) in pictures(size.iter().product::<u32>() * layers) {
            let levels = floats(image(&values, size, layers), wanted);
            assert_eq!(
                bytemuck::cast_slice::<_, u32>(&levels[0]),
                bytemuck::cast_slice::<_, u32>(&values)
            );
            assert_near_exact(name, &values, &sizes, &levels[1..], cube);
        }
    }
}

#[test]
fn resizing_takes_the_mean_by_area_or_is_linear() {
    let cases = [
        ([40, 24, 1], [10, 6], false),
        ([37, 23, 1], [36, 5], false),
        ([5, 3, 2], [15, 8], false),
        ([1, 1, 1], [4, 3], false),
        // These take several passes.
        ([2003, 3, 1], [3, 7], false),
        ([70, 131, 1], [1, 1], false),
        ([50, 50, 1], [3, 3], true),
        ([4, 4, 1], [9, 9], true),
    ];
    for (from, [width, height], cube) in cases {
        let (layers, wanted) = match cube {
            true => (6, plain().cube(Some(width))),
            false => (1, plain().resize(width, height)),
        };
        for (name, values) in pictures(from.iter().product::<u32>() * layers) {
            let result = floats(image(&values, from, layers), wanted);
            assert_near_exact(name, &values, &[from, [width, height, from[2]]], &result, cube);
        }
    }
}

#[test]
fn a_picture_of_many_steps_has_no_seam() {
    for size in [[515, 643, 1], [181, 183, 13]] {
        let [(name, values), ..] = pictures(size.iter().product());
        let texture = cpu()
            .threads(1)
            .make_texture(image(&values, size, 1), &mips().to(Format::F32))
            .unwrap();
        let level =
            |n: usize| bytemuck::pod_collect_to_vec(&texture.bytes[texture.levels[n].clone()]);
        let sizes = [0, 1, 2].map(|n| size.map(|side| (side >> n).max(1)));
        assert_near_exact(name, &values, &sizes, &[level(1), level(2)], false);
    }
}

#[test]
fn a_flat_region_stays_flat_to_the_bit() {
    let floats = [1.0, 0.1, -0.0, f32::MAX, f32::from_bits(1), f32::NEG_INFINITY];
    let doubles = [1.0, 0.1, -0.0, -f64::MAX, f64::from_bits(3), 1.0 + f64::EPSILON];
    let texels: [(Format, &[u8]); 2] = [
        (Format::F32, bytemuck::cast_slice(&floats)),
        (Format::F64, bytemuck::cast_slice(&doubles)),
    ];
    let down = mips().options(spreading().rounding(Rounding::Down));
    for (format, texel) in texels {
        let bytes = texel.repeat(23 * 23 * 6);
        let image = HostImage::from_bytes(&bytes, format, 23, 23, 6).layers(6);
        for wanted in [down, down.cube(None), down.cube(Some(29)), down.resize(2, 71)] {
            let texture = cpu().make_texture(image, &wanted.to(format)).unwrap();
            assert!(
                texture.bytes.chunks(texel.len()).all(|it| it == texel),
                "{format}, {wanted:?}"
            );
        }
    }
}

/// Each mean lies just above a tie between two halves, and by way of f32 it would land on the tie.
#[test]
fn a_level_is_rounded_once() {
    let (tie, step) = (1.0 + 2f32.powi(-11), 2f32.powi(-10));
    let cases = [
        ([tie, tie, tie, tie.next_up()], 1.0 + step),
        ([4.0, 2.0 * step, 0.0, 1e-30], 1.0 + step),
        ([4.0, 2.0 * step, 0.0, -1e-30], 1.0),
    ];
    for (values, expected) in cases {
        for wanted in [mips(), plain().resize(1, 1)].map(|it| it.to(Format::F16)) {
            let bytes = cpu().make_texture(image(&values, [2, 2, 1], 1), &wanted).unwrap().bytes;
            assert_eq!(
                bytes[bytes.len() - 2..],
                f16::from_f32(expected).to_le_bytes(),
                "{values:?}"
            );
        }
    }
    // Into f32, the one rounding is the caller's.
    for (rounding, expected) in [(Rounding::NearestEven, 1.0), (Rounding::Up, 1f32.next_up())] {
        let wanted = mips().options(spreading().rounding(rounding));
        assert_eq!(
            floats(image(&[1.0, 1.0, 1.0, 1f32.next_up()], [2, 2, 1], 1), wanted)[1],
            [expected]
        );
    }
}

#[test]
fn means_of_f64_keep_its_precision() {
    let mut random = fastrand::Rng::with_seed(64);
    let values: Vec<f64> = (0..35 * 22).map(|_| 1e300 * (1.0 + random.f64())).collect();
    for [width, height] in [[17, 11], [35, 5], [70, 44]] {
        let wanted = plain().resize(width, height).to(Format::F64);
        let bytes = cpu().make_texture(HostImage::new(&values, 35, 22, 1), &wanted).unwrap().bytes;
        let expected = exact(&values, [35, 22, 1], [width, height, 1], false);
        for (actual, mean) in bytemuck::pod_collect_to_vec::<_, f64>(&bytes).iter().zip(expected) {
            assert!(
                (actual / mean - 1.0).abs() < 1e-14,
                "{width} x {height}: {actual:e}, not {mean:e}"
            );
        }
    }
}

#[test]
fn the_policies_act_before_the_means() {
    let values = [f32::NAN, 8.0, f32::NEG_INFINITY, 65504.0 + 16.0];
    let options = Options::default().nan(Nan::Zero).overflow(Overflow::Clamp);
    let texture =
        cpu().make_texture(image(&values, [2, 2, 1], 1), &mips().options(options)).unwrap();
    // The infinity stands for the least half, so the mean is (0 + 8 + 16) / 4.
    assert_eq!(texture.bytes[8..], f16::from_f32(6.0).to_le_bytes());
}
