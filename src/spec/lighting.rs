//! What prefiltered lighting means: the levels that an engine expects, and the lobe of each.
//!
//! For the direction n through a texel's centre, a level holds this mean over every texel of the
//! sky, whose direction is l, solid angle Ω and value L:
//!
//! ```text
//! Σ L Ω w / Σ Ω w        w = max(c, 0) / (1 + α² + (α² − 1) c)²        c = n · l
//! ```

use std::fmt;

use super::{Error, Result, Setting, named_enum};

/// The largest side of a sky or of a prefiltered cube. A sky's tree then just fits the 128 MiB that
/// any GPU can bind.
pub(crate) const MOST_SIDE: usize = 2048;

named_enum! {
    /// The engine that reads a specular cube. Each expects its own roughness in each level.
    #[derive(Default)]
    pub enum Specular ("engine") {
        /// Roughness rises evenly from 0 to 1, down to 8 x 8: glTF's viewers, and Bevy.
        #[default]
        Gltf = "gltf" | "bevy",
        /// three.js: down to 8 x 8, with more levels for smooth surfaces.
        Three = "three",
        /// Babylon.js: down to 1 x 1.
        Babylon = "babylon",
    }
}

/// Which light a prefiltered cube holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Lighting {
    /// Level 0 is the sky itself, and the others are blurred by ever wider GGX lobes.
    Specular(Specular),
    /// One level of irradiance over π, which is the GGX lobe of roughness 1.
    Diffuse,
}

/// One level that is blurred.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Lobe {
    /// The side of the level's faces.
    pub side: usize,
    /// GGX's α, which is the square of the roughness.
    pub alpha: f64,
}

impl Lighting {
    /// The mip levels of a cube of this `side`.
    pub fn levels(self, side: u32) -> u32 {
        self.roughness(side).len() as u32
    }

    /// The roughness of each level of a cube of this `side`, which is the square root of GGX's α.
    pub fn roughness(self, side: u32) -> Vec<f64> {
        let mirror = (self != Self::Diffuse).then_some(0.0);
        let blurred = self.lobes(side as usize).into_iter().map(|lobe| lobe.alpha.sqrt());
        mirror.into_iter().chain(blurred).collect()
    }

    /// The setting that asks for it.
    pub(crate) fn setting(self) -> Setting {
        if self == Self::Diffuse { Setting::Diffuse } else { Setting::Specular }
    }

    /// Checks that a cube of this `side` can hold this lighting.
    pub(crate) fn check_side(self, side: usize) -> Result<()> {
        let (fits, sides) = match self {
            Self::Specular(_) => (side >= 16 && side.is_power_of_two(), "a power of two from 16"),
            Self::Diffuse => (side >= 1, "from 1"),
        };
        if fits && side <= MOST_SIDE {
            return Ok(());
        }
        let kind = self.setting().name();
        Err(Error::usage(format!(
            "the side of a {kind} cube is {sides} to {MOST_SIDE}, not {side}"
        )))
    }

    /// The blurred levels of a cube of this `side`: all but level 0 if it is specular.
    pub(crate) fn lobes(self, side: usize) -> Vec<Lobe> {
        let Self::Specular(engine) = self else { return vec![Lobe { side, alpha: 1.0 }] };
        let smallest_side = if engine == Specular::Babylon { 1 } else { 8 };
        let last = (side / smallest_side).max(1).ilog2();
        let lobe = |level: u32| {
            let share = f64::from(level) / f64::from(last);
            let square = |roughness: f64| roughness * roughness;
            let alpha = match engine {
                Specular::Gltf => square(share),
                Specular::Three => square(1.0 - (1.0 - share).sqrt()),
                Specular::Babylon => (libm::exp2(1.25 * f64::from(level)) / side as f64).min(1.0),
            };
            Lobe { side: side >> level, alpha }
        };
        (1..=last).map(lobe).collect()
    }
}

/// `diffuse`, or `specular` and the engine: what a KTX2 file's key and the command's JSON say.
impl fmt::Display for Lighting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Specular(engine) => write!(f, "specular {engine}"),
            Self::Diffuse => f.write_str("diffuse"),
        }
    }
}
