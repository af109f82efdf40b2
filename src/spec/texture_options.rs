//! What to make of pixels in host memory.

use super::{Encoding, Format, Options, Packing};

/// What [`Converter::make_texture`](crate::Converter::make_texture) makes of an image. The default
/// only rounds it to f16.
///
/// The steps run in this order: `resize` or `cube`, then `mips`, then the one rounding.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct TextureOptions {
    pub(crate) options: Options,
    to: Option<Format>,
    pub(crate) packing: Option<Packing>,
    pub(crate) resize: Option<[u32; 2]>,
    /// `Some(None)` is a cube of the default side.
    pub(crate) cube: Option<Option<u32>>,
    pub(crate) mips: bool,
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
        Self { to: Some(format), packing: None, ..self }
    }

    /// Packs red, green and blue together, in place of [`to`](Self::to). The image has three
    /// channels, or four, of which the last is left out.
    pub fn pack(self, packing: Packing) -> Self {
        Self { packing: Some(packing), ..self }
    }

    /// Gives each picture this size. An axis that shrinks takes the mean by area, and one that grows
    /// is linear between the centres of pixels.
    pub fn resize(self, width: u32, height: u32) -> Self {
        Self { resize: Some([width, height]), ..self }
    }

    /// Makes a cube of a 2:1 panorama, or takes each six square layers for the faces of one. A texel
    /// is the mean of the solid angle that it covers. The default `side` is the faces' own, or the
    /// power of two at or below a quarter of the panorama's width.
    pub fn cube(self, side: Option<u32>) -> Self {
        Self { cube: Some(side), ..self }
    }

    /// Makes every smaller level. A texel is the mean of what it covers in the unrounded level
    /// above, so each level has the same energy.
    pub fn mips(self, mips: bool) -> Self {
        Self { mips, ..self }
    }

    /// Gives three channels an alpha of 1, since GPUs have no texture of three floats. It does not
    /// change what is packed, or has another number of channels.
    pub fn pad_to_four(self) -> Self {
        Self { pad_to_four: true, ..self }
    }

    /// The format of results that are not packed.
    pub(crate) fn format(&self) -> Format {
        self.to.unwrap_or(Format::F16)
    }

    pub(crate) fn encoding(&self) -> Encoding {
        self.packing.map_or(self.format().into(), Packing::encoding)
    }
}
