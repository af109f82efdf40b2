//! Every level is within its bound of the exact sum.

use halfpipe::{
    ErrorKind, Format, HostImage, HostTexture, Nan, NoticeKind, Options, Overflow, Specular,
    TextureOptions,
};

use super::{Sky, diffuse, direction, dot, level, specular};
use crate::support::{cpu, in_parallel};

/// The sides and the α of the blurred levels, as the engines define them.
fn lobes(engine: Specular, side: usize) -> Vec<(usize, f64)> {
    let last = side.ilog2() - if engine == Specular::Babylon { 0 } else { 3 };
    let alpha = |level: f64| match engine {
        Specular::Three => (1.0 - (1.0 - level / f64::from(last)).sqrt()).powi(2),
        Specular::Babylon => (2f64.powf(level / 0.8) / side as f64).min(1.0),
        _ => (level / f64::from(last)).powi(2),
    };
    (1..=last).map(|level| (side >> level, alpha(level.into()))).collect()
}

/// Each texel of a sky as its direction, one over that direction's length, its solid angle and its
/// colour.
struct Oracle(Vec<([f64; 3], f64, f64, [f64; 3])>);

impl Oracle {
    fn new(Sky { side, texels }: &Sky) -> Self {
        let edge = |at: usize| 2.0 * at as f64 / *side as f64 - 1.0;
        let area = |x, y| (edge(x) * edge(y)).atan2(edge(x).hypot(edge(y)).hypot(1.0));
        let texel = |(index, colour): (usize, &[f32; 3])| {
            let (x, y, towards) = (index % side, index / side % side, direction(*side, index));
            let solid_angle = area(x, y) - area(x + 1, y) - area(x, y + 1) + area(x + 1, y + 1);
            (towards, dot(towards, towards).sqrt().recip(), solid_angle, colour.map(f64::from))
        };
        Self(texels.iter().enumerate().map(texel).collect())
    }

    fn sum(&self, normal: [f64; 3], alpha: f64) -> [f64; 3] {
        let (mut light, mut weights, scale) = ([0.0; 3], 0.0, dot(normal, normal).sqrt().recip());
        for &(towards, own_scale, solid_angle, colour) in &self.0 {
            let c = dot(normal, towards) * scale * own_scale;
            if c > 0.0 {
                let q = 1.0 + alpha * alpha + (alpha * alpha - 1.0) * c;
                let weight = solid_angle * c / (q * q);
                light = [0, 1, 2].map(|at| light[at] + weight * colour[at]);
                weights += weight;
            }
        }
        light.map(|light| light / weights)
    }

    /// Checks at most `most` texels of each of the last levels of `texture`, spread evenly, and those
    /// beside the brightest.
    fn check(&self, texture: &HostTexture, lobes: &[(usize, f64)], most: usize, name: &str) {
        for (index, &(side, alpha)) in (texture.levels.len() - lobes.len()..).zip(lobes) {
            let texels = level::<3>(texture, index);
            assert_eq!(texels.len(), 6 * side * side, "{name}");
            let error = |at: usize| {
                let exact = self.sum(direction(side, at), alpha);
                let differences = [0, 1, 2].map(|it| (f64::from(texels[at][it]) - exact[it]).abs());
                differences.iter().sum::<f64>() / exact.iter().sum::<f64>().max(f64::MIN_POSITIVE)
            };
            let spread = (0..texels.len().min(most)).map(|at| at * 1_000_003 % texels.len());
            let errors: Vec<f64> = spread.map(error).collect();
            let rms = (errors.iter().map(|it| it * it).sum::<f64>() / errors.len() as f64).sqrt();
            let peak = (0..texels.len()).max_by_key(|&at| texels[at][0].to_bits()).unwrap();
            let near_peak = (peak.saturating_sub(2)..texels.len().min(peak + 3)).map(error);
            let largest = near_peak.chain(errors).fold(0.0, f64::max);
            assert!(rms <= 0.01 && largest <= 0.05, "{name}, α = {alpha}: {rms}, {largest}");
        }
    }
}

/// Skies that are hard for a hierarchy.
fn hard_skies(side: usize) -> Vec<(&'static str, Sky)> {
    let mut lamps = Sky::drawn(side, |_| [0.01; 3]);
    let mut random = fastrand::Rng::with_seed(1);
    for lamp in 0..100 {
        lamps.texels[random.usize(..6 * side * side)][lamp % 3] = 10f32.powi(lamp as i32 % 6);
    }
    let mut alone = Sky::drawn(side, |_| [0.0; 3]);
    alone.texels[side * side + 5] = [1.0, 2.0, 3.0];
    vec![
        ("a sun inside a face", Sky::day(side).with_sun([2, side / 3, side / 5])),
        ("a sun at an edge", Sky::day(side).with_sun([4, side - 1, side / 2])),
        ("a sun in a corner", Sky::day(side).with_sun([1, 0, 0])),
        ("one texel in the dark", alone),
        ("black ground", Sky::drawn(side, |[_, y, _]| [f32::from(y > 0.0); 3])),
        ("coloured lamps", lamps),
    ]
}

fn check_hard_skies(side: usize, most: usize) {
    in_parallel(&hard_skies(side), |(name, sky)| {
        let oracle = Oracle::new(sky);
        for &engine in Specular::ALL {
            let texture = sky.made(&cpu(), specular(engine, side));
            assert!(level::<3>(&texture, 0) == sky.texels, "{name}");
            assert_eq!(texture.levels.len(), lobes(engine, side).len() + 1);
            oracle.check(&texture, &lobes(engine, side), most, &format!("{name}, {engine}"));
        }
        if side <= 256 {
            oracle.check(&sky.made(&cpu(), diffuse(12)), &[(12, 1.0)], most, name);
        }
    });
}

#[test]
fn every_level_of_a_hard_sky_is_within_the_bound() {
    check_hard_skies(32, usize::MAX);
}

#[test]
fn sweeps_every_level_of_a_large_hard_sky_is_within_the_bound() {
    check_hard_skies(256, 400);
}

#[test]
fn a_diffuse_cube_sums_small_faces_of_any_side_as_they_are() {
    for side in [1, 2, 3, 7, 33] {
        let sky = Sky::day(side).with_sun([5, side / 2, 0]);
        let texture = sky.made(&cpu(), diffuse(5));
        Oracle::new(&sky).check(&texture, &[(5, 1.0)], usize::MAX, &format!("side {side}"));
    }
}

#[test]
fn a_flat_sky_stays_flat_and_black_stays_black() {
    for colour in [[0.0; 3], [0.3, 1.0, 2.5], [1e-30, 0.0, 3e-30], [f32::MAX; 3]] {
        let sky = Sky::drawn(32, |_| colour);
        for wanted in [specular(Specular::Babylon, 32), diffuse(3)] {
            let texture = sky.made(&cpu(), wanted);
            for texel in (0..texture.levels.len()).flat_map(|index| level::<3>(&texture, index)) {
                let is_near = |at: usize| (texel[at] - colour[at]).abs() <= 0.001 * colour[at];
                assert!((0..3).all(is_near), "{texel:?} of {colour:?}");
            }
        }
    }
}

#[test]
fn a_panorama_is_summed_as_a_cube_of_256() {
    let pixels: Vec<f32> = (0..64 * 32 * 3).map(|at| (at % 97) as f32).collect();
    let (image, floats) =
        (HostImage::new(&pixels, 64, 32, 3), TextureOptions::default().to(Format::F32));
    let made = |wanted: TextureOptions| cpu().make_texture(image, &wanted).unwrap();
    let (irradiance, cube) = (made(floats.diffuse(true)), made(floats.cube(Some(256))));
    assert_eq!((irradiance.width, irradiance.layers, irradiance.levels.len()), (32, 6, 1));
    let faces = Sky { side: 256, texels: level(&cube, 0) };
    assert!(faces.made(&cpu(), diffuse(32)).bytes == irradiance.bytes);
    let smooth = made(specular(Specular::Gltf, 16));
    assert!(level::<3>(&smooth, 0) == level::<3>(&made(floats.cube(Some(16))), 0));
}

#[test]
fn negatives_count_as_zero_and_what_is_not_finite_is_refused_or_replaced() {
    let with = |value: f32| {
        let mut sky = Sky::day(20);
        sky.texels[77][1] = value;
        sky
    };
    let wanted = specular(Specular::Gltf, 16).to(Format::F16);
    let (zero, negative) = (with(0.0).made(&cpu(), wanted), with(-1e4).made(&cpu(), wanted));
    assert!(negative.bytes == zero.bytes && zero.notices.is_empty());
    assert!(negative.notices[0].to_string().contains("negative"), "{:?}", negative.notices);

    let replacing = wanted.options(Options::default().nan(Nan::Zero).overflow(Overflow::Clamp));
    for (value, stand_in) in [(f32::NAN, 0.0), (f32::INFINITY, 65504.0), (f32::NEG_INFINITY, 0.0)] {
        assert!(cpu().make_texture(with(value).image(), &wanted).is_err(), "{value}");
        let replaced = with(value).made(&cpu(), replacing);
        assert!(replaced.bytes == with(stand_in).made(&cpu(), replacing).bytes, "{value}");
    }
}

#[test]
fn alpha_is_dropped_and_grey_and_doubles_are_taken() {
    let (sky, wanted) = (Sky::day(16), specular(Specular::Three, 16));
    let expected = level::<3>(&sky.made(&cpu(), wanted), 1);
    let made = |image: HostImage<'_>| cpu().make_texture(image.layers(6), &wanted).unwrap();

    let rgba: Vec<f32> = sky.texels.iter().flat_map(|&[r, g, b]| [r, g, b, 0.5]).collect();
    let texture = made(HostImage::new(&rgba, 16, 16, 4));
    assert_eq!(texture.notices[0].kind(), NoticeKind::LeftOut);
    assert!(level::<4>(&texture, 0).iter().all(|texel| texel[3] == 1.0));
    assert!(
        level::<4>(&texture, 1).into_iter().eq(expected.iter().map(|&[r, g, b]| [r, g, b, 1.0]))
    );

    let doubles: Vec<f64> = sky.texels.as_flattened().iter().map(|&it| it.into()).collect();
    assert!(level::<3>(&made(HostImage::new(&doubles, 16, 16, 3)), 1) == expected);

    let grey: Vec<f32> = sky.texels.iter().map(|texel| texel[0]).collect();
    let as_colour = Sky { side: 16, texels: grey.iter().map(|&value| [value; 3]).collect() };
    let expected = level::<3>(&as_colour.made(&cpu(), wanted), 1).into_iter().map(|it| [it[0]]);
    assert!(level::<1>(&made(HostImage::new(&grey, 16, 16, 1)), 1).into_iter().eq(expected));
}

#[test]
fn each_cube_of_an_array_is_lit_by_itself() {
    let (skies, wanted) =
        ([Sky::day(16), Sky::day(16).with_sun([0, 3, 4])], specular(Specular::Babylon, 16));
    let both = [&skies[0].texels[..], &skies[1].texels].concat();
    let image = HostImage::new(both.as_flattened(), 16, 16, 3).layers(12);
    let (array, cubes) =
        (cpu().make_texture(image, &wanted).unwrap(), skies.map(|it| it.made(&cpu(), wanted)));
    for index in 0..5 {
        assert!(
            level::<3>(&array, index) == cubes.each_ref().map(|it| level::<3>(it, index)).concat()
        );
    }
}

#[test]
fn settings_that_do_not_fit_are_refused() {
    let sky = Sky::day(4);
    for (wanted, words) in [
        (specular(Specular::Gltf, 8), "power of two from 16 to 2048, not 8"),
        (specular(Specular::Gltf, 48), "not 48"),
        (specular(Specular::Gltf, 4096), "not 4096"),
        (diffuse(0), "not 0"),
        (diffuse(8).mips(true), "--mips"),
        (specular(Specular::Gltf, 16).diffuse(true), "--diffuse"),
    ] {
        let error = cpu().make_texture(sky.image(), &wanted).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Usage, "{error}");
        assert!(error.to_string().contains(words), "{error}");
    }
}
