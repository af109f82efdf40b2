//! Outputs that are written under a temporary name, and that a signal must not leave behind.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::access;
use crate::parallel::lock;

/// The temporary files of this process that have a name.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Deletes every unfinished output, and runs `exit` before another can start or be put in place.
pub fn abandon_outputs(exit: impl FnOnce()) {
    let mut unfinished = lock(&UNFINISHED);
    unfinished.drain(..).for_each(|path| delete(&path));
    exit();
}

/// If that fails, there is nothing more to try.
fn delete(path: &Path) {
    let _ = fs::remove_file(path);
}

/// An entry of `UNFINISHED`, and the place that it is for. Dropping it deletes it.
pub(super) struct Pending {
    temporary: PathBuf,
    place: PathBuf,
}

impl Pending {
    /// A file beside `place`, which nobody can read who cannot read an older one there.
    pub fn file(place: PathBuf) -> io::Result<(File, Self)> {
        let folder = place.parent().unwrap_or(Path::new("")).to_owned();
        let older = place.clone();
        Self::create(&folder, place, |path| access::create_like(path, &older))
    }

    fn create<T>(
        folder: &Path,
        place: PathBuf,
        make: impl FnMut(&Path) -> io::Result<T>,
    ) -> io::Result<(T, Self)> {
        let mut unfinished = lock(&UNFINISHED);
        let mut names = tempfile::Builder::new();
        names.prefix(".halfpipe-").suffix(".tmp").disable_cleanup(true);
        let (made, path) = names.make_in(folder, make)?.into_parts();
        unfinished.push(path.to_path_buf());
        Ok((made, Self { temporary: path.to_path_buf(), place }))
    }

    pub fn put_in_place(self) -> io::Result<()> {
        self.end(|| fs::rename(&self.temporary, &self.place))
    }

    /// Runs `end` while the list is locked, and takes the entry out if that succeeds.
    fn end(&self, end: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let mut unfinished = lock(&UNFINISHED);
        let index = unfinished.iter().position(|path| *path == self.temporary);
        let index = index.ok_or(io::ErrorKind::Interrupted)?;
        end().map(|()| drop(unfinished.swap_remove(index)))
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        let _ = self.end(|| {
            delete(&self.temporary);
            Ok(())
        });
    }
}
