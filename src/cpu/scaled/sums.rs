//! Adds up the squares that blocks give, each weighted by the unit in which its quotients count.

use super::product::widen_float;
use super::quotient::{Divisor, divisor_of};
use super::scales::split_e4m3;
use crate::spec::Format::{self, F32, F64};
use crate::spec::{ScaleFormat, ScaledLayout, Scheme, SquaredError};

/// The sums of the squared errors and of the squared quotients of some values, in fixed point.
#[derive(Clone, Copy, Default)]
pub(crate) struct Squares {
    pub errors: u128,
    pub values: u128,
}

impl std::ops::AddAssign for Squares {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        self.errors += other.errors;
        self.values += other.values;
    }
}

/// Accumulates the `SquaredError` of one matrix.
pub(crate) struct Sums {
    layout: ScaledLayout,
    /// The sums for each one-byte scale, or for each exponent field of a wider scale. Adding to
    /// `total` is too slow to do for every short block, so these join it once, at the end.
    by_scale: [Squares; 256],
    total: SquaredError,
}

impl Sums {
    pub fn new(layout: &ScaledLayout) -> Self {
        Self {
            layout: *layout,
            by_scale: [Squares::default(); 256],
            total: SquaredError::default(),
        }
    }

    /// Adds the squares of values whose scale is one byte.
    #[inline(always)]
    pub fn add_short(&mut self, scale: u8, squares: Squares) {
        self.by_scale[usize::from(scale)] += squares;
    }

    /// Adds the squares of a strip's values whose scale is wider than a byte, and is given as the
    /// bits of a normal f32.
    #[inline(always)]
    pub fn add_normal(&mut self, scale: u32, errors: u64, values: u64) {
        let weight = u128::from(u64::from(scale >> 8 & 0x7fff | 0x8000).pow(2));
        let [errors, values] = [u128::from(errors) * weight, u128::from(values) * weight];
        self.add_short((scale >> F32.fraction_bits()) as u8, Squares { errors, values });
    }

    /// The same for any scale that is wider than a byte.
    pub(super) fn add_divided(&mut self, Divisor { scale, .. }: Divisor, squares: Squares) {
        self.total.add(scale.significand >> 8, scale.exponent + 8, squares.errors, squares.values);
    }

    /// Adds the squares of values whose scale has the bits `scale`.
    #[cfg(feature = "_wgpu")]
    pub fn add(&mut self, scale: u32, squares: Squares) {
        match self.layout.scales.size() {
            1 => self.add_short(scale as u8, squares),
            _ => self.weigh(scale, squares),
        }
    }

    pub fn total(&mut self) -> SquaredError {
        for scale in 0..256 {
            let squares = std::mem::take(&mut self.by_scale[scale]);
            if self.layout.scales.size() == 1 {
                self.weigh(scale as u32, squares);
            } else if squares.values > 0 {
                let exponent = scale as i32 - F32.bias() as i32 - 15;
                self.total.add(1, exponent, squares.errors, squares.values);
            }
        }
        self.total
    }

    fn weigh(&mut self, scale: u32, Squares { errors, values }: Squares) {
        if values > 0 {
            let (significand, exponent) = self.unit(scale);
            self.total.add(significand, exponent, errors, values);
        }
    }

    /// What the values of a block with this scale were divided by, cut to 16 significant bits.
    fn unit(&self, scale: u32) -> (u32, i32) {
        let ScaledLayout { scheme, scales, tensor_scale, divides, .. } = self.layout;
        match scales {
            ScaleFormat::E8M0 => (1 << 15, scale as i32 - F32.bias() as i32 - 15),
            ScaleFormat::Float(_) if scheme == Scheme::Nvfp4 => {
                let Divisor { scale: tensor, reciprocal } =
                    divisor_of(tensor_scale.unwrap_or(1.0).to_bits());
                let exponent = split_e4m3(scale).exponent;
                match divides {
                    true => (reciprocal, exponent - tensor.exponent - 39),
                    false => (tensor.significand >> 8, exponent + tensor.exponent + 8),
                }
            }
            ScaleFormat::Float(format) => leading_bits(scale, format),
        }
    }
}

fn leading_bits(scale: u32, format: Format) -> (u32, i32) {
    let (bits, place) = (widen_float(scale, format), F64.fraction_bits());
    let significand = (bits & F64.fraction_mask() | F64.min_normal()) >> (place - 15);
    (significand as u32, (bits >> place) as i32 - F64.bias() as i32 - 15)
}
