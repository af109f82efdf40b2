//! What to make of a picture, whether it comes from memory or from a file.

use super::{Encoding, Format, Options, Packing, named_enum};
use super::{Error, Lighting, Result, Setting, Specular, message};

named_enum! {
    /// How one picture shows all directions.
    pub enum Projection ("projection") {
        /// Longitude across and latitude down, of any aspect.
        Panorama = "panorama",
        /// Six faces unfolded in a picture of 4:3 or 3:4.
        Cross = "cross",
        /// Six faces in one row or one column.
        Strip = "strip",
    }
}

/// What [`Converter::make_texture`](crate::Converter::make_texture) makes of an image. The default
/// only rounds it to f16.
///
/// The steps run in this order: `flip`, `exposure`, `clamp`, `resize` or `cube`, then `mips`, `specular` or `diffuse`,
/// then the one rounding.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct TextureOptions {
    pub(crate) options: Options,
    /// `None` leaves the choice to halfpipe.
    pub(crate) to: Option<Encoding>,
    /// The one level and the one layer to take from a file.
    pub(crate) level: Option<u32>,
    pub(crate) layer: Option<u32>,
    pub(crate) flip: bool,
    pub(crate) as_stored: bool,
    pub(crate) convert_all: bool,
    pub(crate) exposure: i32,
    pub(crate) clamp: Option<f64>,
    /// A width, and a height unless the aspect is kept.
    pub(crate) resize: Option<(u32, Option<u32>)>,
    /// `Some(None)` is a cube of the default side.
    pub(crate) cube: Option<Option<u32>>,
    pub(crate) projection: Option<Projection>,
    pub(crate) mips: bool,
    pub(crate) specular: Option<Specular>,
    pub(crate) diffuse: bool,
    pub(crate) pad_to_four: bool,
}

impl TextureOptions {
    /// Sets the rounding and the policies. [`Nan::Zero`](crate::Nan::Zero) and
    /// [`Overflow::Clamp`](crate::Overflow::Clamp) also act before any mean is taken, so that one
    /// bad pixel does not spread.
    pub fn options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// Sets the format of the results, which keep the image's channels.
    pub fn to(self, format: Format) -> Self {
        self.encoding(format.into())
    }

    /// Packs red, green and blue together, in place of [`to`](Self::to). The image has three
    /// channels, or four, of which the last is left out.
    pub fn pack(self, packing: Packing) -> Self {
        self.encoding(packing.into())
    }

    pub(crate) fn encoding(self, encoding: Encoding) -> Self {
        Self { to: Some(encoding), ..self }
    }

    /// Turns each picture upside down, before anything else is made of it.
    pub fn flip(self, flip: bool) -> Self {
        Self { flip, ..self }
    }

    /// Multiplies the colour, and not the alpha, by 2^`stops`. That is exact.
    pub fn exposure(self, stops: i32) -> Self {
        Self { exposure: stops, ..self }
    }

    /// After the exposure, lowers every value of the colour that is above `max` to `max`.
    pub fn clamp(self, max: f64) -> Self {
        Self { clamp: Some(max), ..self }
    }

    /// Also rounds the data that rounding would ruin, such as heights that f16 would terrace. Without
    /// this, such a texture is made of f32, or is refused if its format was set.
    pub fn convert_all(self, convert_all: bool) -> Self {
        Self { convert_all, ..self }
    }

    /// Gives each picture this size. An axis that shrinks takes the mean by area, and one that grows
    /// is linear between the centres of pixels.
    pub fn resize(self, width: u32, height: u32) -> Self {
        Self { resize: Some((width, Some(height))), ..self }
    }

    /// Makes a cube of a 2:1 panorama, or takes each six square layers for the faces of one. A texel
    /// is the mean of the solid angle that it covers. The default `side` is the faces' own, or the
    /// power of two at or below a quarter of the panorama's width.
    pub fn cube(self, side: Option<u32>) -> Self {
        Self { cube: Some(side), ..self }
    }

    /// Says how the input of [`cube`](Self::cube) is laid out, where its shape does not.
    pub fn projection(self, projection: Projection) -> Self {
        Self { projection: Some(projection), ..self }
    }

    /// Makes every smaller level. A texel is the mean of what it covers in the unrounded level
    /// above, so each level has the same energy.
    pub fn mips(self, mips: bool) -> Self {
        Self { mips, ..self }
    }

    /// Makes a [`cube`](Self::cube) whose smaller levels are prefiltered for rough surfaces, as
    /// `engine` expects. Its side is a power of two from 16 to 2,048, and 256 by default.
    ///
    /// Negative values count as 0, and alpha becomes 1.
    pub fn specular(self, engine: Specular) -> Self {
        Self { specular: Some(engine), ..self.cube(self.cube.flatten()) }
    }

    /// Makes a [`cube`](Self::cube) of one level that holds the irradiance over π. Its side is at
    /// most 2,048, and 32 by default. Values are treated as for [`specular`](Self::specular).
    pub fn diffuse(self, diffuse: bool) -> Self {
        Self { diffuse, cube: self.cube.or(diffuse.then_some(None)), ..self }
    }

    /// The setting that makes all levels anew from level 0, if there is one.
    pub(crate) fn maker_of_levels(&self) -> Option<Setting> {
        let settings = [
            (self.specular.is_some(), Setting::Specular),
            (self.diffuse, Setting::Diffuse),
            (self.mips, Setting::Mips),
        ];
        settings.into_iter().find_map(|(is_set, setting)| is_set.then_some(setting))
    }

    /// The lighting that is wanted, unless two settings each ask for other levels.
    pub(crate) fn lighting(&self) -> Result<Option<Lighting>> {
        let (first, second) = match (self.specular, self.diffuse, self.mips) {
            (None, false, _) => return Ok(None),
            (Some(engine), false, false) => return Ok(Some(Lighting::Specular(engine))),
            (None, true, false) => return Ok(Some(Lighting::Diffuse)),
            (Some(_), true, _) => (Setting::Specular, Setting::Diffuse),
            (Some(_), false, true) => (Setting::Specular, Setting::Mips),
            (None, true, true) => (Setting::Diffuse, Setting::Mips),
        };
        let why = message!(first, " and ", second, " make different textures: choose one for each");
        Err(Error::usage(why))
    }

    /// Gives three channels an alpha of 1, since GPUs have no texture of three floats. It does not
    /// change what is packed, or has another number of channels.
    pub fn pad_to_four(self) -> Self {
        Self { pad_to_four: true, ..self }
    }

    pub(crate) fn packing(&self) -> Option<Packing> {
        self.to?.packing()
    }

    /// The encoding of the results, which is `format` unless they are packed.
    pub(crate) fn encoding_or(&self, format: Format) -> Encoding {
        self.packing().map_or(format.into(), Packing::encoding)
    }

    /// Whether the exposure or the clamp changes the colour.
    pub(crate) fn adjusts_colour(&self) -> bool {
        self.exposure != 0 || self.clamp.is_some()
    }

    /// Whether any step takes means of pixels.
    pub(crate) fn averages(&self) -> bool {
        self.resize.is_some() || self.cube.is_some() || self.mips
    }
}
