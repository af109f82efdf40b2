//! One safetensors file of a checkpoint, as its other files need to know it.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use serde_json::Value;

use super::Array;
use super::safetensors::Header;
use crate::files::input::Source;
use crate::files::{Container, Input, sniff};
use crate::spec::{Error, Result};

pub(in crate::files) struct Shard {
    pub arrays: Vec<Array>,
    pub(super) metadata: Value,
    pub(super) store: Rc<Store>,
}

impl Shard {
    /// Reads the header of a file, and closes it again.
    pub fn at(path: &Path) -> Result<Self> {
        let mut header = Header::default();
        let arrays = header.read(&open(path)?)?;
        Ok(Self { arrays, metadata: header.metadata(), store: Store::Closed(path.into()).into() })
    }

    /// Some of the bytes of one of its arrays.
    pub(super) fn read(&self, array: &Array, bytes: Range<u64>) -> Result<Vec<u8>> {
        self.store.read(array.offset + bytes.start..array.offset + bytes.end)
    }
}

/// A model can have more shards than a process may have open files.
pub(super) enum Store {
    Open(Rc<Source>),
    Closed(PathBuf),
}

impl Store {
    pub fn read(&self, bytes: Range<u64>) -> Result<Vec<u8>> {
        let read = |source: &Source| source.read(bytes.start, bytes.end - bytes.start, "a tensor");
        match self {
            Self::Open(source) => read(source),
            Self::Closed(path) => {
                open(path).and_then(|source| read(&source)).map_err(|error| error.in_file(path))
            }
        }
    }
}

/// Opens a file that must be safetensors.
pub(super) fn open(path: &Path) -> Result<Source> {
    let opened = Input::Path(path).open()?;
    match sniff::identify(path, &opened.head, opened.length(), None)?.container() {
        Container::Safetensors => opened.into_source(),
        other => Err(Error::damaged(format!("is a .{other} file, and not what its name says"))),
    }
}
