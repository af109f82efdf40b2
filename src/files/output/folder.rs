//! An output that is a folder, and appears whole or not at all.

use std::io;
use std::path::{Component, Path, PathBuf};

use super::pending::{Pending, entries_in_the_way};
use super::{Backing, Readers, Sink, check_free_space, failure, follow_links};
use crate::files::names::listed;
use crate::spec::{Error, Result};

/// A folder that is being filled. Dropping it leaves nothing behind.
pub(in crate::files) struct Folder<'a> {
    name: &'a Path,
    /// The input folder.
    input: PathBuf,
    pending: Pending,
}

impl<'a> Folder<'a> {
    /// `name` must be new or empty, and lie outside the folder `input`.
    pub fn create(name: &'a Path, input: &Path) -> Result<Self> {
        let place = resolve(name).map_err(|error| failure(name, error))?;
        let refusal = if place.starts_with(input.canonicalize()?) {
            "the output lies inside the input: put it beside it".into()
        } else if place.exists() && !place.is_dir() {
            "is no folder, and a model folder becomes one: give the output another name".into()
        } else if let Ok(names @ [_, ..]) = entries_in_the_way(&place).as_deref() {
            let names = listed(names);
            format!("is not empty, since it holds {names}: a model goes into a new or empty folder")
        } else {
            let pending = Pending::folder(place, &Readers::of([input]));
            let pending = pending.map_err(|error| failure(name, error))?;
            return Ok(Self { name, input: input.into(), pending });
        };
        Err(Error::usage(refusal).in_file(name))
    }

    /// Refuses the job if the disk has no room for this many bytes.
    pub fn expect_size(&self, bytes: u64) -> Result<()> {
        check_free_space(self.pending.path(), bytes).map_err(|error| failure(self.name, error))
    }

    pub fn add_folder(&self, relative: &Path) -> Result<()> {
        let added = self.pending.add(relative, |path| self.readers(relative).create_folder(path));
        added.map_err(|error| failure(&self.name.join(relative), error))
    }

    /// Adds a symbolic link to `target`.
    pub fn add_link(&self, relative: &Path, target: &Path) -> Result<()> {
        #[cfg(not(windows))]
        let link = |path: &Path| std::os::unix::fs::symlink(target, path);
        #[cfg(windows)]
        let link = |path: &Path| match target.is_dir() {
            true => std::os::windows::fs::symlink_dir(target, path),
            false => std::os::windows::fs::symlink_file(target, path),
        };
        self.pending.add(relative, link).map_err(|error| failure(&self.name.join(relative), error))
    }

    /// The users who can read the input's entry of the same name. An existing output folder keeps
    /// its mode, so there each entry must also shut out the users whom the input folder shuts out.
    fn readers(&self, relative: &Path) -> Readers {
        let folder = self.pending.replaces().then(|| self.input.clone());
        Readers::of(folder.into_iter().chain([self.input.join(relative)]))
    }

    /// Adds a file, which `write` fills.
    pub fn add_file<T>(
        &self,
        relative: &Path,
        write: impl FnOnce(&mut Sink<'_>) -> Result<T>,
    ) -> Result<T> {
        let name = &self.name.join(relative);
        let backing = Backing::file(self.pending.path().join(relative), &self.readers(relative));
        let mut sink = Sink { name, backing: backing.map_err(|error| failure(name, error))? };
        let written = write(&mut sink)?;
        sink.finish().map(|()| written)
    }

    /// Puts the folder in place.
    pub fn finish(self) -> Result<()> {
        self.pending.put_in_place().map_err(|error| failure(self.name, error))
    }
}

/// Where `path` leads, with no link on the way. It need not exist.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    let mut place = PathBuf::new();
    for component in follow_links(path.components().as_path())?.components() {
        match component {
            Component::ParentDir => drop(place.pop()),
            _ => place.push(component),
        }
        place = place.canonicalize().unwrap_or(place);
    }
    Ok(place)
}
