//! Colour primaries, which OpenEXR and Radiance give as numbers and KTX2 by name.

use ktx2::ColorPrimaries;

/// The x and y of red, green, blue and white.
pub(super) type Chromaticities = [f32; 8];

const NAMED: [(ColorPrimaries, Chromaticities); 9] = [
    (ColorPrimaries::BT709, [0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329]),
    (ColorPrimaries::BT601EBU, [0.64, 0.33, 0.29, 0.6, 0.15, 0.06, 0.3127, 0.329]),
    (ColorPrimaries::BT601SMPTE, [0.63, 0.34, 0.31, 0.595, 0.155, 0.07, 0.3127, 0.329]),
    (ColorPrimaries::BT2020, [0.708, 0.292, 0.17, 0.797, 0.131, 0.046, 0.3127, 0.329]),
    (ColorPrimaries::CIEXYZ, [1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0 / 3.0, 1.0 / 3.0]),
    (ColorPrimaries::ACES, [0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, 0.32168, 0.33767]),
    (ColorPrimaries::ACESCC, [0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.32168, 0.33767]),
    (ColorPrimaries::DISPLAYP3, [0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329]),
    (ColorPrimaries::AdobeRGB, [0.64, 0.33, 0.21, 0.71, 0.15, 0.06, 0.3127, 0.329]),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Primaries {
    /// `None` is KTX2's "unspecified".
    Named(Option<ColorPrimaries>),
    Measured(Chromaticities),
}

/// The primaries that all these formats assume where a file gives none.
impl Default for Primaries {
    fn default() -> Self {
        Self::Named(Some(ColorPrimaries::BT709))
    }
}

impl Primaries {
    pub fn name(self) -> Option<ColorPrimaries> {
        let near = |a: &Chromaticities, b: Chromaticities| {
            a.iter().zip(b).all(|(a, b)| (a - b).abs() < 0.002)
        };
        match self {
            Self::Named(name) => name,
            Self::Measured(measured) => {
                NAMED.iter().find(|(_, known)| near(known, measured)).map(|&(name, _)| name)
            }
        }
    }

    pub fn chromaticities(self) -> Option<Chromaticities> {
        match self {
            Self::Named(name) => {
                NAMED.iter().find(|(known, _)| Some(*known) == name).map(|known| known.1)
            }
            Self::Measured(measured) => Some(measured),
        }
    }

    /// Whether they can be left out of a file without loss.
    pub fn are_default(self) -> bool {
        self == Self::Named(None) || self.name() == Some(ColorPrimaries::BT709)
    }
}
