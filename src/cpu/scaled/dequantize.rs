//! The loops that dequantise. They form the exact products of a strip as f64, and the converter
//! rounds and counts those as it does any others.

use std::sync::OnceLock;

use super::encoder::{INFINITY, largest_of};
use super::product::{product, quotient, widen_e2m1, widen_float, widen_scale};
use crate::cpu::simd::InstructionSet;
use crate::spec::Format::{self, F32, F64};
use crate::spec::{CodeFormat, Counting, Options, Recipe, Report, ScaledLayout};

/// The most products that are formed at a time, so that they stay in the cache.
const STRIP: usize = 1 << 13;

/// The product of one scale with each of the sixteen e2m1 codes, as the bits of an f64.
#[derive(Debug)]
struct ProductTable {
    products: [u64; 16],
    /// Whether each product was rounded, which counts as inexact if the target is f64.
    rounded: [bool; 16],
}

/// Dequantises the parts of one matrix, on any number of threads.
#[derive(Debug)]
pub struct Dequantizer {
    set: InstructionSet,
    layout: ScaledLayout,
    to: Format,
    options: Options,
    /// For 4-bit codes, a table for each scale byte, which is filled when that scale is first met.
    tables: Vec<OnceLock<ProductTable>>,
}

impl Dequantizer {
    /// A dequantiser for a matrix whose `layout` has been checked.
    pub fn new(set: InstructionSet, layout: &ScaledLayout, to: Format, options: &Options) -> Self {
        let scales = if layout.codes == CodeFormat::E2M1 { 256 } else { 0 };
        let tables = (0..scales).map(|_| OnceLock::new()).collect();
        Self { set, layout: *layout, to, options: *options, tables }
    }

    /// Dequantises the part that has this `layout`.
    pub fn run(
        &self,
        layout: &ScaledLayout,
        codes: &[u8],
        scales: &[u8],
        target: &mut [u8],
    ) -> Report {
        let recipe = Recipe::new(F64, self.to, &self.options);
        let mut products = vec![0u64; STRIP.min(layout.values())];
        let mut floats = vec![0u32; products.len()];
        let mut report = Report::default();
        for strip in layout.parts(0..layout.values(), STRIP) {
            let target = &mut target[strip.bytes(self.to.size())];
            let (codes, scales) = (&codes[strip.codes], &scales[strip.scales]);
            let products = &mut products[..strip.values.len()];
            match layout.codes {
                CodeFormat::E2M1 => report.inexact += self.look_up(codes, scales, products),
                CodeFormat::Float(format) => {
                    let floats = &mut floats[..codes.len()];
                    let widening = Recipe::new(format, F32, &Options::default());
                    let target = bytemuck::cast_slice_mut(floats);
                    crate::cpu::convert(&widening, codes, target, Counting::Off, 1);
                    vectorised!(self.set, multiply(&strip.layout, floats, scales, products));
                }
            }
            let source = bytemuck::cast_slice(products);
            report += crate::cpu::convert(&recipe, source, target, Counting::On, 1);
        }
        report
    }

    /// Forms the products of 4-bit codes, and gives the number that were rounded to their results.
    fn look_up(&self, codes: &[u8], scales: &[u8], products: &mut [u64]) -> u64 {
        let (block, mut rounded) = (self.layout.block[1], 0);
        let blocks = codes.chunks_exact(block / 2).zip(products.chunks_exact_mut(block));
        for ((codes, products), &scale) in blocks.zip(scales) {
            let table = self.tables[usize::from(scale)].get_or_init(|| self.table_for(scale));
            let nibbles = |byte: u8| [byte & 15, byte >> 4].map(usize::from);
            for (codes, products) in
                codes.as_chunks::<8>().0.iter().zip(products.as_chunks_mut::<16>().0)
            {
                for (&byte, pair) in codes.iter().zip(products.as_chunks_mut().0) {
                    *pair = nibbles(byte).map(|code| table.products[code]);
                }
            }
            if self.to == F64 {
                let codes = codes.iter().flat_map(|&byte| nibbles(byte));
                rounded += codes.filter(|&code| table.rounded[code]).count() as u64;
            }
        }
        rounded
    }

    #[cold]
    fn table_for(&self, scale: u8) -> ProductTable {
        let scale = widen_scale(scale.into(), self.layout.scales);
        let tensor = widen_float(self.layout.tensor_scale.unwrap_or(1.0).to_bits(), F32);
        let table: [_; 16] = std::array::from_fn(|code| {
            let code = widen_e2m1(code as u32);
            match self.layout.divides {
                true => quotient(product(code, scale), tensor, self.to, &self.options),
                false => (product(code, product(scale, tensor)), false),
            }
        });
        ProductTable {
            products: table.map(|(bits, _)| bits),
            rounded: table.map(|(_, rounded)| rounded),
        }
    }
}

/// Forms the products of 8-bit codes, which `floats` has as the bits of f32.
#[inline(always)]
fn multiply(layout: &ScaledLayout, floats: &[u32], scales: &[u8], products: &mut [u64]) {
    let ([high, wide], across) = (layout.block, layout.scale_shape()[1]);
    let all_finite = largest_of(floats) < INFINITY;
    let rows = floats.chunks(layout.columns).zip(products.chunks_mut(layout.columns));
    for (row, (floats, products)) in rows.enumerate() {
        let runs = floats.chunks(wide).zip(products.chunks_mut(wide));
        for (index, (floats, products)) in (row / high * across..).zip(runs) {
            let scale = widen_scale(layout.scales.load(scales, index), layout.scales);
            if !all_finite || scale & !F64.sign_bit() >= F64.infinity() {
                multiply_any(floats, scale, products);
                continue;
            }
            // Every number here is normal or zero, and every step exact, so the floating-point
            // mode changes nothing.
            for (product, &bits) in products.iter_mut().zip(floats) {
                *product = (f64::from(f32::from_bits(bits)) * f64::from_bits(scale)).to_bits();
            }
        }
    }
}

#[cold]
fn multiply_any(floats: &[u32], scale: u64, products: &mut [u64]) {
    for (result, &bits) in products.iter_mut().zip(floats) {
        *result = product(widen_float(bits, F32), scale);
    }
}
