//! Borrowed pixels in host memory.

use super::{Element, Error, Format, Result};

/// The longest side of an image, and the most layers of a texture.
pub(crate) const MAX_SIDE: u32 = 1 << 20;

/// Borrowed pixels of any float format. The channels of a pixel lie side by side, the top row comes
/// first, and nothing lies between rows, slices or layers.
///
/// [`Converter::make_texture`](crate::Converter::make_texture) has an example, and checks that the
/// slice has the length that the sizes give.
#[derive(Clone, Copy)]
#[must_use]
pub struct HostImage<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) format: Format,
    pub(crate) channels: u32,
    pub(crate) width: u32,
    pub(crate) height: u32,
    pub(crate) depth: u32,
    pub(crate) layers: u32,
}

impl<'a> HostImage<'a> {
    /// One 2D picture. The type of `values` gives its format.
    pub fn new<T: Element>(values: &'a [T], width: u32, height: u32, channels: u32) -> Self {
        Self::from_bytes(bytemuck::cast_slice(values), T::FORMAT, width, height, channels)
    }

    /// One 2D picture of little-endian values, which need no alignment.
    pub fn from_bytes(
        bytes: &'a [u8],
        format: Format,
        width: u32,
        height: u32,
        channels: u32,
    ) -> Self {
        Self { bytes, format, channels, width, height, depth: 1, layers: 1 }
    }

    /// Makes the image a volume of this many slices.
    pub fn depth(self, depth: u32) -> Self {
        Self { depth, ..self }
    }

    /// Makes the image an array of this many layers. A cube has six: +X, −X, +Y, −Y, +Z and −Z.
    pub fn layers(self, layers: u32) -> Self {
        Self { layers, ..self }
    }

    /// Checks that the sizes are allowed, and that the slice has their length.
    pub(crate) fn check(&self) -> Result<()> {
        let counts = [self.width, self.height, self.depth, self.layers, self.channels];
        if !counts.iter().all(|count| (1..=MAX_SIDE).contains(count)) {
            return Err(Error::usage(format!(
                "{self:?} is not allowed: each count is 1 to {MAX_SIDE}"
            )));
        }
        let values: u128 = counts.into_iter().map(u128::from).product();
        let (needed, given) = (values * self.format.size() as u128, self.bytes.len());
        if needed != given as u128 {
            return Err(Error::usage(format!("{self:?} needs {needed} bytes, and has {given}")));
        }
        Ok(())
    }
}

impl std::fmt::Debug for HostImage<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("HostImage")
            .field("format", &self.format)
            .field("width", &self.width)
            .field("height", &self.height)
            .field("depth", &self.depth)
            .field("layers", &self.layers)
            .field("channels", &self.channels)
            .finish()
    }
}
