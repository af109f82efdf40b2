//! Scaled floats, both ways.

use halfpipe::{BandedMatrix, Converter, Format, ScaledLayout, ScaledPart, Scheme, SquaredError};
use numpy::ndarray::{ArrayView3, Axis};
use numpy::{PyArray3, PyArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{Array, borrow, misaligned, with_element};
use crate::errors::{Failure, exception, parse};
use crate::report::Report;
use crate::settings::{Device, Options};
use crate::strided::gather;

/// About so many values are converted between two looks for Ctrl-C, or gathered at a time.
const BAND_VALUES: usize = 1 << 21;

/// The usual name of the scheme that has this `name`.
#[pyfunction]
pub fn scheme_name(name: &str) -> PyResult<&'static str> {
    parse(name).map(Scheme::name)
}

/// The layout of a matrix of scaled floats. The arrays that it is given may hold a stack of them.
#[pyclass(frozen)]
pub struct Matrix(ScaledLayout);

#[pymethods]
impl Matrix {
    #[new]
    fn new(scheme: &str, rows: usize, columns: usize) -> PyResult<Self> {
        Ok(Self(ScaledLayout::new(parse(scheme)?, rows, columns)))
    }

    #[getter]
    fn scale_shape(&self) -> (usize, usize) {
        self.0.scale_shape().into()
    }

    /// This matrix with other formats of codes and scales. `None` stands for e2m1 and for E8M0.
    fn stored_as(
        &self,
        codes: Option<&str>,
        scales: Option<&str>,
        tensor_scale: Option<f32>,
        divides: bool,
    ) -> PyResult<Self> {
        let ScaledLayout { scheme, rows, columns, .. } = self.0;
        let with_e8m0 =
            |high, wide| ScaledLayout::new(Scheme::Mxfp8, rows, columns).block(high, wide);
        let mut layout = match (scheme, scales) {
            (_, Some(format)) => self.0.scale_format(parse(format)?),
            (Scheme::Fp8, None) => with_e8m0(1, usize::MAX),
            (Scheme::Fp8Block, None) => with_e8m0(128, 128),
            (Scheme::Fp8Tensor, None) => with_e8m0(usize::MAX, usize::MAX),
            (_, None) => self.0,
        };
        if let Some(format) = codes {
            layout = layout.code_format(parse(format)?);
        }
        layout.tensor_scale = tensor_scale;
        Ok(Self(layout.tensor_scale_divides(divides)))
    }

    /// Quantises the bits of `values`, which have three axes and any strides. Gives the tensor
    /// scale, the relative error and the report.
    fn quantize(
        &self,
        device: &Device,
        rule: Option<&str>,
        values: Array<'_>,
        from: &str,
        codes: Array<'_>,
        scales: Array<'_>,
    ) -> PyResult<(Option<f32>, f64, Report)> {
        let (py, converter, from) = (values.py(), &device.0, parse::<Format>(from)?);
        let layout = rule.map(parse).transpose()?.into_iter().fold(self.0, ScaledLayout::rule);
        let ([], [codes, scales]) = borrow([], [&codes, &scales])?;
        macro_rules! as_bits {
            ($bits:ty) => {{
                let values = values.cast::<PyArray3<$bits>>()?.try_readonly()?;
                let (values, gathered) = (values.as_array(), Vec::new());
                let stack =
                    Stack { converter, values, from, gathered, first_row: 0, codes, scales };
                Ok(py.detach(|| stack.quantize(layout))?)
            }};
        }
        match from {
            Format::F32 => as_bits!(u32),
            Format::F16 | Format::Bf16 => as_bits!(u16),
            _ => Err(PyValueError::new_err(format!(
                "{from} cannot be quantised: convert it to f32 first"
            ))),
        }
    }

    fn dequantize(
        &self,
        device: &Device,
        options: &Options,
        codes: Array<'_>,
        scales: Array<'_>,
        target: Array<'_>,
        to: &str,
    ) -> PyResult<Report> {
        let (py, layout, mut report) = (target.py(), &self.0, halfpipe::Report::default());
        let ([codes, scales], [target]) = borrow([&codes, &scales], [&target])?;
        with_element!(parse::<Format>(to)?, T, {
            let target: &mut [T] = bytemuck::try_cast_slice_mut(target).map_err(misaligned)?;
            let stored = codes
                .chunks(layout.code_bytes().max(1))
                .zip(scales.chunks(layout.scale_bytes().max(1)));
            for ((codes, scales), target) in
                stored.zip(target.chunks_mut((layout.rows * layout.columns).max(1)))
            {
                for band in layout.bands(BAND_VALUES) {
                    py.check_signals()?;
                    let (codes, scales) = (&codes[band.codes], &scales[band.scales]);
                    let target = &mut target[band.values];
                    let convert =
                        || device.0.dequantize(codes, scales, target, &band.layout, &options.0);
                    report += py.detach(convert).map_err(exception)?;
                }
            }
        });
        Ok(Report(report))
    }
}

/// The values of one or more matrices that are being quantised, and the room for their results.
struct Stack<'a, Bits> {
    converter: &'a Converter,
    values: ArrayView3<'a, Bits>,
    from: Format,
    /// Room for a band that is not contiguous.
    gathered: Vec<Bits>,
    /// Where the current matrix starts. `codes` and `scales` start there too.
    first_row: usize,
    codes: &'a mut [u8],
    scales: &'a mut [u8],
}

impl<Bits: bytemuck::Pod> Stack<'_, Bits> {
    fn quantize(mut self, layout: ScaledLayout) -> Result<(Option<f32>, f64, Report), Failure> {
        let rows = self.values.len_of(Axis(0)) * self.values.len_of(Axis(1));
        let (mut report, mut error) = (halfpipe::Report::default(), SquaredError::default());
        // An empty stack is checked as one empty matrix.
        let mut layout = layout;
        layout.rows = layout.rows.min(rows);
        loop {
            let done = self.converter.quantize_bands(&mut self, &layout)?;
            report += done.report;
            error += done.error;
            self.first_row += layout.rows;
            if self.first_row == rows {
                return Ok((done.layout.tensor_scale, error.relative(), Report(report)));
            }
            self.codes = &mut self.codes[layout.code_bytes()..];
            self.scales = &mut self.scales[layout.scale_bytes()..];
        }
    }
}

impl<Bits: bytemuck::Pod> BandedMatrix for Stack<'_, Bits> {
    type Error = Failure;

    fn format(&self) -> Format {
        self.from
    }

    fn band_values(&self) -> usize {
        BAND_VALUES
    }

    fn open(&mut self, band: &ScaledPart) -> Result<(&[u8], &mut [u8], &mut [u8]), Failure> {
        let first = self.first_row * self.values.len_of(Axis(2));
        let positions = first + band.values.start..first + band.values.end;
        let values = gather(self.converter, &self.values, positions, &mut self.gathered)?;
        let (codes, scales) = (band.codes.clone(), band.scales.clone());
        Ok((bytemuck::cast_slice(values), &mut self.codes[codes], &mut self.scales[scales]))
    }

    fn store(&mut self, band: &ScaledPart) -> Result<(), Failure> {
        // Taking the GIL can wait for another thread, so a short band does not look for Ctrl-C.
        if band.values.len() >= BAND_VALUES / 4 {
            Python::attach(|py| py.check_signals())?;
        }
        Ok(())
    }
}
