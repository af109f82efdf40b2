//! Quantises a strip of f32 with the twins of the shaders, in stages. Each stage is a loop along
//! the whole strip, simple enough for the compiler to vectorise. The stages take slices as
//! arguments, which tells the compiler that they do not overlap.

use std::hint::select_unpredictable as choose;

use super::codes::{Coded, e2m1, e4m3};
use super::fp8::{LEAST_SCALE, e4m3_by_floats};
use super::quotient::{Split, divide, divisor_of, multiply, shorten, split};
use super::scales::{
    SEARCH_STEPS, distance, mx_scale, nearest_scale, search_candidate, search_length, split_e4m3,
};
use super::sums::{Squares, Sums};
use crate::cpu::simd::InstructionSet;
use crate::spec::Format::F32;
use crate::spec::{CodeFormat, Report, ScaleRule, ScaledLayout};

/// The most values that go through the stages together. They stay in the L1 cache, and the sum of
/// their squares fits 64 bits.
pub(super) const STRIP: usize = 1024;

pub(super) const MAGNITUDE: u32 = F32.sign_bit() as u32 - 1;
pub(super) const INFINITY: u32 = F32.infinity() as u32;

const MX_BLOCK: usize = 32;
const NVFP4_BLOCK: usize = 16;

/// The NVFP4 blocks of a strip.
const BLOCKS: usize = STRIP / NVFP4_BLOCK;

pub(super) struct Encoder {
    pub set: InstructionSet,
    pub report: Report,
    pub sums: Sums,
    stages: Stages,
}

/// What one stage leaves for the next, for each value of a strip.
#[derive(Clone, Copy, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct Stages {
    quotients: Quotients,
    /// The scale of the value's block, where that is one byte.
    scales: [u8; STRIP],
    /// The scale as an f32, where it is wider than a byte. Scales are stored 16 at a time, which
    /// may reach past the strip's end.
    float_scales: [u32; STRIP + 16],
    rounded: RoundedStrip,
}

/// Each value divided by NVFP4's tensor scale.
#[derive(Clone, Copy, bytemuck::Zeroable)]
#[repr(C)]
struct Quotients {
    significands: [u32; STRIP],
    exponents: [i32; STRIP],
}

#[derive(Clone, Copy, bytemuck::Zeroable)]
#[repr(C)]
struct RoundedStrip {
    codes: [u32; STRIP],
    /// The quotients and their errors, in fixed point.
    wanted: [u32; STRIP],
    errors: [u32; STRIP],
}

impl Encoder {
    pub fn new(set: InstructionSet, layout: &ScaledLayout) -> Self {
        Self {
            set,
            report: Report::default(),
            sums: Sums::new(layout),
            stages: bytemuck::Zeroable::zeroed(),
        }
    }

    /// Counts the values of a block that will decode to NaN, and makes them zeros.
    #[cold]
    pub fn discard(&mut self, floats: &mut [u32]) {
        let finite = floats.iter().filter(|&&bits| bits & MAGNITUDE < INFINITY);
        self.report.inexact += finite.count() as u64;
        floats.fill(0);
    }

    /// Quantises runs of `run` values to e4m3. The last run may be shorter. `scales` has each run's
    /// scale, as an f32.
    pub fn fp8(&mut self, floats: &[u32], run: usize, scales: &[u32], codes: &mut [u8]) {
        if !(self.set.fuses_multiply_add() && self.ordinary_fp8(floats, run, scales, codes)) {
            for ((floats, codes), &scale) in
                floats.chunks(run).zip(codes.chunks_mut(run)).zip(scales)
            {
                self.any_fp8(floats, scale, codes);
            }
        }
    }

    /// Does the work of `fp8` unless a scale is tiny or a value saturates, and says whether it did.
    fn ordinary_fp8(
        &mut self,
        floats: &[u32],
        run: usize,
        scales: &[u32],
        codes: &mut [u8],
    ) -> bool {
        let Self { set, report, sums, stages: Stages { float_scales, rounded, .. } } = self;
        set.run_floats(
            #[inline(always)]
            || {
                if scales.iter().fold(u32::MAX, |least, &scale| least.min(scale)) < LEAST_SCALE {
                    return false;
                }
                let found = if let &[scale] = scales {
                    rounded.fill_by_floats(floats, |_| scale)
                } else {
                    spread_runs(scales, run, floats.len(), float_scales);
                    rounded.fill_by_floats(floats, |index| float_scales[index])
                };
                if found.overflowed > 0 {
                    return false;
                }
                *report += found;
                rounded.store_bytes(codes);
                let mut start = 0;
                for &scale in scales {
                    let run = start..floats.len().min(start + run);
                    start = run.end;
                    let errors = sum_of_squares(&rounded.errors[run.clone()]);
                    sums.add_normal(scale, errors, sum_of_squares(&rounded.wanted[run]));
                }
                true
            },
        )
    }

    /// Quantises values that share `scale` with the integer twins, which take any input.
    fn any_fp8(&mut self, floats: &[u32], scale: u32, codes: &mut [u8]) {
        let (rounded, count, divisor) = (&mut self.stages.rounded, floats.len(), divisor_of(scale));
        let (report, squares) = vectorised!(self.set, {
            let report = rounded.fill(
                floats,
                8,
                #[inline(always)]
                move |_, bits| e4m3(divide(split(bits), divisor)),
            );
            rounded.store_bytes(codes);
            let [errors, values] = [&rounded.errors[..count], &rounded.wanted[..count]];
            (
                report,
                Squares {
                    errors: sum_of_squares(errors).into(),
                    values: sum_of_squares(values).into(),
                },
            )
        });
        self.report += report;
        self.sums.add_divided(divisor, squares);
    }

    /// Quantises whole MX blocks of finite values.
    pub fn mx(
        &mut self,
        floats: &[u32],
        layout: &ScaledLayout,
        codes: &mut [u8],
        scales: &mut [u8],
    ) {
        let (format, rule) = (layout.codes, layout.rule.unwrap_or(ScaleRule::Floor));
        let Stages { scales: spread, rounded, .. } = &mut self.stages;
        self.report += vectorised!(self.set, {
            for (floats, scale) in floats.as_chunks::<MX_BLOCK>().0.iter().zip(&mut *scales) {
                *scale = mx_scale(largest_of(floats), format, rule) as u8;
            }
            let spread = spread_out::<MX_BLOCK>(scales, spread);
            let quotient = move |index: usize, bits: u32| {
                shorten(split(bits)).over_power_of_two(i32::from(spread[index]) - F32.bias() as i32)
            };
            match format {
                CodeFormat::E2M1 => rounded.fill(
                    floats,
                    4,
                    #[inline(always)]
                    move |index, bits| e2m1(quotient(index, bits), 1),
                ),
                CodeFormat::Float(_) => rounded.fill(
                    floats,
                    8,
                    #[inline(always)]
                    move |index, bits| e4m3(quotient(index, bits)),
                ),
            }
        });
        self.finish::<{ MX_BLOCK / 2 }>(format, codes, scales);
    }

    /// Quantises whole NVFP4 blocks of finite values.
    pub fn nvfp4(
        &mut self,
        floats: &[u32],
        layout: &ScaledLayout,
        codes: &mut [u8],
        scales: &mut [u8],
    ) {
        let tensor = divisor_of(layout.tensor_scale.unwrap_or(1.0).to_bits());
        let Stages { quotients, scales: spread, rounded, .. } = &mut self.stages;
        vectorised!(
            self.set,
            match layout.divides {
                true => quotients.fill(
                    floats,
                    scales,
                    #[inline(always)]
                    move |bits| multiply(split(bits), tensor.scale)
                ),
                false => quotients.fill(
                    floats,
                    scales,
                    #[inline(always)]
                    move |bits| divide(split(bits), tensor)
                ),
            }
        );
        let quotients = &*quotients;
        if layout.rule == Some(ScaleRule::Search) {
            vectorised!(
                self.set,
                search(quotients, spread_out::<NVFP4_BLOCK>(scales, spread), scales)
            );
        }
        self.report += vectorised!(self.set, {
            let spread = spread_out::<NVFP4_BLOCK>(scales, spread);
            rounded.fill(
                floats,
                4,
                #[inline(always)]
                move |index, _| {
                    let scale = split_e4m3(spread[index].into());
                    e2m1(quotients.get(index).over_power_of_two(scale.exponent), scale.significand)
                },
            )
        });
        self.finish::<{ NVFP4_BLOCK / 2 }>(CodeFormat::E2M1, codes, scales);
    }

    /// Stores the codes of blocks of `PAIRS` pairs of values, and adds up their squares.
    fn finish<const PAIRS: usize>(&mut self, format: CodeFormat, codes: &mut [u8], scales: &[u8]) {
        let (rounded, sums) = (&mut self.stages.rounded, &mut self.sums);
        vectorised!(self.set, {
            match format {
                CodeFormat::E2M1 => rounded.store_nibbles(codes),
                CodeFormat::Float(_) => rounded.store_bytes(codes),
            }
            let errors = square_pairs(&mut rounded.errors).as_chunks::<PAIRS>().0;
            let values = square_pairs(&mut rounded.wanted).as_chunks::<PAIRS>().0;
            let sum = |pairs: &[[u32; 2]; PAIRS]| {
                pairs.iter().map(|&pair| bytemuck::cast::<_, u64>(pair)).sum::<u64>().into()
            };
            for ((errors, values), &scale) in errors.iter().zip(values).zip(scales) {
                sums.add_short(scale, Squares { errors: sum(errors), values: sum(values) });
            }
        });
    }
}

impl Quotients {
    /// Takes the tensor's scale out of each value by `quotient`, and finds the nearest `scales`.
    #[inline(always)]
    fn fill(&mut self, floats: &[u32], scales: &mut [u8], quotient: impl Fn(u32) -> Split) {
        for (index, &bits) in (0..STRIP).zip(floats) {
            Split { significand: self.significands[index], exponent: self.exponents[index] } =
                quotient(bits);
        }
        let mut largest = [0; BLOCKS];
        for (largest, floats) in largest.iter_mut().zip(floats.as_chunks::<NVFP4_BLOCK>().0) {
            *largest = largest_of(floats);
        }
        for (scale, &largest) in scales.iter_mut().zip(&largest) {
            *scale = nearest_scale(quotient(largest)) as u8;
        }
    }

    #[inline(always)]
    fn get(&self, index: usize) -> Split {
        Split { significand: self.significands[index], exponent: self.exponents[index] }
    }
}

/// Replaces each of the nearest `scales`, which `spread` gives for each value, by the best one.
#[inline(always)]
fn search(quotients: &Quotients, spread: &[u8; STRIP], scales: &mut [u8]) {
    let blocks = scales.len().min(BLOCKS);
    let (count, mut lengths) = (blocks * NVFP4_BLOCK, [0; STRIP]);
    for index in 0..count {
        lengths[index] = search_length(quotients.get(index), spread[index].into());
    }
    let (mut nearest, mut least) = ([0; BLOCKS], [i32::MAX; BLOCKS]);
    nearest[..blocks].copy_from_slice(&scales[..blocks]);
    let (mut candidates, mut halves, mut errors) = ([0; BLOCKS], [0; BLOCKS], [0; BLOCKS]);
    let mut distances = [0; STRIP];
    for step in SEARCH_STEPS {
        for block in 0..blocks {
            (candidates[block], halves[block]) = search_candidate(nearest[block].into(), step);
        }
        for (block, &half) in distances.as_chunks_mut().0.iter_mut().zip(&halves[..blocks]) {
            *block = [half; NVFP4_BLOCK];
        }
        for index in 0..count {
            distances[index] = distance(lengths[index], distances[index]);
        }
        for (error, block) in errors.iter_mut().zip(distances[..count].as_chunks::<NVFP4_BLOCK>().0)
        {
            *error = block.iter().map(|&distance| i32::from(distance) * i32::from(distance)).sum();
        }
        for block in 0..blocks {
            scales[block] =
                choose(errors[block] < least[block], candidates[block] as u8, scales[block]);
            least[block] = least[block].min(errors[block]);
        }
    }
}

impl RoundedStrip {
    /// Rounds each of `floats` to a code of `code_bits` bits, and counts the losses. `round` takes
    /// a value's index and bits.
    #[inline(always)]
    fn fill(
        &mut self,
        floats: &[u32],
        code_bits: u32,
        round: impl Fn(usize, u32) -> Coded,
    ) -> Report {
        let (mut inexact, mut overflowed, mut underflowed) = (0u32, 0u32, 0u32);
        for (index, &bits) in (0..STRIP).zip(floats) {
            let Coded { code, wanted, stored, saturated } = round(index, bits);
            self.codes[index] = code | bits >> 31 << (code_bits - 1);
            self.wanted[index] = wanted;
            self.errors[index] = (wanted as i32 - stored as i32).unsigned_abs();
            inexact += u32::from(wanted != stored);
            overflowed += u32::from(saturated);
            underflowed += u32::from((code == 0) & (wanted != 0));
        }
        let [inexact, overflowed, underflowed] = [inexact, overflowed, underflowed].map(u64::from);
        Report { inexact, overflowed, underflowed, ..Report::default() }
    }

    /// `fill` for e4m3, where `scale` gives the bits of the f32 that divides the value at an index.
    #[inline(always)]
    fn fill_by_floats(&mut self, floats: &[u32], scale: impl Fn(usize) -> u32) -> Report {
        self.fill(
            floats,
            8,
            #[inline(always)]
            |index, bits| {
                e4m3_by_floats(f32::from_bits(bits & MAGNITUDE), f32::from_bits(scale(index)))
            },
        )
    }

    #[inline(always)]
    fn store_bytes(&self, bytes: &mut [u8]) {
        for (byte, &code) in bytes.iter_mut().zip(&self.codes) {
            *byte = code as u8;
        }
    }

    #[inline(always)]
    fn store_nibbles(&self, bytes: &mut [u8]) {
        for (byte, [low, high]) in bytes.iter_mut().zip(self.codes.as_chunks().0) {
            *byte = (low | high << 4) as u8;
        }
    }
}

/// The bits of the largest magnitude, which are at least infinity's if any value is not finite.
#[inline(always)]
pub(super) fn largest_of(floats: &[u32]) -> u32 {
    floats.iter().fold(0, |largest, bits| largest.max(bits & MAGNITUDE))
}

/// Gives each value the scale of its block.
#[inline(always)]
fn spread_out<'a, const BLOCK: usize>(
    scales: &[u8],
    spread: &'a mut [u8; STRIP],
) -> &'a [u8; STRIP] {
    for (block, &scale) in spread.as_chunks_mut().0.iter_mut().zip(scales) {
        *block = [scale; BLOCK];
    }
    spread
}

/// Gives each of `count` values the scale of its run. Each run writes over the excess of the last.
#[inline(always)]
fn spread_runs(scales: &[u32], run: usize, count: usize, spread: &mut [u32; STRIP + 16]) {
    let mut start = 0;
    for &scale in scales {
        let end = count.min(start + run);
        while start < end {
            spread[start..start + 16].copy_from_slice(&[scale; 16]);
            start += 16;
        }
        start = end;
    }
}

#[inline(always)]
fn sum_of_squares(numbers: &[u32]) -> u64 {
    numbers.iter().map(|&number| u64::from(number) * u64::from(number)).sum()
}

/// Replaces each pair of numbers by the two words of the sum of their squares.
#[inline(always)]
fn square_pairs(numbers: &mut [u32; STRIP]) -> &[[u32; 2]] {
    let pairs = numbers.as_chunks_mut::<2>().0;
    for pair in &mut *pairs {
        let both: u64 = bytemuck::cast(*pair);
        let (low, high) = (both & u64::from(u32::MAX), both >> 32);
        *pair = bytemuck::cast(low * low + high * high);
    }
    pairs
}
