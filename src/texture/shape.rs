//! What kind of texture an image is, for the people and programs that ask.

use std::fmt;

use super::{Extent, Image};
use crate::spec::{Lighting, named_enum};

named_enum! {
    /// How the texels of a texture are arranged.
    pub enum TextureKind ("kind of texture") {
        /// One row.
        Line = "1d",
        /// Rows and columns.
        Picture = "2d",
        /// Six faces.
        Cube = "cube",
        /// Slices in depth.
        Volume = "volume",
    }
}

/// The shape of a picture or a texture. `Display` gives it in words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TextureShape {
    /// What one layer is.
    pub kind: TextureKind,
    /// The width, the height and the depth of level 0.
    pub size: [u32; 3],
    /// The layers, if it is an array. A cube is one layer.
    pub layers: Option<u32>,
    /// The mip levels.
    pub levels: u32,
    /// What the levels are prefiltered for, if a job has made them so or a KTX2 input says so.
    pub lighting: Option<Lighting>,
}

impl TextureShape {
    pub(crate) fn of(image: &Image) -> Self {
        let kind = match (image.faces, image.dimensions) {
            (6, _) => TextureKind::Cube,
            (_, 1) => TextureKind::Line,
            (_, 3) => TextureKind::Volume,
            _ => TextureKind::Picture,
        };
        let Extent { width, height, depth } = image.levels[0];
        Self {
            kind,
            size: [width, height, depth],
            layers: image.layers,
            levels: image.levels.len() as u32,
            lighting: image.meaning.lighting,
        }
    }
}

impl fmt::Display for TextureShape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = |count: u32| if count == 1 { "" } else { "s" };
        let (noun, axes) = match self.kind {
            TextureKind::Line => ("1D texture", 1),
            TextureKind::Picture => ("picture", 2),
            TextureKind::Cube => ("cube", 2),
            TextureKind::Volume => ("volume", 3),
        };
        match self.layers {
            Some(layers) => write!(f, "an array of {layers} {noun}{}", plural(layers))?,
            None => write!(f, "a {noun}")?,
        }
        let size = self.size.map(|side| side.to_string())[..axes].join(" x ");
        write!(f, " of {size}, with {} level{}", self.levels, plural(self.levels))?;
        self.lighting.map_or(Ok(()), |lighting| write!(f, ", prefiltered as {lighting}"))
    }
}
