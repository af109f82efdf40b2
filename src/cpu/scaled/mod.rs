//! Scaled floats on the CPU.
//!
//! `quotient`, `codes`, `scales` and `product` are the twins of the shaders of the same names, and
//! work on one value or block. `encoder` and `dequantize` are the loops over them, which the
//! compiler vectorises for each instruction set. `fp8` is a quicker way for ordinary values.

/// Compiles an expression for an instruction set. All that its loops call must inline.
macro_rules! vectorised {
    ($set:expr, $work:expr) => {
        $set.run(
            #[inline(always)]
            || $work,
        )
    };
}

mod codes;
mod dequantize;
mod encoder;
mod fp8;
pub mod probes;
mod product;
mod quantize;
mod quotient;
mod scales;
mod sums;

pub use dequantize::Dequantizer;
pub(crate) use quantize::max_magnitude;
pub use quantize::quantize;
pub(crate) use scales::tensor_scale;
#[cfg(feature = "_wgpu")]
pub(crate) use sums::{Squares, Sums};

/// Says where two buffers first differ, in hex.
pub(crate) fn first_difference(what: &str, expected: &[u8], actual: &[u8]) -> Option<String> {
    let index = expected.iter().zip(actual).position(|(expected, actual)| expected != actual)?;
    Some(format!(
        "byte {index} of the {what}: expected {:02x}, got {:02x}",
        expected[index], actual[index]
    ))
}
