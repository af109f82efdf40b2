//! Walks a matrix to quantise it. Values are widened to f32 a strip at a time, which also counts
//! the NaNs and infinities, and each strip goes to the `Encoder`.

use std::hint::select_unpredictable;

use super::encoder::{Encoder, INFINITY, STRIP, largest_of};
use super::scales::fp8_scale;
use crate::cpu::branchless::widen;
use crate::cpu::simd::InstructionSet;
use crate::spec::Format::{self, Bf16, F16, F32};
use crate::spec::{Counting, Losses, Options, Recipe, Report, ScaleFormat, ScaledLayout, Scheme};

/// The bits of the largest finite magnitude of `values`, as an f32.
pub(crate) fn max_magnitude(set: InstructionSet, values: &[u8], from: Format) -> u32 {
    /// Magnitudes have the order of their bits, in every format.
    #[inline(always)]
    fn largest_finite<const SIZE: usize>(values: &[u8], from: Format) -> u32 {
        let (magnitude, infinity) = (from.sign_bit() as u32 - 1, from.infinity() as u32);
        let mut largest = 0;
        for value in values.as_chunks::<SIZE>().0 {
            let mut bytes = [0; 4];
            bytes[..SIZE].copy_from_slice(value);
            let bits = u32::from_le_bytes(bytes) & magnitude;
            largest = largest.max(select_unpredictable(bits < infinity, bits, 0));
        }
        largest
    }
    let largest = vectorised!(
        set,
        match from {
            F32 => largest_finite::<4>(values, from),
            _ => largest_finite::<2>(values, from),
        }
    );
    widen(largest as i32, from) as u32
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
    let (mut columns, [mut high, mut wide]) = (layout.columns, layout.block);
    high = high.min(layout.rows);
    if wide >= columns {
        // Each block is contiguous, so take as many as fill a strip for one row.
        (high, wide) = (1, high * columns);
        columns = wide * (STRIP / wide).max(1);
    }
    // A run is as much of a strip as lies in one block.
    let (size, band, run) = (strip.size, high * columns, wide.min(STRIP));
    let (across, given) = (columns.div_ceil(wide), layout.max_magnitude.map(f32::to_bits));
    let (mut largest, mut divisors) = (vec![0; across], vec![0; across]);
    let bands = values.chunks(band * size).zip(codes.chunks_mut(band));
    for ((values, codes), scales) in bands.zip(scales.chunks_mut(across * format.size())) {
        let rows = || values.chunks(columns * size).map(|row| row.chunks(STRIP * size).enumerate());
        // A band of one strip is widened only once.
        let is_one_strip = high == 1 && columns <= STRIP && given.is_none();
        let counting = if is_one_strip { Counting::On } else { Counting::Off };
        largest.fill(given.unwrap_or(0));
        for (index, values) in rows().flatten().filter(|_| given.is_none()) {
            let (floats, report) = strip.widen(values, counting);
            encoder.report += if is_one_strip { report } else { Report::default() };
            vectorised!(encoder.set, {
                for (floats, largest) in
                    floats.chunks(run).zip(&mut largest[index * STRIP / wide..])
                {
                    *largest = largest_of(floats).max(*largest);
                }
            });
        }

        let is_finite = vectorised!(encoder.set, {
            // The loops vectorise only with the format as a constant.
            match format {
                F32 => find_scales::<4>(&largest, F32, given.is_none(), scales, &mut divisors),
                F16 => find_scales::<2>(&largest, F16, given.is_none(), scales, &mut divisors),
                _ => find_scales::<2>(&largest, Bf16, given.is_none(), scales, &mut divisors),
            }
            largest_of(&largest) < INFINITY
        });

        for (row, codes) in rows().zip(codes.chunks_mut(columns)) {
            for ((index, values), codes) in row.zip(codes.chunks_mut(STRIP)) {
                if !is_one_strip {
                    encoder.report += strip.widen(values, Counting::On).1;
                }
                let (floats, first) = (&mut strip.floats[..codes.len()], index * STRIP / wide);
                let blocks = first..first + floats.len().div_ceil(run);
                if !is_finite {
                    let runs = floats.chunks_mut(run).zip(&largest[blocks.clone()]);
                    runs.filter(|it| *it.1 >= INFINITY).for_each(|it| encoder.discard(it.0));
                }
                encoder.fp8(floats, run, &divisors[blocks], codes);
            }
        }
    }
}

/// Finds each block's scale, both as it is `stored` in `format` and as the f32 that divides the
/// block's values. The divisor is 1 for a block that is all zeros or will be discarded, where any
/// divisor would do.
#[inline(always)]
fn find_scales<const SIZE: usize>(
    largest: &[u32],
    format: Format,
    measured: bool,
    stored: &mut [u8],
    divisors: &mut [u32],
) {
    let (nan, stored) = (ScaleFormat::Float(format).nan(), stored.as_chunks_mut::<SIZE>().0);
    for ((&largest, stored), divisor) in largest.iter().zip(stored).zip(divisors) {
        let scale = fp8_scale(largest, format);
        stored.copy_from_slice(
            &select_unpredictable(largest < INFINITY, scale, nan).to_le_bytes()[..SIZE],
        );
        let is_empty = (largest >= INFINITY) | (measured & (largest == 0));
        *divisor =
            select_unpredictable(is_empty, F32.one() as u32, widen(scale as i32, format) as u32);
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
