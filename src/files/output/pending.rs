//! Outputs that are written under a temporary name, and that a signal must not leave behind.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::access::{self, Readers};
use crate::parallel::lock;

/// The temporary files and folders of this process that have a name.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Deletes every unfinished output, and runs `exit` before another can start or be put in place.
#[cfg(feature = "cli")]
pub fn abandon_outputs(exit: impl FnOnce()) {
    let mut unfinished = lock(&UNFINISHED);
    unfinished.drain(..).for_each(|path| delete(&path));
    exit();
}

const PREFIX: &str = ".halfpipe-";
const SUFFIX: &str = ".tmp";

/// The entry with which a job claims an existing folder while it moves its files in.
const CLAIM: &str = ".halfpipe-claim";

/// The entries that make `folder` not empty. A file system's `lost+found` does not count, and
/// neither does a temporary file of ours, which a killed run leaves behind.
pub(super) fn entries_in_the_way(folder: &Path) -> io::Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in folder.read_dir()? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        let is_ours = name.starts_with(PREFIX) && name.ends_with(SUFFIX);
        names.extend((!is_ours && name != "lost+found").then_some(name));
    }
    names.sort();
    Ok(names)
}

/// Deletes a file or a folder. A failure is ignored, because there is nothing more to try.
fn delete(path: &Path) {
    let _ = fs::remove_file(path).or_else(|_| fs::remove_dir_all(path));
}

/// A temporary file or folder in `UNFINISHED`, and the path that it is to be moved to. Dropping
/// this value deletes the file or folder.
pub(super) struct Pending {
    temporary: PathBuf,
    place: PathBuf,
}

impl Pending {
    /// Makes a file beside `place`. Only `readers` may read it, and only if they can read an older
    /// file at `place`.
    pub fn file(place: PathBuf, readers: &Readers) -> io::Result<(File, Self)> {
        let folder = place.parent().unwrap_or(Path::new("")).to_owned();
        let older = place.clone();
        Self::create(&folder, place, |path| readers.create_file(path, &older))
    }

    /// Makes a folder for `place`, which is either new, or an empty folder whose owner and mode are
    /// to stay.
    pub fn folder(place: PathBuf, readers: &Readers) -> io::Result<Self> {
        let parent = place.parent().unwrap_or(&place).to_owned();
        if !place.is_dir() {
            fs::create_dir_all(&parent)?;
            return Ok(Self::create(&parent, place, |path| readers.create_folder(path))?.1);
        }
        // The folder is made inside `place`, so that its files get the group and the rights that
        // `place` would give them. It then waits outside, unless `place` is a mounted volume.
        let ((), mut pending) = Self::create(&place.clone(), place, access::create_private_folder)?;
        let outside = parent.join(pending.temporary.file_name().unwrap_or_default());
        let mut unfinished = lock(&UNFINISHED);
        if let Some(entry) = unfinished.iter_mut().find(|path| **path == pending.temporary)
            && fs::rename(&*entry, &outside).is_ok()
        {
            (*entry, pending.temporary) = (outside.clone(), outside);
        }
        drop(unfinished);
        Ok(pending)
    }

    pub fn path(&self) -> &Path {
        &self.temporary
    }

    /// Whether something already exists at the final path.
    pub fn replaces(&self) -> bool {
        self.place.exists()
    }

    /// Makes an entry inside this folder, but not while a signal is deleting the folder.
    pub fn add(
        &self,
        relative: &Path,
        make: impl FnOnce(&Path) -> io::Result<()>,
    ) -> io::Result<()> {
        let _unfinished = lock(&UNFINISHED);
        make(&self.temporary.join(relative))
    }

    fn create<T>(
        folder: &Path,
        place: PathBuf,
        make: impl FnMut(&Path) -> io::Result<T>,
    ) -> io::Result<(T, Self)> {
        let mut unfinished = lock(&UNFINISHED);
        let mut names = tempfile::Builder::new();
        names.prefix(PREFIX).suffix(SUFFIX).disable_cleanup(true);
        let (made, path) = names.make_in(folder, make)?.into_parts();
        unfinished.push(path.to_path_buf());
        Ok((made, Self { temporary: path.to_path_buf(), place }))
    }

    pub fn put_in_place(self) -> io::Result<()> {
        self.end(|| match self.temporary.is_dir() && self.place.is_dir() {
            true => self.claim_and_fill(),
            false => fs::rename(&self.temporary, &self.place),
        })
    }

    /// Moves all of this folder's contents into the empty folder at the final path, or none of
    /// them. Only one process can make the claim, so two jobs cannot both find that folder empty.
    fn claim_and_fill(&self) -> io::Result<()> {
        let taken = || {
            let message = "another job or program has begun to write into it";
            io::Error::new(io::ErrorKind::DirectoryNotEmpty, message)
        };
        let claim = self.place.join(CLAIM);
        match fs::create_dir(&claim) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => return Err(taken()),
            made => made?,
        }
        let moved = entries_in_the_way(&self.place).and_then(|entries| {
            if entries == [CLAIM] { self.move_contents() } else { Err(taken()) }
        });
        delete(&claim);
        moved
    }

    fn move_contents(&self) -> io::Result<()> {
        let mut moved = Vec::new();
        let paths = self.temporary.read_dir()?.map(|entry| Ok(entry?.path()));
        for path in paths.collect::<io::Result<Vec<_>>>()? {
            let place = self.place.join(path.file_name().unwrap_or_default());
            fs::rename(path, &place)
                .inspect_err(|_| moved.iter().map(PathBuf::as_path).for_each(delete))?;
            moved.push(place);
        }
        delete(&self.temporary);
        Ok(())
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
