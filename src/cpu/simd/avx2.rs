//! AVX2 with F16C.

use std::arch::x86_64::*;

use super::Stores;
use super::vector::{BELOW_F32, FLOAT_MAGNITUDE, Vector, kernels, operations};
use crate::spec::{Counting, Recipe, Report};

pub(super) fn is_available() -> bool {
    is_x86_feature_detected!("avx2") && is_x86_feature_detected!("f16c")
}

#[target_feature(enable = "avx2,f16c")]
pub(super) fn run<R>(work: impl FnOnce() -> R) -> R {
    work()
}

kernels!(__m256i, "avx2,f16c");

impl Vector for __m256i {
    const LANES: usize = 8;
    type StandardMode = super::mxcsr::StandardMode;

    operations! {
        fn branchless(recipe: &Recipe, source: &[u8], target: &mut [u8], counting: Counting) -> Report {
            branchless(recipe, source, target, counting)
        }
        fn splat(bits: u32) -> Self { _mm256_set1_epi32(bits as i32) }
        fn load(source: *const u8) -> Self { _mm256_loadu_si256(source.cast()) }
        fn store(self, target: *mut u8, stores: Stores) {
            match stores {
                Stores::Cached => _mm256_storeu_si256(target.cast(), self),
                Stores::Streaming => _mm256_stream_si256(target.cast(), self),
            }
        }
        fn complete_stores() { _mm_sfence() }
        fn prefetch(address: *const u8) { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
        fn load_widened(source: *const u8) -> Self {
            _mm256_castps_si256(_mm256_cvtph_ps(_mm_loadu_si128(source.cast())))
        }
        fn narrow(low: Self, high: Self) -> Self { _mm256_set_m128i(to_halves(high), to_halves(low)) }
        fn round_trip(self) -> Self { _mm256_castps_si256(_mm256_cvtph_ps(to_halves(self))) }
        fn narrow_doubles(low: Self, high: Self) -> Self {
            let low = _mm256_cvtpd_ps(_mm256_castsi256_pd(low));
            _mm256_castps_si256(_mm256_set_m128(_mm256_cvtpd_ps(_mm256_castsi256_pd(high)), low))
        }
        fn to_odd(self) -> Self {
            let below = _mm256_set1_epi64x(BELOW_F32 as i64);
            let carry = _mm256_add_epi64(self.and(below), below);
            _mm256_andnot_si256(below, _mm256_or_si256(self, carry))
        }
        fn and(self, other: Self) -> Self { _mm256_and_si256(self, other) }
        fn max(self, other: Self) -> Self { _mm256_max_epu32(self, other) }
        fn max_halves(self, other: Self) -> Self { _mm256_max_epu16(self, other) }
        fn any_half_above(self, limit: Self) -> bool {
            _mm256_movemask_epi8(_mm256_cmpgt_epi16(self, limit)) != 0
        }
        fn count_losses(self, results: Self, counts: (Self, Self)) -> (Self, Self) {
            let changed = _mm256_andnot_si256(_mm256_cmpeq_epi32(self, results), Self::splat(1));
            let zero = _mm256_cmpeq_epi32(results.and(Self::splat(FLOAT_MAGNITUDE)), Self::splat(0));
            (_mm256_add_epi32(counts.0, changed), _mm256_add_epi32(counts.1, changed.and(zero)))
        }
    }
}

#[target_feature(enable = "f16c")]
#[inline]
fn to_halves(floats: __m256i) -> __m128i {
    _mm256_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(_mm256_castsi256_ps(floats))
}
