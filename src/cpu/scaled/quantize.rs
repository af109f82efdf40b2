//! Walks a matrix to quantise it. Values are widened to f32 a strip at a time, which also counts
//! the NaNs and infinities, and each strip goes to the `Encoder`.

use super::encoder::{Encoder, INFINITY, MAGNITUDE, STRIP, largest_of};
use super::quotient::divisor_of;
use super::scales::fp8_scale;
use crate::cpu::branchless::widen;
use crate::cpu::simd::InstructionSet;
use crate::spec::Format::{self, F32};
use crate::spec::{Counting, Losses, Options, Recipe, Report, ScaleFormat, ScaledLayout, Scheme};

/// The bits of the largest finite magnitude of `values`, as an f32.
pub(crate) fn max_magnitude(set: InstructionSet, values: &[u8], from: Format) -> u32 {
    let mut strip = Strip::new(from);
    let largest = |values: &[u8]| {
        let floats = strip.widen(values, Counting::Off).0;
        let finite = |bits: u32| if bits & MAGNITUDE < INFINITY { bits & MAGNITUDE } else { 0 };
        vectorised!(set, floats.iter().fold(0, |largest, &bits| largest.max(finite(bits))))
    };
    values.chunks(STRIP * from.size()).map(largest).max().unwrap_or(0)
}

/// Quantises one of the parts of `ScaledLayout::parts_to_quantize`. NVFP4 needs its tensor scale.
pub fn quantize(
    set: InstructionSet,
    layout: &ScaledLayout,
    (values, from): (&[u8], Format),
    codes: &mut [u8],
    scales: &mut [u8],
) -> Losses {
    let (strip, encoder) = (&mut Strip::new(from), &mut Encoder::new(set, layout));
    match (layout.rule, layout.scales) {
        (None, ScaleFormat::Float(format)) => {
            fp8(layout, format, strip, encoder, values, codes, scales)
        }
        _ => short_blocks(layout, strip, encoder, values, codes, scales),
    }
    Losses { report: encoder.report, error: encoder.sums.total() }
}

/// Room for the bits of some values as f32.
#[repr(C, align(64))]
struct Strip {
    floats: [u32; STRIP],
    recipe: Recipe,
    size: usize,
}

impl Strip {
    fn new(from: Format) -> Self {
        let recipe = Recipe::new(from, F32, &Options::default());
        Self { floats: [0; STRIP], recipe, size: from.size() }
    }

    fn widen(&mut self, values: &[u8], counting: Counting) -> (&mut [u32], Report) {
        let floats = &mut self.floats[..values.len() / self.size];
        let target = bytemuck::cast_slice_mut(floats);
        let report = crate::cpu::convert(&self.recipe, values, target, counting, 1);
        (floats, report)
    }
}

/// The fp8 schemes. Each row of blocks is read twice: for its scales, and for its codes.
fn fp8(
    layout: &ScaledLayout,
    format: Format,
    strip: &mut Strip,
    encoder: &mut Encoder,
    values: &[u8],
    codes: &mut [u8],
    scales: &mut [u8],
) {
    let (columns, size, across) = (layout.columns, strip.size, layout.scale_shape()[1]);
    // A run is as much of a strip as lies in one block.
    let (band, run) = (layout.block[0].min(layout.rows) * columns, layout.block[1].min(STRIP));
    let first_block = |strip: usize| strip * STRIP / layout.block[1];
    let (mut largest, mut divisors) = (vec![0; across], Vec::with_capacity(across));
    let bands = values.chunks(band * size).zip(codes.chunks_mut(band));
    for ((values, codes), scales) in bands.zip(scales.chunks_mut(across * format.size())) {
        let rows = || values.chunks(columns * size).map(|row| row.chunks(STRIP * size).enumerate());
        largest.fill(layout.max_magnitude.map_or(0, f32::to_bits));
        for (index, values) in rows().flatten().filter(|_| layout.max_magnitude.is_none()) {
            let runs = strip.widen(values, Counting::Off).0.chunks(run);
            vectorised!(encoder.set, {
                for (floats, largest) in runs.zip(&mut largest[first_block(index)..]) {
                    *largest = largest_of(floats).max(*largest);
                }
            });
        }

        divisors.clear();
        for (index, &largest) in largest.iter().enumerate() {
            let scale = (largest < INFINITY).then(|| fp8_scale(largest, format));
            layout.scales.store(scale.unwrap_or(layout.scales.nan()), scales, index);
            divisors
                .push(scale.map(|scale| (scale, divisor_of(widen(scale as i32, format) as u32))));
        }

        for (row, codes) in rows().zip(codes.chunks_mut(columns)) {
            for ((index, values), codes) in row.zip(codes.chunks_mut(STRIP)) {
                let (floats, report) = strip.widen(values, Counting::On);
                encoder.report += report;
                let runs = floats.chunks_mut(run).zip(codes.chunks_mut(run));
                for ((floats, codes), &divisor) in runs.zip(&divisors[first_block(index)..]) {
                    match divisor {
                        Some((scale, divisor)) => encoder.fp8(floats, scale, divisor, codes),
                        None => {
                            encoder.discard(floats);
                            codes.fill(0);
                        }
                    }
                }
            }
        }
    }
}

/// The MX schemes and NVFP4, whose blocks lie one after another.
fn short_blocks(
    layout: &ScaledLayout,
    strip: &mut Strip,
    encoder: &mut Encoder,
    values: &[u8],
    codes: &mut [u8],
    scales: &mut [u8],
) {
    let block = layout.block[1];
    let strips = values.chunks(STRIP * strip.size).zip(codes.chunks_mut(layout.code_offset(STRIP)));
    for ((values, codes), scales) in strips.zip(scales.chunks_mut(STRIP / block)) {
        let (floats, report) = strip.widen(values, Counting::On);
        encoder.report += report;
        let mut discarded = Vec::new();
        if report.nans + report.infinities > 0 {
            for (index, floats) in floats.chunks_mut(block).enumerate() {
                if largest_of(floats) >= INFINITY {
                    encoder.discard(floats);
                    discarded.push(index);
                }
            }
        }
        match layout.scheme {
            Scheme::Nvfp4 => encoder.nvfp4(floats, layout, codes, scales),
            _ => encoder.mx(floats, layout, codes, scales),
        }
        discarded.into_iter().for_each(|index| scales[index] = layout.scales.nan() as u8);
    }
}
