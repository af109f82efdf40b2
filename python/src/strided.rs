//! Reads an array of any strides in C order, a piece at a time.

use std::ops::Range;

use halfpipe::{Converter, Device};
use numpy::ndarray::{ArrayView2, ArrayView3, ArrayViewMut2, Axis, s};
use numpy::{PyArray3, PyArrayDescrMethods, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{Array, borrow, misaligned};
use crate::errors::exception;

/// Copies unsigned integers with three axes to a contiguous array. NumPy takes ten times as long
/// for a transposed matrix, or for a picture whose channels lie apart.
#[pyfunction]
pub fn copy_in_order(source: Array<'_>, target: Array<'_>) -> PyResult<()> {
    fn copy_as<Bits: bytemuck::Pod + numpy::Element>(
        source: &Array<'_>,
        target: &mut [u8],
    ) -> PyResult<()> {
        let values = source.cast::<PyArray3<Bits>>()?.try_readonly()?;
        let (values, target) =
            (values.as_array(), bytemuck::try_cast_slice_mut(target).map_err(misaligned)?);
        let copy = || copy_from(&Converter::new(Device::Cpu)?.threads(1), &values, 0, target);
        source.py().detach(copy).map_err(exception)
    }
    let ([], [target]) = borrow([], [&target])?;
    match source.dtype().itemsize() {
        1 => copy_as::<u8>(&source, target),
        2 => copy_as::<u16>(&source, target),
        4 => copy_as::<u32>(&source, target),
        _ => copy_as::<u64>(&source, target),
    }
}

/// The values at `positions`. They are copied to `buffer`, unless they lie in order already.
pub fn gather<'a, Bits: bytemuck::Pod>(
    converter: &Converter,
    values: &'a ArrayView3<'_, Bits>,
    positions: Range<usize>,
    buffer: &'a mut Vec<Bits>,
) -> halfpipe::Result<&'a [Bits]> {
    if let Some(all) = values.as_slice() {
        return Ok(&all[positions]);
    }
    buffer.resize(positions.len(), Bits::zeroed());
    copy_from(converter, values, positions.start, buffer)?;
    Ok(buffer)
}

/// Fills `buffer` with the values from position `first` on.
fn copy_from<Bits: bytemuck::Pod>(
    converter: &Converter,
    values: &ArrayView3<'_, Bits>,
    first: usize,
    buffer: &mut [Bits],
) -> halfpipe::Result<()> {
    let (_, rows, columns) = values.dim();
    let mut done = 0;
    while done < buffer.len() {
        // The next piece is some whole rows of one matrix, or a part of one row.
        let (position, left) = (first + done, buffer.len() - done);
        let (matrix, row, column) =
            (position / columns / rows, position / columns % rows, position % columns);
        let high = if column == 0 { (left / columns).clamp(1, rows - row) } else { 1 };
        let wide = left.min(columns - column);
        let piece = values.slice(s![matrix, row..row + high, column..column + wide]);
        copy(converter, piece, &mut buffer[done..][..piece.len()])?;
        done += piece.len();
    }
    Ok(())
}

fn copy<Bits: bytemuck::Pod>(
    converter: &Converter,
    piece: ArrayView2<'_, Bits>,
    target: &mut [Bits],
) -> halfpipe::Result<()> {
    // In a transposed matrix each column is contiguous.
    if piece.nrows() > 1 && piece.stride_of(Axis(0)) == 1 {
        let columns =
            piece.reversed_axes().into_outer_iter().filter_map(|column| column.to_slice());
        let columns: Vec<&[u8]> = columns.map(bytemuck::cast_slice).collect();
        return converter.interleave(&columns, size_of::<Bits>(), bytemuck::cast_slice_mut(target));
    }
    if let Ok(mut target) = ArrayViewMut2::from_shape(piece.dim(), target) {
        target.assign(&piece);
    }
    Ok(())
}
