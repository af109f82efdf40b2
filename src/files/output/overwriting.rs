//! Refuses a job that would destroy a file which the user did not mean it to replace.

use std::path::{Path, PathBuf};

use super::{follow_links, is_descriptor};
use crate::spec::{Error, Result, Setting, message};

/// Refuses a job that would write one of its inputs, or one file twice. Each output comes with its
/// role, such as "preview".
pub(in crate::files) fn refuse_clashes(inputs: &[&Path], outputs: &[(&str, &Path)]) -> Result<()> {
    let mut taken: Vec<(&str, &Path)> = inputs.iter().map(|&input| ("input", input)).collect();
    for &(role, path) in outputs {
        if let Some((other, _)) = taken.iter().find(|(_, other)| same_file(other, path)) {
            let message = format!("the {role} is the {other}: give it another name");
            return Err(Error::usage(message).in_file(path));
        }
        taken.push((role, path));
    }
    Ok(())
}

/// Refuses to replace a read-only file. The rename that puts an output in place would not.
pub(in crate::files) fn refuse_read_only(output: &Path) -> Result<()> {
    if replaced_by(output).is_some_and(|older| older.permissions().readonly()) {
        let message = message!("is read-only: to replace it, pass ", Setting::Force);
        return Err(Error::usage(message).in_file(output));
    }
    Ok(())
}

/// Refuses to replace a file that has an input's folder and extension. When a shell expands
/// `convert *.exr`, the output is forgotten and the last source takes its place.
pub(in crate::files) fn refuse_forgotten_output(inputs: &[&Path], output: &Path) -> Result<()> {
    let folder_and_extension = |path: &Path| {
        let folder = std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?;
        Some((folder, path.extension().map(|extension| extension.to_ascii_lowercase())))
    };
    let place = replaced_by(output).and_then(|_| folder_and_extension(output));
    if place.is_some() && inputs.iter().any(|input| folder_and_extension(input) == place) {
        return Err(Error::usage(message!(
            "exists, and has the input's folder and extension, so it may be a source whose place \
             the output has taken by mistake: name the output last, or pass ",
            Setting::Force,
            " to replace it"
        ))
        .in_file(output));
    }
    Ok(())
}

/// The plain file that writing to `output` would replace.
fn replaced_by(output: &Path) -> Option<std::fs::Metadata> {
    let place = follow_links(output).ok().filter(|place| !is_descriptor(place))?;
    place.metadata().ok().filter(std::fs::Metadata::is_file)
}

/// Whether two paths name one plain file, now or once it has been written. Opening a named pipe to
/// find out would block.
fn same_file(a: &Path, b: &Path) -> bool {
    if a.is_file() && b.is_file() {
        return same_file::is_same_file(a, b).unwrap_or(false);
    }
    let place = |path: &Path| -> Option<PathBuf> {
        let path = follow_links(path).ok().filter(|path| !path.exists())?;
        Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?))
    };
    place(a).is_some_and(|a| Some(a) == place(b))
}
