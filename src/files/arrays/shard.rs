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
    /// Whether it is no part of the model that a config beside it describes, as an adapter is not.
    pub is_extra: bool,
    pub metadata: Value,
    pub(super) store: Rc<Store>,
}

impl Shard {
    /// Reads the header of a file, and closes it again.
    pub fn at(path: &Path) -> Result<Self> {
        let mut header = Header::default();
        let arrays = header.read(&open(path)?)?;
        Ok(Self {
            arrays,
            is_extra: false,
            metadata: header.metadata(),
            store: Store::Closed(path.into()).into(),
        })
    }

    pub fn stored(&self, array: &Array) -> Stored {
        Stored { store: self.store.clone(), offset: array.offset }
    }
}

/// Where the bytes of one tensor lie.
#[derive(Clone)]
pub struct Stored {
    store: Rc<Store>,
    offset: u64,
}

impl Stored {
    /// Replaces the contents of `buffer` with some of the tensor's bytes.
    pub fn read(&self, bytes: Range<u64>, buffer: &mut Vec<u8>) -> Result<()> {
        let (offset, size) = (self.offset + bytes.start, bytes.end - bytes.start);
        let mut read = |source: &Source| source.read_into(buffer, offset, size, "a tensor");
        match &*self.store {
            Store::Open(source) => read(source),
            Store::Closed(path) => {
                open(path).and_then(|source| read(&source)).map_err(|error| error.in_file(path))
            }
        }
    }
}

/// A model can have more shards than a process may have open files.
pub(super) enum Store {
    Open(Rc<Source>),
    Closed(PathBuf),
}

/// Opens a file that must be safetensors.
pub(super) fn open(path: &Path) -> Result<Source> {
    let opened = Input::Path(path).open()?;
    match sniff::identify(path, &opened.head, opened.length(), None)?.container() {
        Container::Safetensors => opened.into_source(),
        other => Err(Error::damaged(format!("is a .{other} file, and not what its name says"))),
    }
}
