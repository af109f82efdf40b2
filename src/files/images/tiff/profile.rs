//! The colour space of an ICC profile, which is how photo editors state it in a TIFF.

use moxcms::{ColorProfile, DataColorSpace, ToneReprCurve, Vector3d, XyY, adaption_matrix_d};

use crate::files::input::guard_decoder;
use crate::texture::{Fact, Primaries};

/// The x and y of the whites that the named primaries have: D65, and that of ACES.
const USUAL_WHITES: [[f64; 2]; 2] = [[0.3127, 0.329], [0.32168, 0.33767]];

/// The primaries of a profile whose values are linear. Any other profile gives a fact that only a
/// TIFF can carry.
pub(super) fn primaries(bytes: &[u8]) -> Result<Primaries, Fact> {
    let Ok(Ok(profile)) = guard_decoder(|| ColorProfile::new_from_slice(bytes)) else {
        return Err(Fact::Profile("is damaged"));
    };
    let is_grey = profile.color_space == DataColorSpace::Gray;
    let curves = match is_grey {
        true => [&profile.gray_trc; 3],
        false => [&profile.red_trc, &profile.green_trc, &profile.blue_trc],
    };
    if !curves.iter().all(|curve| curve.as_ref().is_some_and(is_linear)) {
        return Err(Fact::Profile("is not linear"));
    }
    if is_grey {
        return Ok(Primaries::default());
    }
    // Many profiles do not record their own white, so the usual ones are tried too.
    let own = under_white(&profile, own_white(&profile));
    let usual = USUAL_WHITES.map(|white| under_white(&profile, white));
    match usual.into_iter().chain([own]).find_map(Primaries::name) {
        Some(name) => Ok(Primaries::Named(Some(name))),
        None if own.chromaticities().is_some_and(|all| all.iter().all(|it| it.is_finite())) => {
            Ok(own)
        }
        None => Err(Fact::Profile("has no primaries")),
    }
}

fn is_linear(curve: &ToneReprCurve) -> bool {
    curve.make_linear_evaluator().is_ok_and(|curve| {
        [0.1, 0.25, 0.5, 0.75].iter().all(|&x| (curve.evaluate_value(x) - x).abs() < 0.002)
    })
}

fn chromaticity([x, y, z]: [f64; 3]) -> [f64; 2] {
    [x / (x + y + z), y / (x + y + z)]
}

/// The white of the colour space. A profile stores every colour as it would look under D50, and
/// either the matrix that took it there or, in older versions, the white itself.
fn own_white(profile: &ColorProfile) -> [f64; 2] {
    let xyz = |white: moxcms::Xyzd| [white.x, white.y, white.z];
    chromaticity(match profile.chromatic_adaptation {
        Some(to_d50) => to_d50.inverse().mul_vector(Vector3d { v: xyz(profile.white_point) }).v,
        None => xyz(profile.media_white_point.unwrap_or(profile.white_point)),
    })
}

/// The primaries that the profile's red, green and blue have if its white is `white`.
fn under_white(profile: &ColorProfile, white @ [x, y]: [f64; 2]) -> Primaries {
    let from_d50 = adaption_matrix_d(profile.white_point.to_xyz(), XyY::new(x, y, 1.0).to_xyz());
    let [red, green, blue] = from_d50.mat_mul(profile.colorant_matrix()).transpose().v;
    let points = [chromaticity(red), chromaticity(green), chromaticity(blue), white];
    Primaries::Measured(std::array::from_fn(|at| points[at / 2][at % 2] as f32))
}
