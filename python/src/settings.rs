//! The options of a conversion, and the device that does it.

use std::str::FromStr;

use halfpipe::gpu::{AdapterFilter, Gpu};
use halfpipe::wgpu::Backends;
use halfpipe::{Converter, Device as Kind, DeviceInfo, Error};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::errors::{exception, parse};

#[pyclass(frozen)]
pub struct Options(pub halfpipe::Options);

#[pymethods]
impl Options {
    #[new]
    fn new(
        round: Option<&str>,
        overflow: Option<&str>,
        nan: Option<&str>,
        subnormals: Option<&str>,
        method: Option<&str>,
    ) -> PyResult<Self> {
        use halfpipe::Options as O;
        // A policy is set only if it was given, since setting one turns off a file's safe default.
        fn set<T: FromStr<Err = Error>>(
            options: O,
            name: Option<&str>,
            setter: fn(O, T) -> O,
        ) -> PyResult<O> {
            Ok(name.map(parse).transpose()?.into_iter().fold(options, setter))
        }
        let options = set(set(O::default(), round, O::rounding)?, overflow, O::overflow)?;
        let options = set(set(options, nan, O::nan)?, subnormals, O::subnormals)?;
        set(options, method, O::method).map(Self)
    }

    fn wgsl(&self, kernel: Option<&str>) -> PyResult<String> {
        match kernel {
            Some(name) => halfpipe::gpu::kernel_wgsl(name, &self.0).map_err(exception),
            None => Ok(halfpipe::wgsl(&self.0)),
        }
    }
}

#[pyclass(frozen)]
pub struct Device(pub Converter);

#[pymethods]
impl Device {
    #[new]
    fn new(
        py: Python<'_>,
        kind: &str,
        backend: Option<&str>,
        adapter: Option<&str>,
    ) -> PyResult<Self> {
        let filter = filter(backend, adapter)?;
        let converter = match parse(kind)? {
            Kind::Gpu => py.detach(|| Gpu::open(&filter)).map(Converter::from_gpu),
            Kind::Auto => Ok(Converter::auto(filter)),
            kind => Converter::new(kind),
        };
        let converter = converter.map_err(exception)?;
        // A GPU is never closed. Closing waits for its threads, which a child of `fork` has not.
        std::mem::forget(converter.clone());
        Ok(Self(converter))
    }

    fn with_threads(&self, threads: usize) -> Self {
        Self(self.0.clone().threads(threads))
    }
}

fn filter(backend: Option<&str>, adapter: Option<&str>) -> PyResult<AdapterFilter> {
    let filter = adapter.into_iter().fold(AdapterFilter::default(), AdapterFilter::name);
    let Some(name) = backend else { return Ok(filter) };
    match Backends::from_comma_list(name) {
        none if none.is_empty() => Err(PyValueError::new_err(format!(
            "unknown backend `{name}`: choose one of vulkan, metal, dx12, gl"
        ))),
        backends => Ok(filter.backends(backends)),
    }
}

/// The adapters and then the CPU, each as the JSON that `halfpipe devices` prints.
#[pyfunction]
pub fn devices(
    py: Python<'_>,
    backend: Option<&str>,
    adapter: Option<&str>,
) -> PyResult<Vec<String>> {
    let filter = filter(backend, adapter)?;
    // Having no adapter is no error here: the list then holds the CPU alone.
    let mut devices = py.detach(|| DeviceInfo::of_adapters(&filter)).unwrap_or_default();
    devices.push(Converter::new(Kind::Cpu).map_err(exception)?.device_info());
    Ok(devices.iter().map(DeviceInfo::to_json).collect())
}
