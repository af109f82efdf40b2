//! The report as a Python class.

use pyo3::prelude::*;

/// Exact counts of what a conversion met and lost, the same on every device.
#[pyclass(frozen, eq, module = "halfpipe")]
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

    fn __repr__(&self) -> String {
        format!("{:?}", self.0).replace(" { ", "(").replace(": ", "=").replace(" }", ")")
    }
}
