//! The one way in which a picture or a texture is made, from a file or from memory.
//!
//! A [`RowSource`] describes its images and gives their rows on demand. Each of the [`steps`] wraps
//! one source in another. At the end, [`Bands`] rounds and encodes whichever rows the writer asks for,
//! so that no more of a picture is in memory than the steps need.
// Only files have several images, display windows and metadata, or ask for drawings.
#![cfg_attr(not(feature = "files"), allow(dead_code, unused_imports))]

pub(crate) mod channels;
mod context;
mod decode;
mod draw;
mod encode;
mod host;
mod image;
mod meaning;
mod output;
mod primaries;
mod shape;
mod source;
pub(crate) mod steps;

pub use context::Step;
pub use encode::Compression;
pub use host::HostTexture;

pub(crate) use crate::converter::interleave::{deinterleave, flip_rows, interleave};
pub(crate) use context::Context;
pub(crate) use draw::Drawing;
pub(crate) use encode::Bands;
pub(crate) use image::{Channel, Extent, FACE_NAMES, Image, RGBA, Sample, Surface, Window};
pub(crate) use meaning::{Alpha, Fact, Meaning, Orientation};
pub(crate) use output::{Origin, OutputImage};
pub(crate) use primaries::Primaries;
pub use shape::{TextureKind, TextureShape};
use source::CountedRows;
pub(crate) use source::{Interleaved, Pixels, RowRequest, RowSource, Rows};
