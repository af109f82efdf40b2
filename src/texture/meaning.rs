//! What an image's values mean, as its reader found it stated.

use super::Primaries;
use crate::spec::Lighting;

/// How a file says that its alpha is to be taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Alpha {
    /// The file leaves the meaning of alpha to convention.
    Unstated,
    Straight,
    Premultiplied,
    /// Alpha is 1, whatever is stored.
    Opaque,
    /// The fourth channel is data, and not transparency.
    Data,
}

#[derive(Clone, Debug)]
pub(crate) struct Meaning {
    pub primaries: Primaries,
    /// A pixel's width over its height.
    pub pixel_aspect: f32,
    pub alpha: Alpha,
    /// Whether the file says that the picture is a latitude-longitude panorama.
    pub is_panorama: bool,
    /// The lighting that the levels of a cube are prefiltered for.
    pub lighting: Option<Lighting>,
    /// Whether the image is a table of colours, whose first and last entries lie on the ends of its
    /// domain.
    pub is_colour_table: bool,
    /// The value that stands for a missing one, as the channels hold it. It can be NaN.
    pub no_data: Option<f64>,
    /// Metadata that only the input's own format has.
    pub others: Vec<Fact>,
}

/// What a file without any such metadata is taken to mean.
impl Default for Meaning {
    fn default() -> Self {
        let (primaries, alpha) = (Primaries::default(), Alpha::Unstated);
        Self {
            primaries,
            pixel_aspect: 1.0,
            alpha,
            is_panorama: false,
            lighting: None,
            is_colour_table: false,
            no_data: None,
            others: Vec::new(),
        }
    }
}

/// One piece of metadata that differs from the default, so that losing it matters.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Fact {
    Primaries(Primaries),
    PixelAspect(f32),
    Alpha(Alpha),
    /// OpenEXR's name for a colour space that primaries do not describe.
    ColourSpace(String),
    /// The picture is the six faces of a cube, one below the other, as OpenEXR stores them.
    CubeStrip,
    /// KTX2's name for a transfer function that is not linear.
    Transfer(String),
    /// A TIFF's ICC profile that primaries do not describe, and the reason: "is not linear".
    Profile(&'static str),
    /// KTX2's letters for where red, green, blue and alpha come from.
    Swizzle(String),
    /// How the stored pixels must be turned to be seen upright.
    Orientation(Orientation),
    /// The line of a colour table that gives it a domain or range other than 0 to 1.
    Domain(String),
    /// Any other key of KTX2.
    Key(String),
    /// Radiance's record of what was done to the values.
    Exposure(f32),
    ColourCorrection,
    Gamma(f32),
    /// A tag of TIFF, which no output keeps.
    TiffTag(String),
    /// PFM's factor.
    Scale(f64),
}

/// A change of axes. The rows and columns change places first, and then the mirrors apply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Orientation {
    pub transposed: bool,
    /// Across, down, and in depth.
    pub mirrored: [bool; 3],
}

impl Orientation {
    pub const UPSIDE_DOWN: Self = Self { transposed: false, mirrored: [false, true, false] };

    /// The orientation that has this code, from 1 to 8, in TIFF and Exif.
    pub fn of_tiff(code: u16) -> Self {
        let mirrored = [matches!(code, 2 | 3 | 6 | 7), matches!(code, 3 | 4 | 7 | 8), false];
        Self { transposed: matches!(code, 5..=8), mirrored }
    }

    /// The fact to state, unless the pixels are upright as they are.
    pub fn fact(self) -> Option<Fact> {
        (self != Self::default()).then_some(Fact::Orientation(self))
    }
}

impl Meaning {
    /// Sets the aspect, unless it is so extreme that OpenEXR would refuse it.
    pub fn set_pixel_aspect(&mut self, aspect: f32) {
        if (1e-6..=1e6).contains(&aspect) {
            self.pixel_aspect = aspect;
        }
    }

    /// Lists what differs from the defaults. The alpha mode counts only if the image is
    /// `translucent`, which means that its alpha is not 1 everywhere.
    pub fn facts(&self, translucent: bool) -> Vec<Fact> {
        let stated = [
            (!self.primaries.are_default(), Fact::Primaries(self.primaries)),
            ((self.pixel_aspect - 1.0).abs() > 1e-4, Fact::PixelAspect(self.pixel_aspect)),
            (translucent && self.alpha != Alpha::Unstated, Fact::Alpha(self.alpha)),
        ];
        let stated = stated.into_iter().filter_map(|(says, fact)| says.then_some(fact));
        stated.chain(self.others.iter().cloned()).collect()
    }
}
