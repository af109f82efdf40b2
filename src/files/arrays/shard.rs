//! One safetensors file of a checkpoint, whose tensors can be read while another file is converted.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use serde_json::Value;

use super::Array;
use super::safetensors::Header;
use crate::files::input::InputFile;
use crate::files::{Container, Input, sniff};
use crate::spec::{Error, Result};

pub(in crate::files) struct Shard {
    pub arrays: Vec<Array>,
    /// Whether the file is outside the model that the config beside it describes, as an adapter is.
    pub is_extra: bool,
    pub metadata: Value,
    pub(super) file: Rc<ShardFile>,
}

impl Shard {
    /// Reads the header of a file, and closes the file again.
    pub fn at(path: &Path) -> Result<Self> {
        let mut header = Header::default();
        let arrays = header.read(&open(path)?)?;
        Ok(Self {
            arrays,
            is_extra: false,
            metadata: header.metadata(),
            file: ShardFile::Closed(path.into()).into(),
        })
    }

    pub fn stored(&self, array: &Array) -> StoredTensor {
        StoredTensor { file: self.file.clone(), offset: array.offset }
    }
}

/// Where the bytes of one tensor lie.
#[derive(Clone)]
pub struct StoredTensor {
    file: Rc<ShardFile>,
    offset: u64,
}

impl StoredTensor {
    /// Replaces the contents of `buffer` with some of the tensor's bytes.
    pub fn read(&self, bytes: Range<u64>, buffer: &mut Vec<u8>) -> Result<()> {
        let (offset, size) = (self.offset + bytes.start, bytes.end - bytes.start);
        let mut read = |source: &InputFile| source.read_into(buffer, offset, size, "a tensor");
        match &*self.file {
            ShardFile::Open(source) => read(source),
            ShardFile::Closed(path) => {
                open(path).and_then(|source| read(&source)).map_err(|error| error.in_file(path))
            }
        }
    }
}

/// A shard is either open or reopened for each read, because a model can have more shards than a
/// process may have open files.
pub(super) enum ShardFile {
    Open(Rc<InputFile>),
    Closed(PathBuf),
}

/// Opens a file that must be safetensors.
pub(super) fn open(path: &Path) -> Result<InputFile> {
    let opened = Input::Path(path).open()?;
    match sniff::identify(path, &opened.head, opened.length(), None)?.container() {
        Container::Safetensors => opened.into_source(),
        other => Err(Error::damaged(format!("is a .{other} file, and not what its name says"))),
    }
}
