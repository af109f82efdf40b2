//! Errors as Python's exceptions, with settings spelled as keywords.

use std::error::Error as _;

use halfpipe::{Error, ErrorKind, Setting, Takes};
use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::prelude::*;

mod exceptions {
    pyo3::import_exception!(halfpipe._errors, Error);
    pyo3::import_exception!(halfpipe._errors, DamagedFileError);
}

/// The keyword of a setting.
pub fn keyword_name(setting: Setting) -> String {
    if setting == Setting::From { "from_".into() } else { setting.name().replace('-', "_") }
}

/// A setting as it is written in a call: `mips=True`, `cube=512` or `overflow="saturate"`.
pub fn keyword(setting: Setting, value: Option<&str>) -> String {
    let name = keyword_name(setting);
    let is_name =
        matches!(setting, Setting::Keep | Setting::Only | Setting::Part | Setting::Channels);
    let is_number = |text: &str| text.parse::<f64>().is_ok_and(f64::is_finite);
    match (setting.takes(), value) {
        _ if setting == Setting::OutDir => "the output folder of the `halfpipe` command".into(),
        (Takes::Switch | Takes::Optional(_), None) => format!("{name}=True"),
        (_, None) => format!("{name}="),
        (_, Some(axes)) if setting == Setting::Shape => format!("{name}=[{axes}]"),
        (_, Some(number)) if !is_name && is_number(number) => format!("{name}={number}"),
        // JSON's strings are Python's too.
        (_, Some(text)) => format!("{name}={}", serde_json::Value::from(text)),
    }
}

/// An exception that can come from halfpipe or from Python, for work that calls both.
pub struct Failure(PyErr);

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self(exception(error))
    }
}

impl From<PyErr> for Failure {
    fn from(error: PyErr) -> Self {
        Self(error)
    }
}

impl From<Failure> for PyErr {
    fn from(failure: Failure) -> Self {
        failure.0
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
