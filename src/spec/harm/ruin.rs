//! Tells whether rounding has ruined a tensor or a channel.

use super::{Role, Rounded, shortest, with_commas};
use crate::spec::{Encoding, Format, Subnormals, TextureOptions};

/// Heights look terraced if their range spans fewer steps of their format than this.
const FEWEST_STEPS: f64 = 256.0;

/// The share of a part's magnitude that may be lost as negative values.
const MOST_NEGATIVE: f64 = 0.01;

/// A way in which rounding makes a part useless.
#[derive(Clone, Copy, Debug)]
pub(super) enum Ruin {
    /// Finite values are too large.
    Overflows,
    /// All values lie below the smallest normal one.
    Vanishes,
    /// The values lie so close together that only this many different ones remain.
    Terraces(f64),
    /// The values are whole numbers, such as IDs, and some change.
    ChangesWholeNumbers,
    /// This share of the magnitude is negative, and the format has no sign.
    LosesNegatives(f64),
}

/// The smallest normal value. Packed colour and BC6H have the exponents of f16.
pub(super) fn smallest_normal(encoding: Encoding) -> f64 {
    let format = encoding.format().unwrap_or(Format::F16);
    format.magnitude_as_f64(1 << format.fraction_bits())
}

impl Ruin {
    /// How `part` was ruined. Returns `None` if it is unharmed, or if `wanted` accepts the harm.
    /// One dim channel does not ruin colour, so `is_dark` says whether its red, green and blue all
    /// lie below the normal values.
    pub fn of(part: &Rounded, is_dark: bool, wanted: &TextureOptions) -> Option<Self> {
        let Rounded { report, role, to, .. } = *part;
        if wanted.convert_all || part.from.map(Encoding::from) == Some(to) {
            return None;
        }
        let overflows = match role {
            Role::Colour => report.overflowed > report.values / 2,
            Role::Data | Role::Weights => report.overflowed > 0,
        };
        if overflows && wanted.options.chosen_overflow().is_none() {
            return Some(Self::Overflows);
        }
        if let Some(survey) = part.survey.filter(|_| to.format().is_none())
            && survey.negative > MOST_NEGATIVE * survey.magnitude
        {
            return Some(Self::LosesNegatives(survey.negative / survey.magnitude));
        }
        let is_inexact = part.survey.map_or(report.inexact > 0, |survey| survey.is_inexact);
        let can_vanish = role == Role::Data || role == Role::Colour && is_dark;
        if !can_vanish || !is_inexact || report.overflowed > 0 {
            return None;
        }
        if part.largest() < smallest_normal(to) {
            return (wanted.options.subnormals == Subnormals::Keep).then_some(Self::Vanishes);
        }
        // Whoever names a format for a picture has chosen its precision.
        let (survey, to) = part.survey.zip(to.format()).filter(|_| wanted.to.is_none())?;
        let step = libm::scalbn(1.0, libm::ilogb(part.largest()) - to.fraction_bits() as i32);
        let steps = (survey.greatest - survey.least) / step;
        match survey.has_fractions {
            false => Some(Self::ChangesWholeNumbers),
            true if part.largest() > 1.0 && steps > 0.0 && steps < FEWEST_STEPS => {
                Some(Self::Terraces(steps.floor() + 1.0))
            }
            true => None,
        }
    }

    /// What it does to `part`, in words that follow the part's name.
    pub fn describe(self, part: &Rounded) -> String {
        let (to, largest) = (part.to, shortest(part.largest()));
        match self {
            Self::Overflows => {
                let [count, values] = [part.report.overflowed, part.report.values].map(with_commas);
                format!(
                    "{count} of its {values} values are too large for {to} (largest: {largest})"
                )
            }
            Self::Vanishes => format!("all its values are too small for {to} (largest: {largest})"),
            Self::Terraces(count) => {
                format!("its values lie so close together that {to} leaves about {count} terraces")
            }
            Self::ChangesWholeNumbers => {
                format!("it holds whole numbers, such as IDs, and {to} changes some")
            }
            Self::LosesNegatives(share) => format!(
                "{:.0}% of its magnitude is negative, as in a normal map, and {to} has no sign",
                100.0 * share
            ),
        }
    }
}
