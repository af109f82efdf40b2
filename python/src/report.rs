//! The report as a Python class.

use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;

const FIELDS: [&str; 7] =
    ["values", "inexact", "overflowed", "underflowed", "nans", "infinities", "max_magnitude"];

/// Exact counts of what a conversion met and lost, the same on every device.
///
/// Reports add up with `+` and `sum`, and `dict(report)` has their fields.
#[pyclass(frozen, eq, mapping, module = "halfpipe")]
#[derive(PartialEq)]
pub struct Report(pub halfpipe::Report);

#[pymethods]
impl Report {
    #[new]
    #[pyo3(signature = (values=0, inexact=0, overflowed=0, underflowed=0, nans=0, infinities=0, max_magnitude=0.0))]
    fn new(
        values: u64,
        inexact: u64,
        overflowed: u64,
        underflowed: u64,
        nans: u64,
        infinities: u64,
        max_magnitude: f64,
    ) -> Self {
        let mut report = halfpipe::Report::default();
        (report.values, report.inexact, report.overflowed) = (values, inexact, overflowed);
        (report.underflowed, report.nans, report.infinities) = (underflowed, nans, infinities);
        report.max_magnitude = max_magnitude;
        Self(report)
    }

    #[getter]
    fn values(&self) -> u64 {
        self.0.values
    }

    #[getter]
    fn inexact(&self) -> u64 {
        self.0.inexact
    }

    #[getter]
    fn overflowed(&self) -> u64 {
        self.0.overflowed
    }

    #[getter]
    fn underflowed(&self) -> u64 {
        self.0.underflowed
    }

    #[getter]
    fn nans(&self) -> u64 {
        self.0.nans
    }

    #[getter]
    fn infinities(&self) -> u64 {
        self.0.infinities
    }

    #[getter]
    fn max_magnitude(&self) -> f64 {
        self.0.max_magnitude
    }

    /// Lets a report be pickled, and so come back from another process.
    fn __getnewargs__(&self) -> (u64, u64, u64, u64, u64, u64, f64) {
        let halfpipe::Report { values, inexact, overflowed, underflowed, nans, .. } = self.0;
        (values, inexact, overflowed, underflowed, nans, self.0.infinities, self.0.max_magnitude)
    }

    fn __add__(&self, other: &Self) -> Self {
        Self([self.0, other.0].into_iter().sum())
    }

    /// `sum` starts from 0.
    fn __radd__(&self, py: Python<'_>, start: i64) -> PyResult<Py<PyAny>> {
        Ok(if start == 0 { Py::new(py, Self(self.0))?.into_any() } else { py.NotImplemented() })
    }

    /// The names of the fields.
    fn keys(&self) -> Vec<&str> {
        FIELDS.into()
    }

    fn __getitem__<'py>(report: &Bound<'py, Self>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        match FIELDS.contains(&name) {
            true => report.getattr(name),
            false => Err(PyKeyError::new_err(name.to_owned())),
        }
    }

    fn __repr__(&self) -> String {
        format!("{:?}", self.0).replace(" { ", "(").replace(": ", "=").replace(" }", ")")
    }
}
