//! Errors as Python's exceptions, with settings spelled as keywords.

use std::error::Error as _;

use halfpipe::{Error, ErrorKind, Setting};
use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::prelude::*;

mod exceptions {
    pyo3::import_exception!(halfpipe._errors, Error);
    pyo3::import_exception!(halfpipe._errors, DamagedFileError);
}

/// A setting as it is written in a call: `mips=True`, `cube=512` or `overflow="saturate"`.
pub fn keyword(setting: Setting, value: Option<&str>) -> String {
    use Setting::{Array, ConvertAll, Cube, Dequantize, Flip, From, Mips, OutDir, Shape};
    let name = if setting == From { "from_".into() } else { setting.name().replace('-', "_") };
    match (setting, value) {
        (OutDir, _) => "the output folder of the `halfpipe` command".into(),
        (Array | ConvertAll | Cube | Dequantize | Flip | Mips, None) => format!("{name}=True"),
        (_, None) => format!("{name}="),
        (Shape, Some(axes)) => format!("{name}=[{axes}]"),
        (_, Some(number)) if number.parse::<u64>().is_ok() => format!("{name}={number}"),
        // A glob may come quoted for a shell.
        (_, Some(text)) => format!("{name}={:?}", text.trim_matches('\'')),
    }
}

pub fn exception(error: Error) -> PyErr {
    let message = error.spelled(keyword);
    let system_error = error.source().and_then(|source| source.downcast_ref::<std::io::Error>());
    match error.kind() {
        ErrorKind::Usage => PyValueError::new_err(message),
        // With the number, Python picks a subclass such as `FileNotFoundError`.
        ErrorKind::Io => match system_error.map(|it| (it.raw_os_error(), it.kind())) {
            Some((Some(number), _)) if cfg!(unix) => PyOSError::new_err((number, message)),
            Some((_, kind)) => std::io::Error::new(kind, message).into(),
            None => PyOSError::new_err(message),
        },
        ErrorKind::Damaged => exceptions::DamagedFileError::new_err((message, "Damaged")),
        kind => exceptions::Error::new_err((message, format!("{kind:?}"))),
    }
}

/// One of the crate's enums, by its name.
pub fn parse<T: std::str::FromStr<Err = Error>>(name: &str) -> PyResult<T> {
    name.parse().map_err(exception)
}
