//! Scaled floats on the CPU.
//!
//! `quotient`, `codes`, `scales` and `product` are the twins of the shaders of the same names, and
//! work on one value or block. `encoder` and `dequantize` are the loops over them, which the
//! compiler vectorises for each instruction set.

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
pub mod probes;
mod product;
mod quantize;
mod quotient;
mod scales;
mod sums;

pub(crate) use dequantize::Dequantizer;
pub(crate) use quantize::{max_magnitude, quantize};
pub(crate) use scales::tensor_scale;
