//! Counts NaNs, infinities and negative values without converting anything.

use super::simd::InstructionSet;
use crate::spec::{Format, Report};

/// The NaNs, the infinities and the largest finite magnitude among `values`. The report's other
/// counts are zero.
pub(crate) fn census(values: &[u8], format: Format) -> Report {
    let magnitude = |value: &[u8]| format.load(value) & !format.sign_bit();
    let mut report = Report::default();
    // Most pictures are finite throughout, which one quick pass shows.
    if format == Format::F32 {
        let words = values.as_chunks().0.iter();
        let magnitudes = words.map(|word| i32::from_le_bytes(*word) & i32::MAX);
        let largest = InstructionSet::best().run(
            #[inline(always)]
            || magnitudes.fold(0, i32::max) as u64,
        );
        if largest < format.infinity() {
            return Report { max_magnitude: format.magnitude_as_f64(largest), ..report };
        }
    }
    let mut largest = 0;
    for magnitude in values.chunks_exact(format.size()).map(magnitude) {
        match magnitude {
            _ if magnitude >= format.first_nan() => report.nans += 1,
            _ if magnitude == format.infinity() => report.infinities += 1,
            _ => largest = largest.max(magnitude),
        }
    }
    Report { max_magnitude: format.magnitude_as_f64(largest), ..report }
}

/// The bytes of the values that are below zero, including negative infinities.
pub(crate) fn negatives(values: &[u8], format: Format) -> Vec<u8> {
    fn any_sign<const SIZE: usize>(values: &[u8]) -> bool {
        let all = values
            .as_chunks::<SIZE>()
            .0
            .iter()
            .fold([0; SIZE], |all, value| std::array::from_fn(|byte| all[byte] | value[byte]));
        all[SIZE - 1] >= 0x80
    }
    // Most pictures have no sign bit at all, which is quick to see.
    let has_signs = match format.size() {
        2 => any_sign::<2>(values),
        4 => any_sign::<4>(values),
        _ => true,
    };
    let below_zero = format.sign_bit() + 1..format.sign_bit() + format.first_nan();
    let all = values.chunks_exact(format.size()).take(if has_signs { usize::MAX } else { 0 });
    all.filter(|value| below_zero.contains(&format.load(value))).flatten().copied().collect()
}
