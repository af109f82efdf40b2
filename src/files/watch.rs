//! Notices an input that changes while a job reads it.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::spec::{Error, ErrorKind, Result};

/// What tells one version of a file from the next.
#[derive(PartialEq)]
struct Version {
    length: u64,
    modified: Option<SystemTime>,
    /// The device and the inode.
    #[cfg(unix)]
    identity: (u64, u64),
    /// Tools that copy files put `modified` back, but none can put this time back.
    #[cfg(unix)]
    changed: (i64, i64),
}

impl Version {
    /// Returns `None` for anything but a plain file.
    fn of(path: &Path) -> Option<Self> {
        #[cfg(unix)]
        use std::os::unix::fs::MetadataExt;
        let metadata = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
        Some(Self {
            length: metadata.len(),
            modified: metadata.modified().ok(),
            #[cfg(unix)]
            identity: (metadata.dev(), metadata.ino()),
            #[cfg(unix)]
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        })
    }
}

/// A job's input files, each as it was before the job first opened it.
#[derive(Default)]
pub(super) struct Watch(Vec<(PathBuf, Version)>);

impl Watch {
    /// Records the file's version. Call this before opening the file.
    pub fn add(&mut self, path: &Path) {
        self.0.extend(Version::of(path).map(|version| (path.into(), version)));
    }

    /// Fails if any of the files has been rewritten, replaced or removed.
    pub fn check(&self) -> Result<()> {
        match self.0.iter().find(|(path, version)| Version::of(path).as_ref() != Some(version)) {
            None => Ok(()),
            Some((path, _)) => {
                let message = "changed while it was being read: try again once it is complete";
                Err(Error::new(ErrorKind::Io, message).in_file(path))
            }
        }
    }
}
