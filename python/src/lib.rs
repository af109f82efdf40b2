//! `halfpipe._native`: the crate's public API for the Python package around it, which takes care of
//! types, strides and tensors. `_native.pyi` declares what is here.

mod arrays;
mod callbacks;
mod errors;
mod files;
mod report;
mod scaled;
mod settings;
mod strided;

use std::ffi::OsString;

use pyo3::prelude::*;

/// Runs the command, and gives its exit status.
#[pyfunction]
fn command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| halfpipe::cli::run(arguments))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        arrays::{Conversion, format_name},
        command,
        files::{run_job, settings},
        report::Report,
        scaled::{Matrix, scheme_name},
        settings::{Device, Options, devices},
        strided::copy_in_order,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
