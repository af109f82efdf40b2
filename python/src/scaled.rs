//! Scaled floats, both ways.

use halfpipe::{Format, ScaledLayout};
use pyo3::prelude::*;

use crate::arrays::{Array, borrow, misaligned, with_element};
use crate::errors::{exception, parse};
use crate::report::Report;
use crate::settings::{Device, Options};

/// A matrix of scaled floats, which is converted in bands of rows.
#[pyclass]
pub struct Matrix {
    layout: ScaledLayout,
    /// That of the bands that have been quantised.
    error: halfpipe::SquaredError,
}

#[pymethods]
impl Matrix {
    #[new]
    fn new(
        scheme: &str,
        rows: usize,
        columns: usize,
        scale_rule: Option<&str>,
        tensor_scale: Option<f32>,
    ) -> PyResult<Self> {
        let mut layout = ScaledLayout::new(parse(scheme)?, rows, columns);
        layout = scale_rule.map(parse).transpose()?.into_iter().fold(layout, ScaledLayout::rule);
        layout.tensor_scale = tensor_scale;
        Ok(Self { layout, error: Default::default() })
    }

    #[getter]
    fn scheme(&self) -> &'static str {
        self.layout.scheme.name()
    }

    #[getter]
    fn scale_shape(&self) -> (usize, usize) {
        self.layout.scale_shape().into()
    }

    #[getter]
    fn tensor_scale(&self) -> Option<f32> {
        self.layout.tensor_scale
    }

    #[getter]
    fn relative_error(&self) -> f64 {
        self.error.relative()
    }

    /// Takes the tensor's scale from this largest magnitude, and not from each band's own.
    fn set_max_magnitude(&mut self, magnitude: f32) {
        self.layout = self.layout.max_magnitude(magnitude);
    }

    #[staticmethod]
    fn max_magnitude(device: &Device, values: (Array<'_>, &str)) -> PyResult<f32> {
        let ([bytes], []) = borrow([&values.0], [])?;
        with_element!(parse::<Format>(values.1)?, S, {
            let typed: &[S] = bytemuck::try_cast_slice(bytes).map_err(misaligned)?;
            values.0.py().detach(|| device.0.max_magnitude(typed)).map_err(exception)
        })
    }

    /// Quantises a band of `rows`.
    fn quantize(
        &mut self,
        device: &Device,
        rows: usize,
        values: (Array<'_>, &str),
        codes: Array<'_>,
        scales: Array<'_>,
    ) -> PyResult<Report> {
        let ([bytes], [codes, scales]) = borrow([&values.0], [&codes, &scales])?;
        let mut band = self.layout;
        band.rows = rows;
        let quantized = with_element!(parse::<Format>(values.1)?, S, {
            let typed: &[S] = bytemuck::try_cast_slice(bytes).map_err(misaligned)?;
            values
                .0
                .py()
                .detach(|| device.0.quantize(typed, codes, scales, &band))
                .map_err(exception)?
        });
        self.layout.tensor_scale = quantized.layout.tensor_scale;
        self.error += quantized.error;
        Ok(Report(quantized.report))
    }

    /// Dequantises a band of `rows`.
    fn dequantize(
        &self,
        device: &Device,
        options: &Options,
        rows: usize,
        codes: Array<'_>,
        scales: Array<'_>,
        target: (Array<'_>, &str),
    ) -> PyResult<()> {
        let ([codes, scales], [bytes]) = borrow([&codes, &scales], [&target.0])?;
        let mut band = self.layout;
        band.rows = rows;
        with_element!(parse::<Format>(target.1)?, T, {
            let typed: &mut [T] = bytemuck::try_cast_slice_mut(bytes).map_err(misaligned)?;
            let convert = || device.0.dequantize(codes, scales, typed, &band, &options.0);
            target.0.py().detach(convert).map(drop).map_err(exception)
        })
    }
}
