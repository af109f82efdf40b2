//! An output that is a folder, and appears whole or not at all.

use std::io;
use std::path::{Component, Path, PathBuf};

use super::pending::{Pending, entries_in_the_way};
use super::{Backing, Sink, failure, follow_links};
use crate::files::names::listed;
use crate::spec::{Error, Result};

/// A folder that is being filled. Dropping it leaves nothing behind.
pub(in crate::files) struct Folder<'a> {
    name: &'a Path,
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
            let pending = Pending::folder(place).map_err(|error| failure(name, error))?;
            return Ok(Self { name, pending });
        };
        Err(Error::usage(refusal).in_file(name))
    }

    pub fn add_folder(&self, relative: &Path) -> Result<()> {
        self.pending.add_folder(relative).map_err(|error| failure(&self.name.join(relative), error))
    }

    /// Adds a file, which `write` fills.
    pub fn add_file<T>(
        &self,
        relative: &Path,
        write: impl FnOnce(&mut Sink<'_>) -> Result<T>,
    ) -> Result<T> {
        let name = &self.name.join(relative);
        let backing = Backing::file(self.pending.path().join(relative));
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
