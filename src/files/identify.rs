//! Says what a file or a folder is, without converting it.

use std::path::Path;

use walkdir::WalkDir;

use super::container::format_of_path;
use super::sniff::{by_content, first_member, unrecognised};
use super::{Container, Input, foreign, images};
use crate::spec::{Error, Result, Setting, message};

impl Container {
    /// The format of the file at `path`: by its first bytes, or raw if its extension names a
    /// [`Format`](crate::Format). The error says what else the file is, such as a TIFF of integers,
    /// or what is needed to read it.
    ///
    /// ```
    /// use halfpipe::files::Container;
    ///
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("download");
    /// std::fs::write(&path, b"Pf\n1 1\n-1.0\n\0\0\0\0")?;
    /// assert_eq!(Container::identify(&path)?, Container::Pfm);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn identify(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let identify = || {
            // Opening a named pipe would block, and reading it would take bytes from its reader.
            if !path.metadata()?.is_file() {
                return Err(Error::unsupported("is not a plain file"));
            }
            let opened = Input::Path(path).open()?;
            let (head, length) = (&opened.head, opened.length());
            let is_raw = format_of_path(path).is_some() && foreign::certainly(path, head).is_none();
            let is_table = Self::of_path(path) == Some(Self::Cube);
            let container = by_content(path, head, length, false)
                // Any ZIP archive starts as a .npz does.
                .filter(|&found| found != Self::Npz || is_npz(path, head))
                .or(is_raw.then_some(Self::Raw))
                .or(is_table.then_some(Self::Cube))
                .ok_or_else(|| unrecognised(path, head, length))?;
            if container == Self::Tiff {
                images::check_holds_floats(&opened.into_source()?)?;
            }
            Ok(container)
        };
        identify().map_err(|error| error.in_file(path))
    }
}

/// Whether a ZIP archive is named as NumPy's are, or its first member is an array.
fn is_npz(path: &Path, head: &[u8]) -> bool {
    Container::of_path(path) == Some(Container::Npz)
        || first_member(head).is_some_and(|name| name.ends_with(b".npy"))
}

/// The error for a folder that holds no safetensors file. It advises a batch only if a batch would
/// find something to convert.
pub(super) fn not_a_model(root: &Path) -> Error {
    const ZARR_FILES: [&str; 3] = [".zarray", ".zgroup", "zarr.json"];
    let files = || {
        let found = WalkDir::new(root).follow_links(true).sort_by_file_name().into_iter().flatten();
        found.filter(|found| found.file_type().is_file()).map(walkdir::DirEntry::into_path)
    };
    let is_weights = |path: &Path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        matches!(
            foreign::by_extension(path),
            Some(foreign::PYTORCH | foreign::MODEL | foreign::ONNX)
        ) || name.contains("model") && (name.ends_with(".bin") || name.ends_with(".h5"))
    };
    let no_model = "is a folder, and no model, since it holds no .safetensors file";
    let message = if ZARR_FILES.iter().any(|name| root.join(name).exists()) {
        message!(
            "is a Zarr store, which halfpipe does not read: \
                  load it with zarr, and save its arrays with numpy.savez"
        )
    } else if let Some(weights) = files().find(|path| is_weights(path)) {
        let weights = weights.strip_prefix(root).unwrap_or(&weights).display();
        message!(
            "is a model whose weights, such as {weights}, are not safetensors: load it, and \
                  save it as safetensors, as save_pretrained does for PyTorch's pickles"
        )
    } else if files().any(|path| Container::identify(&path).is_ok()) {
        message!("{no_model}: to convert the files in it, pass ", Setting::OutDir)
    } else {
        let reason = |path: &Path| Container::identify(path).err().map(Error::into_message);
        let first = files().find_map(|path| {
            let name = path.strip_prefix(root).unwrap_or(&path).display();
            Some(message!(": ", name.to_string(), " ", reason(&path)?))
        });
        message!("{no_model}, nor any other that halfpipe reads", first.unwrap_or_default())
    };
    Error::unsupported(message)
}
