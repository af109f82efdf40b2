//! The file formats, their extensions, and the floats that each can hold.

use std::path::Path;

use crate::spec::Format::{F16, F32, F64};
use crate::spec::{Format, named_enum};

named_enum! {
    /// A file format. Its name is its usual extension.
    pub enum Container ("file format") {
        /// Little-endian values and nothing else: `.raw`, `.bin`, `.r32`, or a format's name.
        Raw = "raw",
        /// Named tensors.
        Safetensors = "safetensors",
        /// One NumPy array.
        Npy = "npy",
        /// An archive of NumPy arrays.
        Npz = "npz",
        /// OpenEXR.
        Exr = "exr",
        /// A Khronos texture.
        Ktx2 = "ktx2",
        /// A DirectDraw Surface texture.
        Dds = "dds",
        /// Radiance RGBE, which is read and not written.
        Hdr = "hdr",
        /// Portable float map.
        Pfm = "pfm",
    }
}

impl Container {
    /// The format that an extension names, in any letter case.
    ///
    /// ```
    /// use halfpipe::files::Container;
    ///
    /// assert_eq!(Container::from_extension("EXR"), Some(Container::Exr));
    /// assert_eq!(Container::from_extension("bf16"), Some(Container::Raw));
    /// ```
    pub fn from_extension(extension: &str) -> Option<Self> {
        let raw = extension.eq_ignore_ascii_case("bin") || format_of_extension(extension).is_some();
        if raw { Some(Self::Raw) } else { extension.parse().ok() }
    }

    pub(super) fn of_path(path: &Path) -> Option<Self> {
        Self::from_extension(path.extension()?.to_str()?)
    }

    /// The formats that it can be written with.
    pub(super) fn holds(self) -> &'static [Format] {
        match self {
            Self::Raw | Self::Safetensors => Format::ALL,
            Self::Npy | Self::Npz => &[F16, F32, F64],
            Self::Exr | Self::Ktx2 | Self::Dds => &[F16, F32],
            Self::Pfm => &[F32],
            Self::Hdr => &[],
        }
    }

    pub(super) fn is_image(self) -> bool {
        !matches!(self, Self::Raw | Self::Safetensors | Self::Npy | Self::Npz)
    }

    /// Whether its writer goes back to fill in offsets.
    pub(super) fn seeks(self) -> bool {
        matches!(self, Self::Npz | Self::Exr | Self::Ktx2)
    }
}

/// The format that a raw file's extension names.
pub(super) fn format_of_path(path: &Path) -> Option<Format> {
    format_of_extension(path.extension()?.to_str()?)
}

/// A format's name, or what terrain tools call their height maps of f32.
pub fn format_of_extension(extension: &str) -> Option<Format> {
    extension.parse().ok().or(extension.eq_ignore_ascii_case("r32").then_some(F32))
}
