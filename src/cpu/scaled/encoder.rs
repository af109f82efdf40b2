//! Quantises a strip of f32. It goes through the twins of the shaders in stages, each a loop that is
//! plain enough for the compiler to vectorise.

use super::codes::{Coded, e2m1, e4m3};
use super::quotient::{Divisor, Split, divide, divisor_of, multiply, shorten, split};
use super::scales::{
    NVFP4_BLOCK, mx_scale, nearest_scale, search_length, search_scales, split_e4m3,
};
use super::sums::{Squares, Sums};
use crate::cpu::simd::InstructionSet;
use crate::spec::Format::F32;
use crate::spec::{CodeFormat, Report, ScaleRule, ScaledLayout};

/// The most values that go through the stages together. They stay in the first cache, and the sum
/// of their squares fits 64 bits.
pub(super) const STRIP: usize = 1024;

pub(super) const MAGNITUDE: u32 = F32.sign_bit() as u32 - 1;
pub(super) const INFINITY: u32 = F32.infinity() as u32;

const MX_BLOCK: usize = 32;

/// The NVFP4 blocks of a strip.
const BLOCKS: usize = STRIP / NVFP4_BLOCK;

pub(super) struct Encoder {
    pub set: InstructionSet,
    pub report: Report,
    pub sums: Sums,
    stages: Stages,
}

/// What one stage leaves for the next, for each value of a strip.
#[repr(C, align(64))]
struct Stages {
    /// The quotients by NVFP4's tensor scale, and the lengths that its search measures.
    significands: [u32; STRIP],
    exponents: [i32; STRIP],
    lengths: [i16; STRIP],
    /// The scale of the value's block, where that is one byte.
    scales: [u8; STRIP],
    rounded: Rounded,
}

#[repr(C)]
struct Rounded {
    codes: [u8; STRIP],
    /// The quotients and their errors, in fixed point.
    wanted: [u32; STRIP],
    errors: [u32; STRIP],
}

impl Encoder {
    pub fn new(set: InstructionSet, layout: &ScaledLayout) -> Self {
        let rounded = Rounded { codes: [0; STRIP], wanted: [0; STRIP], errors: [0; STRIP] };
        let stages = Stages {
            significands: [0; STRIP],
            exponents: [0; STRIP],
            lengths: [0; STRIP],
            scales: [0; STRIP],
            rounded,
        };
        Self { set, report: Report::default(), sums: Sums::new(layout), stages }
    }

    /// Counts the values of a block that will decode to NaN, and makes them zeros.
    #[cold]
    pub fn discard(&mut self, floats: &mut [u32]) {
        let finite = floats.iter().filter(|&&bits| bits & MAGNITUDE < INFINITY);
        self.report.inexact += finite.count() as u64;
        floats.fill(0);
    }

    /// Values that share the float `scale`.
    pub fn fp8(&mut self, floats: &[u32], scale: u32, divisor: Divisor, codes: &mut [u8]) {
        let (rounded, count) = (&mut self.stages.rounded, floats.len());
        self.report += rounded.fill(
            self.set,
            floats,
            8,
            #[inline(always)]
            move |_, bits| e4m3(divide(split(bits), divisor)),
        );
        codes.copy_from_slice(&rounded.codes[..count]);
        let squares = vectorised!(
            self.set,
            Squares {
                errors: sum_of_squares(&rounded.errors[..count]),
                values: sum_of_squares(&rounded.wanted[..count]),
            }
        );
        self.sums.add(scale, squares);
    }

    /// Whole MX blocks of finite values.
    pub fn mx(
        &mut self,
        floats: &[u32],
        layout: &ScaledLayout,
        codes: &mut [u8],
        scales: &mut [u8],
    ) {
        let (format, rule) = (layout.codes, layout.rule.unwrap_or(ScaleRule::Floor));
        let Stages { scales: spread, rounded, .. } = &mut self.stages;
        vectorised!(self.set, {
            for (floats, scale) in floats.as_chunks::<MX_BLOCK>().0.iter().zip(&mut *scales) {
                *scale = mx_scale(largest_of(floats), format, rule) as u8;
            }
            spread_out::<MX_BLOCK>(scales, spread);
        });
        let spread = &*spread;
        let quotient = move |index: usize, bits: u32| {
            shorten(split(bits)).over_power_of_two(i32::from(spread[index]) - F32.bias() as i32)
        };
        self.report += match format {
            CodeFormat::E2M1 => rounded.fill(
                self.set,
                floats,
                4,
                #[inline(always)]
                move |index, bits| e2m1(quotient(index, bits), 1),
            ),
            CodeFormat::Float(_) => rounded.fill(
                self.set,
                floats,
                8,
                #[inline(always)]
                move |index, bits| e4m3(quotient(index, bits)),
            ),
        };
        self.finish::<MX_BLOCK>(format, codes, scales);
    }

    /// Whole NVFP4 blocks of finite values.
    pub fn nvfp4(
        &mut self,
        floats: &[u32],
        layout: &ScaledLayout,
        codes: &mut [u8],
        scales: &mut [u8],
    ) {
        let tensor = divisor_of(layout.tensor_scale.unwrap_or(1.0).to_bits());
        match layout.divides {
            true => self.nearest_scales(
                floats,
                scales,
                #[inline(always)]
                move |bits| multiply(split(bits), tensor.scale),
            ),
            false => self.nearest_scales(
                floats,
                scales,
                #[inline(always)]
                move |bits| divide(split(bits), tensor),
            ),
        }
        let Stages { significands, exponents, lengths, scales: spread, rounded } = &mut self.stages;
        let (significands, exponents) = (&*significands, &*exponents);
        let quotient = move |index: usize| Split {
            significand: significands[index],
            exponent: exponents[index],
        };
        if layout.rule == Some(ScaleRule::Search) {
            vectorised!(self.set, {
                spread_out::<NVFP4_BLOCK>(scales, spread);
                for index in 0..floats.len().min(STRIP) {
                    lengths[index] = search_length(quotient(index), spread[index].into());
                }
                let (mut across, mut found) = ([[0; BLOCKS]; NVFP4_BLOCK], [1; BLOCKS]);
                for (place, row) in across.iter_mut().enumerate() {
                    for (block, length) in row.iter_mut().enumerate() {
                        *length = lengths[block * NVFP4_BLOCK + place];
                    }
                }
                found[..scales.len()].copy_from_slice(scales);
                search_scales(&across, &mut found);
                scales.copy_from_slice(&found[..scales.len()]);
            });
        }
        spread_out::<NVFP4_BLOCK>(scales, spread);
        let spread = &*spread;
        self.report += rounded.fill(
            self.set,
            floats,
            4,
            #[inline(always)]
            move |index, _| {
                let scale = split_e4m3(spread[index].into());
                e2m1(quotient(index).over_power_of_two(scale.exponent), scale.significand)
            },
        );
        self.finish::<NVFP4_BLOCK>(CodeFormat::E2M1, codes, scales);
    }

    /// Takes the tensor's scale out of each value by `quotient`, and finds the nearest scales.
    #[inline(always)]
    fn nearest_scales(
        &mut self,
        floats: &[u32],
        scales: &mut [u8],
        quotient: impl Fn(u32) -> Split + Copy,
    ) {
        let Stages { significands, exponents, .. } = &mut self.stages;
        vectorised!(self.set, {
            for index in 0..floats.len().min(STRIP) {
                Split { significand: significands[index], exponent: exponents[index] } =
                    quotient(floats[index]);
            }
            let mut largest = [0; BLOCKS];
            for (largest, floats) in largest.iter_mut().zip(floats.as_chunks::<NVFP4_BLOCK>().0) {
                *largest = largest_of(floats);
            }
            for (scale, &largest) in scales.iter_mut().zip(&largest) {
                *scale = nearest_scale(quotient(largest)) as u8;
            }
        });
    }

    /// Stores the codes of short blocks, and adds up their squares.
    fn finish<const BLOCK: usize>(&mut self, format: CodeFormat, codes: &mut [u8], scales: &[u8]) {
        let (rounded, sums) = (&self.stages.rounded, &mut self.sums);
        vectorised!(self.set, {
            let blocks = rounded
                .errors
                .as_chunks::<BLOCK>()
                .0
                .iter()
                .zip(rounded.wanted.as_chunks::<BLOCK>().0);
            for ((errors, wanted), &scale) in blocks.zip(scales) {
                sums.add_short(
                    scale,
                    Squares { errors: sum_of_squares(errors), values: sum_of_squares(wanted) },
                );
            }
            if format != CodeFormat::E2M1 {
                return codes.copy_from_slice(&rounded.codes[..codes.len()]);
            }
            for (byte, &pair) in codes.iter_mut().zip(rounded.codes.as_chunks().0) {
                let pair = u16::from_le_bytes(pair);
                *byte = (pair | pair >> 4) as u8;
            }
        });
    }
}

impl Rounded {
    /// Rounds each of `floats`, given its index and bits, to a code of so many bits; and counts.
    #[inline(always)]
    fn fill(
        &mut self,
        set: InstructionSet,
        floats: &[u32],
        code_bits: u32,
        round: impl Fn(usize, u32) -> Coded + Copy,
    ) -> Report {
        vectorised!(set, {
            // Copied, so that the compiler sees that no store below changes them.
            let (round, code_bits) = (round, code_bits);
            let (mut inexact, mut overflowed, mut underflowed) = (0u32, 0u32, 0u32);
            for (index, &bits) in (0..STRIP).zip(floats) {
                let Coded { code, wanted, stored, saturated } = round(index, bits);
                self.codes[index] = (code | bits >> 31 << (code_bits - 1)) as u8;
                self.wanted[index] = wanted;
                self.errors[index] = (wanted as i32 - stored as i32).unsigned_abs();
                inexact += u32::from(wanted != stored);
                overflowed += u32::from(saturated);
                underflowed += u32::from((code == 0) & (wanted != 0));
            }
            let [inexact, overflowed, underflowed] =
                [inexact, overflowed, underflowed].map(u64::from);
            Report { inexact, overflowed, underflowed, ..Report::default() }
        })
    }
}

/// The bits of the largest magnitude, which are at least infinity's if any value is not finite.
#[inline(always)]
pub(super) fn largest_of(floats: &[u32]) -> u32 {
    floats.iter().fold(0, |largest, bits| largest.max(bits & MAGNITUDE))
}

/// Gives each value the scale of its block.
#[inline(always)]
fn spread_out<const BLOCK: usize>(scales: &[u8], spread: &mut [u8; STRIP]) {
    for (block, &scale) in spread.as_chunks_mut().0.iter_mut().zip(scales) {
        *block = [scale; BLOCK];
    }
}

#[inline(always)]
fn sum_of_squares(numbers: &[u32]) -> u128 {
    numbers.iter().map(|&number| u64::from(number) * u64::from(number)).sum::<u64>().into()
}
