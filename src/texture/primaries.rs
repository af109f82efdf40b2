//! Colour primaries, which OpenEXR and Radiance give as numbers and KTX2 by name.

/// The x and y of red, green, blue and white.
pub(crate) type Chromaticities = [f32; 8];

/// The number that the Khronos Data Format gives Rec. 709's primaries.
const REC_709: u8 = 1;

/// Known primaries by their Khronos numbers: Rec. 709, Rec. 601 (EBU and SMPTE), Rec. 2020, CIE
/// XYZ, ACES, ACEScc, Display P3 and Adobe RGB.
const NAMED: [(u8, Chromaticities); 9] = [
    (REC_709, [0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329]),
    (2, [0.64, 0.33, 0.29, 0.6, 0.15, 0.06, 0.3127, 0.329]),
    (3, [0.63, 0.34, 0.31, 0.595, 0.155, 0.07, 0.3127, 0.329]),
    (4, [0.708, 0.292, 0.17, 0.797, 0.131, 0.046, 0.3127, 0.329]),
    (5, [1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0 / 3.0, 1.0 / 3.0]),
    (6, [0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, 0.32168, 0.33767]),
    (7, [0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.32168, 0.33767]),
    (10, [0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329]),
    (11, [0.64, 0.33, 0.21, 0.71, 0.15, 0.06, 0.3127, 0.329]),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Primaries {
    /// Primaries by their Khronos number. `None` is KTX2's "unspecified".
    Named(Option<u8>),
    Measured(Chromaticities),
}

/// The primaries that all these formats assume where a file gives none.
impl Default for Primaries {
    fn default() -> Self {
        Self::Named(Some(REC_709))
    }
}

fn near(a: &Chromaticities, b: Chromaticities) -> bool {
    a.iter().zip(b).all(|(a, b)| (a - b).abs() < 0.002)
}

impl Primaries {
    pub fn name(self) -> Option<u8> {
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

    /// Whether these are Radiance's own primaries, which are so near to Rec. 709's that engines
    /// ignore the difference.
    pub fn are_radiances(self) -> bool {
        const RADIANCE: Chromaticities = [0.64, 0.33, 0.29, 0.6, 0.15, 0.06, 1.0 / 3.0, 1.0 / 3.0];
        matches!(self, Self::Measured(measured) if near(&RADIANCE, measured))
    }

    /// Whether the primaries can be left out of a file without loss.
    pub fn are_default(self) -> bool {
        self == Self::Named(None) || self.name() == Some(REC_709)
    }
}
