//! AVX-512. Its BF16 instructions flush subnormals, so bf16 takes the integer loops.

use std::arch::x86_64::*;

use super::Stores;
use super::vector::{BELOW_F32, FLOAT_MAGNITUDE, Vector, kernels, operations};
use crate::spec::{Counting, Recipe, Report};

pub(super) fn is_available() -> bool {
    is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512vl")
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl")]
pub(super) fn run<R>(work: impl FnOnce() -> R) -> R {
    work()
}

kernels!(__m512i, "avx512f,avx512bw,avx512dq,avx512vl");

impl Vector for __m512i {
    const LANES: usize = 16;
    type StandardMode = super::mxcsr::StandardMode;

    operations! {
        fn branchless(recipe: &Recipe, source: &[u8], target: &mut [u8], counting: Counting) -> Report {
            branchless(recipe, source, target, counting)
        }
        fn splat(bits: u32) -> Self { _mm512_set1_epi32(bits as i32) }
        fn load(source: *const u8) -> Self { _mm512_loadu_si512(source.cast()) }
        fn store(self, target: *mut u8, stores: Stores) {
            match stores {
                Stores::Cached => _mm512_storeu_si512(target.cast(), self),
                Stores::Streaming => _mm512_stream_si512(target.cast(), self),
            }
        }
        fn complete_stores() { _mm_sfence() }
        fn prefetch(address: *const u8) { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
        fn load_widened(source: *const u8) -> Self {
            _mm512_castps_si512(_mm512_cvtph_ps(_mm256_loadu_si256(source.cast())))
        }
        fn narrow(low: Self, high: Self) -> Self {
            _mm512_inserti64x4::<1>(_mm512_castsi256_si512(to_halves(low)), to_halves(high))
        }
        fn round_trip(self) -> Self { _mm512_castps_si512(_mm512_cvtph_ps(to_halves(self))) }
        fn narrow_doubles(low: Self, high: Self) -> Self {
            let low = _mm512_castps256_ps512(_mm512_cvtpd_ps(_mm512_castsi512_pd(low)));
            _mm512_castps_si512(_mm512_insertf32x8::<1>(low, _mm512_cvtpd_ps(_mm512_castsi512_pd(high))))
        }
        fn to_odd(self) -> Self {
            let below = _mm512_set1_epi64(BELOW_F32 as i64);
            let carry = _mm512_add_epi64(self.and(below), below);
            _mm512_andnot_si512(below, _mm512_or_si512(self, carry))
        }
        fn and(self, other: Self) -> Self { _mm512_and_si512(self, other) }
        fn max(self, other: Self) -> Self { _mm512_max_epu32(self, other) }
        fn max_halves(self, other: Self) -> Self { _mm512_max_epu16(self, other) }
        fn any_half_above(self, limit: Self) -> bool { _mm512_cmpgt_epu16_mask(self, limit) != 0 }
        fn count_losses(self, results: Self, counts: (Self, Self)) -> (Self, Self) {
            let changed = _mm512_cmpneq_epi32_mask(self, results);
            let vanished = _mm512_mask_testn_epi32_mask(changed, results, Self::splat(FLOAT_MAGNITUDE));
            (
                _mm512_mask_add_epi32(counts.0, changed, counts.0, Self::splat(1)),
                _mm512_mask_add_epi32(counts.1, vanished, counts.1, Self::splat(1)),
            )
        }
    }
}

#[target_feature(enable = "avx512f")]
#[inline]
fn to_halves(floats: __m512i) -> __m256i {
    _mm512_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(_mm512_castsi512_ps(floats))
}
