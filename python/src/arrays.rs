//! Conversions between contiguous NumPy arrays, with the GIL released.

use std::ops::Range;

use halfpipe::{Converter, Format};
use numpy::npyffi::{_PyArray_GET_ITEM_DATA, NPY_ARRAY_WRITEABLE, NPY_ORDER};
use numpy::{
    PY_ARRAY_API, PyArrayDescr, PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::errors::{exception, parse};
use crate::report::Report;
use crate::settings::{Device, Options};

pub type Array<'py> = Bound<'py, PyUntypedArray>;

/// The values between two looks for Ctrl-C: a fraction of a second on any device.
const VALUES_AT_A_TIME: usize = 1 << 24;

/// Runs `$body` with `$T` as the Rust type of `$format`'s values.
macro_rules! with_element {
    ($format:expr, $T:ident, $body:expr) => {
        with_element!(@each $format, $T, $body,
            F16 halfpipe::f16, Bf16 halfpipe::bf16, F32 f32, F64 f64,
            F8E4M3 halfpipe::f8e4m3, F8E5M2 halfpipe::f8e5m2)
    };
    (@each $format:expr, $T:ident, $body:expr, $($variant:ident $type:ty),+) => {
        match $format {
            $(Format::$variant => {
                type $T = $type;
                $body
            })+
            other => return Err(pyo3::exceptions::PyValueError::new_err(format!("{other} is not supported"))),
        }
    };
}

pub(crate) use with_element;

type Memory<'a, const R: usize, const W: usize> = ([&'a [u8]; R], [&'a mut [u8]; W]);

/// The memory of some arrays that are read, and of some that are written.
#[allow(clippy::mut_from_ref, reason = "Python has no exclusive references, so this checks")]
pub fn borrow<'a, const R: usize, const W: usize>(
    read: [&'a Array<'_>; R],
    written: [&'a Array<'_>; W],
) -> PyResult<Memory<'a, R, W>> {
    // SAFETY: the pointer is to the header of a live array.
    let header = |array: &Array<'_>| unsafe { &*_PyArray_GET_ITEM_DATA(array.as_array_ptr()) };
    let memory = |array: &Array<'_>| match array.len() * array.dtype().itemsize() {
        // An empty array's own pointer need not be valid, or aligned.
        0 => (std::ptr::dangling_mut::<u64>().cast::<u8>(), 0),
        length => (header(array).data.cast::<u8>(), length),
    };
    let addresses = |array: &Array<'_>| {
        let (start, length) = memory(array);
        start.addr()..start.addr() + length
    };
    let overlap = |a: Range<usize>, b: Range<usize>| a.start < b.end && b.start < a.end;
    let all = || read.iter().chain(&written);
    let is_writable = |(index, array): (usize, &&Array<'_>)| {
        let mut earlier = all().take(R + index);
        header(array).flags & NPY_ARRAY_WRITEABLE != 0
            && !earlier.any(|other| overlap(addresses(other), addresses(array)))
    };
    let is_plain = |array: &&Array<'_>| array.is_contiguous() && !array.dtype().has_object();
    if !all().all(is_plain) || !written.iter().enumerate().all(is_writable) {
        return Err(PyValueError::new_err("arrays must be contiguous, writable and apart"));
    }
    // SAFETY: each array is contiguous plain data, and is kept alive by its reference. One that is
    // written allows that, and overlaps no other. As with NumPy's own functions, the caller must not
    // change an array from another thread meanwhile.
    unsafe {
        let read =
            read.map(memory).map(|(start, length)| std::slice::from_raw_parts(start, length));
        Ok((
            read,
            written
                .map(memory)
                .map(|(start, length)| std::slice::from_raw_parts_mut(start, length)),
        ))
    }
}

/// The bytes of a contiguous array, which any thread may read without the GIL.
pub struct SharedArray {
    bytes: &'static [u8],
    /// Keeps `bytes` alive.
    _array: Py<PyUntypedArray>,
}

impl SharedArray {
    pub fn new(array: Array<'_>) -> PyResult<Self> {
        let ([bytes], []) = borrow([&array], [])?;
        // SAFETY: the array's memory lives as long as the reference that is stored with it, and
        // `as_ref` lends it for no longer.
        let bytes = unsafe { std::slice::from_raw_parts(bytes.as_ptr(), bytes.len()) };
        Ok(Self { bytes, _array: array.unbind() })
    }
}

impl AsRef<[u8]> for SharedArray {
    fn as_ref(&self) -> &[u8] {
        self.bytes
    }
}

pub fn misaligned(_: bytemuck::PodCastError) -> PyErr {
    PyValueError::new_err("an array is not aligned to the size of its values")
}

/// The usual name of the format that has this `name`.
#[pyfunction]
pub fn format_name(name: &str) -> PyResult<&'static str> {
    parse(name).map(Format::name)
}

/// A conversion between two formats, on one device and under one set of options.
#[pyclass(frozen)]
pub struct Conversion {
    converter: Converter,
    options: halfpipe::Options,
    from: Format,
    to: Format,
    /// Without this, reports are empty.
    count: bool,
}

#[pymethods]
impl Conversion {
    #[new]
    fn new(
        device: &Device,
        options: &Options,
        from: &str,
        to: &str,
        count: bool,
    ) -> PyResult<Self> {
        let (converter, options) = (device.0.clone(), options.0);
        Ok(Self { converter, options, from: parse(from)?, to: parse(to)?, count })
    }

    /// Converts `source` into `target`, whose values lie in the same order.
    fn run(&self, source: &Array<'_>, target: &Array<'_>) -> PyResult<Report> {
        let (py, Self { converter, options, from, to, count }) = (source.py(), self);
        let ([source], [target]) = borrow([source], [target])?;
        let mut report = halfpipe::Report::default();
        let targets = target.chunks_mut(VALUES_AT_A_TIME * to.size());
        for (source, target) in source.chunks(VALUES_AT_A_TIME * from.size()).zip(targets) {
            py.check_signals()?;
            report += with_element!(
                from,
                S,
                with_element!(to, T, {
                    let source: &[S] = bytemuck::try_cast_slice(source).map_err(misaligned)?;
                    let target: &mut [T] =
                        bytemuck::try_cast_slice_mut(target).map_err(misaligned)?;
                    py.detach(|| match count {
                        true => converter.convert_with_report(source, target, options),
                        false => {
                            converter.convert(source, target, options).map(|()| Default::default())
                        }
                    })
                })
            )
            .map_err(exception)?;
        }
        Ok(Report(report))
    }

    /// Converts `source` into a new array of `dtype`, and gives that with the report. It gives
    /// `None` unless `source` is contiguous, aligned and in this machine's byte order.
    fn run_plain<'py>(
        &self,
        source: &Array<'py>,
        dtype: Bound<'py, PyArrayDescr>,
    ) -> PyResult<Option<(Array<'py>, Report)>> {
        let is_swapped = source.dtype().is_native_byteorder() == Some(false);
        if !source.is_contiguous() || !source.is_aligned() || is_swapped {
            return Ok(None);
        }
        let (py, order) = (source.py(), NPY_ORDER::NPY_ANYORDER);
        // SAFETY: `source` is a live array, and NumPy takes over the reference to `dtype`. It gives
        // a new reference to an array, or null with an exception set.
        let target: Array<'py> = unsafe {
            let (like, dtype) = (source.as_array_ptr(), dtype.into_dtype_ptr());
            let new = PY_ARRAY_API.PyArray_NewLikeArray(py, like, order, dtype, 0);
            Bound::from_owned_ptr_or_err(py, new)?.cast_into_unchecked()
        };
        let report = self.run(source, &target)?;
        Ok(Some((target, report)))
    }
}
