//! Surveys the values of a picture before they are rounded, to tell later what the rounding did.

use super::simd::InstructionSet;
use crate::parallel;
use crate::spec::harm::Survey;
use crate::spec::{Counting, Format, Options, Recipe};

/// The values in a task. It is fixed, so that no thread count changes the sums.
const TASK: usize = 1 << 16;

/// The values that are widened at a time, and those that are summed side by side.
const PIECE: usize = 1 << 10;
const LANES: usize = 8;

/// Surveys `values` for a target whose largest value is `limit`. Those equal to `no_data` take no part.
pub(crate) fn survey(
    values: &[u8],
    format: Format,
    limit: f64,
    no_data: Option<f64>,
    threads: usize,
) -> Survey {
    let (widen, no_data) =
        (Recipe::new(format, Format::F64, &Options::default()), no_data.unwrap_or(f64::NAN));
    let surveys = parallel::map(threads, values.chunks(TASK * format.size()), |values| {
        let (mut total, mut doubles) = (Survey::default(), [0.0; PIECE]);
        for piece in values.chunks(PIECE * format.size()) {
            let (filled, rest) = doubles.split_at_mut(piece.len() / format.size());
            super::convert(&widen, piece, bytemuck::cast_slice_mut(filled), Counting::Off, 1);
            rest.fill(f64::NAN);
            total += InstructionSet::best().run_floats(
                #[inline(always)]
                || survey_piece(&doubles, limit, no_data),
            );
        }
        total
    });
    let mut total = Survey::default();
    surveys.into_iter().for_each(|survey| total += survey);
    total
}

/// Each result has an array of its own, and every choice is a select, so that the loop is vectorised.
#[inline(always)]
fn survey_piece(values: &[f64; PIECE], limit: f64, no_data: f64) -> Survey {
    let (mut least, mut greatest) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]);
    let [mut magnitude, mut negative, mut excess, mut fractions] = [[0.0; LANES]; 4];
    for lanes in values.as_chunks::<LANES>().0 {
        for (lane, &value) in lanes.iter().enumerate() {
            let counts = (value.abs() < f64::INFINITY) & (value != no_data);
            least[lane] = if counts & (value < least[lane]) { value } else { least[lane] };
            greatest[lane] = if counts & (value > greatest[lane]) { value } else { greatest[lane] };
            let value = if counts { value } else { 0.0 };
            magnitude[lane] += value.abs();
            negative[lane] += if value < 0.0 { -value } else { 0.0 };
            excess[lane] += if value.abs() > limit { value.abs() - limit } else { 0.0 };
            fractions[lane] += (value - value.trunc()).abs();
        }
    }
    Survey {
        least: least.into_iter().fold(f64::INFINITY, f64::min),
        greatest: greatest.into_iter().fold(f64::NEG_INFINITY, f64::max),
        has_fractions: fractions != [0.0; LANES],
        magnitude: magnitude.iter().sum(),
        negative: negative.iter().sum(),
        excess: excess.iter().sum(),
        is_inexact: false,
    }
}
