//! The loops that dequantise. They form the exact products of a strip as f64, and the converter
//! rounds and counts those as it does any others.

use std::sync::OnceLock;

use super::product::{product, quotient, widen_e2m1, widen_float, widen_scale};
use crate::cpu::branchless::widen;
use crate::cpu::simd::InstructionSet;
use crate::spec::Format::{self, F8E4M3, F8E5M2, F32, F64};
use crate::spec::{CodeFormat, Counting, Options, Recipe, Report, ScaledLayout};

/// The most products that are formed at a time, so that they stay in the cache.
const STRIP: usize = 1 << 13;

/// What the sixteen e2m1 codes stand for under one scale.
struct Meanings {
    products: [u64; 16],
    /// Whether each was rounded on its way to an f64 that is the result.
    rounded: [bool; 16],
}

/// Dequantises the parts of one matrix, on any number of threads.
pub(crate) struct Dequantizer {
    set: InstructionSet,
    layout: ScaledLayout,
    to: Format,
    options: Options,
    /// For each scale of 4-bit codes that has been met.
    meanings: Vec<OnceLock<Meanings>>,
}

impl Dequantizer {
    pub fn new(set: InstructionSet, layout: &ScaledLayout, to: Format, options: &Options) -> Self {
        let scales = if layout.codes == CodeFormat::E2M1 { 256 } else { 0 };
        let meanings = (0..scales).map(|_| OnceLock::new()).collect();
        Self { set, layout: *layout, to, options: *options, meanings }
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
        let mut report = Report::default();
        for strip in layout.parts(0..layout.values(), STRIP) {
            let target = &mut target[strip.bytes(self.to.size())];
            let (codes, scales) = (&codes[strip.codes], &scales[strip.scales]);
            let products = &mut products[..strip.values.len()];
            match layout.codes {
                CodeFormat::E2M1 => report.inexact += self.look_up(codes, scales, products),
                CodeFormat::Float(F8E4M3) => self.set.run(
                    #[inline(always)]
                    || multiply(&strip.layout, F8E4M3, codes, scales, products),
                ),
                CodeFormat::Float(_) => self.set.run(
                    #[inline(always)]
                    || multiply(&strip.layout, F8E5M2, codes, scales, products),
                ),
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
            let meanings =
                self.meanings[usize::from(scale)].get_or_init(|| self.meanings_of(scale));
            let nibbles = |byte: u8| [byte & 15, byte >> 4].map(usize::from);
            for (codes, products) in
                codes.as_chunks::<8>().0.iter().zip(products.as_chunks_mut::<16>().0)
            {
                for (&byte, pair) in codes.iter().zip(products.as_chunks_mut().0) {
                    *pair = nibbles(byte).map(|code| meanings.products[code]);
                }
            }
            if self.to == F64 {
                let codes = codes.iter().flat_map(|&byte| nibbles(byte));
                rounded += codes.filter(|&code| meanings.rounded[code]).count() as u64;
            }
        }
        rounded
    }

    #[cold]
    fn meanings_of(&self, scale: u8) -> Meanings {
        let scale = widen_scale(scale.into(), self.layout.scales);
        let tensor = widen_float(self.layout.tensor_scale.unwrap_or(1.0).to_bits(), F32);
        let meanings: [_; 16] = std::array::from_fn(|code| {
            let code = widen_e2m1(code as u32);
            match self.layout.divides {
                true => quotient(product(code, scale), tensor, self.to, &self.options),
                false => (product(code, product(scale, tensor)), false),
            }
        });
        Meanings {
            products: meanings.map(|(bits, _)| bits),
            rounded: meanings.map(|(_, rounded)| rounded),
        }
    }
}

/// Forms the products of 8-bit codes.
#[inline(always)]
fn multiply(
    layout: &ScaledLayout,
    format: Format,
    codes: &[u8],
    scales: &[u8],
    products: &mut [u64],
) {
    let ([high, wide], across) = (layout.block, layout.scale_shape()[1]);
    let magnitude = |code: u8| code & !format.sign_bit() as u8;
    let all_finite =
        codes.iter().fold(0, |most, &code| magnitude(code).max(most)) < format.infinity() as u8;
    let rows = codes.chunks(layout.columns).zip(products.chunks_mut(layout.columns));
    for (row, (codes, products)) in rows.enumerate() {
        let runs = codes.chunks(wide).zip(products.chunks_mut(wide));
        for (index, (codes, products)) in (row / high * across..).zip(runs) {
            let scale = widen_scale(layout.scales.load(scales, index), layout.scales);
            if !all_finite || scale & !F64.sign_bit() >= F64.infinity() {
                multiply_any(format, codes, scale, products);
                continue;
            }
            // Every number here is normal or zero, and every step exact, so the floating-point
            // mode changes nothing.
            for (product, &code) in products.iter_mut().zip(codes) {
                let bits =
                    widen(i32::from(magnitude(code)), format) as u32 | u32::from(code >> 7) << 31;
                *product = (f64::from(f32::from_bits(bits)) * f64::from_bits(scale)).to_bits();
            }
        }
    }
}

#[cold]
fn multiply_any(format: Format, codes: &[u8], scale: u64, products: &mut [u64]) {
    for (result, &code) in products.iter_mut().zip(codes) {
        *result = product(widen_float(code.into(), format), scale);
    }
}
