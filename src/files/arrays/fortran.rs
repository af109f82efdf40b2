//! Reorders arrays in Fortran order, whose first axis varies fastest, for the file formats that
//! know only C order.

use std::io::{self, Read};

use super::Array;
use crate::files::memory::Budget;
use crate::spec::Result;

/// Returns the `values` of `array` in C order. If they need reordering, all are held in memory.
pub(in crate::files) fn in_c_order<'a>(
    values: impl Read + 'a,
    array: &Array,
    budget: Budget,
) -> Result<Box<dyn Read + 'a>> {
    let bytes = array.bytes.unwrap_or(0);
    if !array.in_fortran_order() || bytes == 0 {
        return Ok(Box::new(values));
    }
    let what = format!("{}, in Fortran order", array.name);
    let mut held = budget.buffer(bytes).map_err(|error| error.within(&what))?;
    values.take(bytes + 1).read_to_end(&mut held)?;
    if held.len() as u64 != bytes {
        return Err(array.wrong_length());
    }
    let size = held.len() / array.shape.iter().product::<u64>() as usize;
    let mut stride = size;
    let axis = |&length: &u64| {
        let axis = Axis { length: length as usize, stride, index: 0 };
        stride *= axis.length;
        axis
    };
    let axes = array.shape.iter().map(axis).collect();
    Ok(Box::new(ReorderingReader { left: held.len(), held, size, axes, start: 0, given: 0 }))
}

struct Axis {
    length: usize,
    stride: usize,
    index: usize,
}

struct ReorderingReader {
    held: Vec<u8>,
    /// The bytes of one value.
    size: usize,
    axes: Vec<Axis>,
    /// Where the current value starts, and how many of its bytes have been read.
    start: usize,
    given: usize,
    left: usize,
}

impl ReorderingReader {
    fn next_value(&mut self) {
        self.given = 0;
        for axis in self.axes.iter_mut().rev() {
            axis.index += 1;
            self.start += axis.stride;
            if axis.index < axis.length {
                return;
            }
            self.start -= axis.length * axis.stride;
            axis.index = 0;
        }
    }
}

impl Read for ReorderingReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (wanted, mut filled) = (buffer.len().min(self.left), 0);
        while filled < wanted {
            let count = (self.size - self.given).min(wanted - filled);
            buffer[filled..][..count]
                .copy_from_slice(&self.held[self.start + self.given..][..count]);
            filled += count;
            self.given += count;
            if self.given == self.size {
                self.next_value();
            }
        }
        self.left -= filled;
        Ok(filled)
    }
}
