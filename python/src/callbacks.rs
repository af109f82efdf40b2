//! The Python objects that a job calls while it runs: file objects, and the maker of an array.

use std::io::{self, Read, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use halfpipe::files::ArrayWriter;
use numpy::PyUntypedArray;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;

use crate::arrays::borrow;

/// The most bytes that are copied to or from Python at a time.
const MOST_BYTES: usize = 1 << 22;

/// Keeps the first exception of a job's calls into Python, so that the caller gets it unchanged.
#[derive(Default)]
pub struct Callbacks {
    exception: OnceLock<PyErr>,
    failed: Arc<AtomicBool>,
}

impl Callbacks {
    /// The flag that an exception sets.
    pub fn failed(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.failed)
    }

    pub fn call<T>(&self, work: impl FnOnce(Python<'_>) -> PyResult<T>) -> io::Result<T> {
        if self.exception.get().is_none() {
            match Python::attach(work) {
                Ok(result) => return Ok(result),
                Err(exception) => _ = self.exception.set(exception),
            }
        }
        self.failed.store(true, Ordering::Relaxed);
        Err(io::Error::other("Python raised an exception"))
    }

    pub fn finish(&self) -> PyResult<()> {
        self.exception.get().map_or(Ok(()), |it| Err(Python::attach(|py| it.clone_ref(py))))
    }
}

/// A binary file object.
pub struct FileObject<'a> {
    object: Py<PyAny>,
    callbacks: &'a Callbacks,
}

impl<'a> FileObject<'a> {
    pub fn new(object: Py<PyAny>, callbacks: &'a Callbacks) -> Self {
        Self { object, callbacks }
    }
}

impl Read for FileObject<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.callbacks.call(|py| {
            py.check_signals()?;
            let bytes = self.object.call_method1(py, "read", (buffer.len().min(MOST_BYTES),))?;
            let bytes: PyBackedBytes = bytes.extract(py)?;
            let too_many = || PyValueError::new_err("read() gave more bytes than it was asked for");
            buffer.get_mut(..bytes.len()).ok_or_else(too_many)?.copy_from_slice(&bytes);
            Ok(bytes.len())
        })
    }
}

impl Write for FileObject<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(MOST_BYTES)];
        self.callbacks.call(|py| {
            let count = self.object.call_method1(py, "write", (PyBytes::new(py, bytes),))?;
            // An unbuffered file may take fewer bytes, and a simple writer gives no count.
            Ok(count.extract::<Option<usize>>(py)?.map_or(bytes.len(), |it| it.min(bytes.len())))
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Fills the array that a Python function makes for a type and a shape.
pub struct ArrayMaker<'a> {
    make: Py<PyAny>,
    array: Option<Py<PyUntypedArray>>,
    filled: usize,
    callbacks: &'a Callbacks,
}

impl<'a> ArrayMaker<'a> {
    pub fn new(make: Py<PyAny>, callbacks: &'a Callbacks) -> Self {
        Self { make, array: None, filled: 0, callbacks }
    }
}

impl ArrayWriter for ArrayMaker<'_> {
    fn begin(&mut self, dtype: &str, shape: &[u64]) -> io::Result<()> {
        let array =
            self.callbacks.call(|py| Ok(self.make.call1(py, (dtype, shape))?.extract(py)?))?;
        (self.array, self.filled) = (Some(array), 0);
        Ok(())
    }
}

impl Write for ArrayMaker<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(array) = &self.array else { return Ok(0) };
        let count = self.callbacks.call(|py| {
            let ([], [memory]) = borrow([], [array.bind(py)])?;
            Ok(py.detach(|| (&mut memory[self.filled..]).write(bytes))?)
        })?;
        self.filled += count;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
