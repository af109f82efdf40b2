//! The file formats, their extensions, and what each can hold.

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
        /// TIFF of floats: `.tiff` or `.tif`.
        Tiff = "tiff" | "tif",
        /// A `.cube` colour table, which is read and not written.
        Cube = "cube",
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
        let raw =
            extension.eq_ignore_ascii_case("bin") || Format::from_extension(extension).is_some();
        if raw { Some(Self::Raw) } else { extension.parse().ok() }
    }

    pub(super) fn of_path(path: &Path) -> Option<Self> {
        Self::from_extension(path.extension()?.to_str()?)
    }

    /// What this file format can hold.
    pub(super) fn capacity(self) -> Capacity {
        let array = Capacity { formats: &[F16, F32, F64], depth: true, ..Capacity::default() };
        let picture = Capacity { formats: &[F16, F32], image: true, ..Capacity::default() };
        let texture =
            Capacity { packed: true, texture: true, levels: true, depth: true, ..picture };
        match self {
            Self::Raw => Capacity { formats: Format::ALL, packed: true, ..array },
            Self::Npy => array,
            Self::Safetensors => Capacity { formats: Format::ALL, mixed_types: true, ..array },
            Self::Npz => Capacity { mixed_types: true, ..array },
            Self::Exr => Capacity { mixed_types: true, levels: true, ..picture },
            Self::Ktx2 | Self::Dds => texture,
            Self::Hdr | Self::Cube => Capacity { formats: &[], ..picture },
            Self::Tiff => Capacity { formats: &[F16, F32, F64], ..picture },
            Self::Pfm => Capacity { formats: &[F32], ..picture },
        }
    }

    /// Whether halfpipe writes this format. It reads them all.
    pub fn is_written(self) -> bool {
        !self.capacity().formats.is_empty()
    }
}

/// What a file format can hold, as halfpipe writes it.
#[derive(Clone, Copy, Default)]
pub(super) struct Capacity {
    /// The formats of plain values. The list is empty for a file format that is not written.
    pub formats: &'static [Format],
    /// Whether the file format holds images, rather than arrays.
    pub image: bool,
    /// Whether the file format holds named tensors or channels, each with a type of its own.
    pub mixed_types: bool,
    /// Whether the file format holds packed and block-compressed colour.
    pub packed: bool,
    /// Whether the file format holds array layers and cube faces.
    pub texture: bool,
    pub levels: bool,
    /// Whether the file format holds the slices of a 3D texture.
    pub depth: bool,
}

impl Format {
    /// The format that a raw file's extension names, in any letter case: a format's
    /// [`name`](Self::name), or `r32`, which terrain tools give their height maps of f32.
    pub fn from_extension(extension: &str) -> Option<Self> {
        let named = Self::ALL.iter().find(|format| format.name().eq_ignore_ascii_case(extension));
        named.copied().or(extension.eq_ignore_ascii_case("r32").then_some(F32))
    }
}

/// The format that a raw file's extension names.
pub(super) fn format_of_path(path: &Path) -> Option<Format> {
    Format::from_extension(path.extension()?.to_str()?)
}
