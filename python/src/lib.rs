//! `halfpipe._native`: the crate's public API for the Python package around it, which takes care of
//! types, strides and tensors. `_native.pyi` declares what is here.

mod arrays;
mod errors;
mod files;
mod report;
mod scaled;
mod settings;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        arrays::{convert, format_name},
        files::convert_file,
        report::Report,
        scaled::Matrix,
        settings::{Device, Options, devices},
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
