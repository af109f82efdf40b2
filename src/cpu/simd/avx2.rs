//! AVX2 with F16C and FMA.

use std::arch::x86_64::*;

use super::stores::Stores;
use super::vector::{Direction, Vector, directed, operations};

pub(super) type Avx2 = __m256i;

pub(super) fn is_available() -> bool {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("f16c")
        && is_x86_feature_detected!("fma")
}

/// Packing works within each half of a vector. This puts the quarters back in order.
const IN_ORDER: i32 = 0b11_01_10_00;

impl Vector for Avx2 {
    const LANES: usize = 8;
    const NARROWS_IN_ANY_DIRECTION: bool = true;
    type StandardMode = super::mxcsr::StandardMode;

    operations! {
        "avx2,f16c,fma"
        fn splat(bits: u32) -> Self { _mm256_set1_epi32(bits as i32) }
        fn splat_doubles(bits: u64) -> Self { _mm256_set1_epi64x(bits as i64) }
        fn load(source: *const u8) -> Self { _mm256_loadu_si256(source.cast()) }
        fn store(self, target: *mut u8, stores: Stores) {
            match stores {
                Stores::Cached => _mm256_storeu_si256(target.cast(), self),
                Stores::Streaming => _mm256_stream_si256(target.cast(), self),
            }
        }
        fn load_bytes(source: *const u8) -> Self { _mm256_cvtepu8_epi16(_mm_loadu_si128(source.cast())) }
        fn load_shorts(source: *const u8) -> Self { _mm256_cvtepu16_epi32(_mm_loadu_si128(source.cast())) }
        fn load_halves(source: *const u8) -> Self {
            _mm256_castps_si256(_mm256_cvtph_ps(_mm_loadu_si128(source.cast())))
        }
        fn complete_stores() { _mm_sfence() }
        fn prefetch(address: *const u8) { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }

        fn and(self, other: Self) -> Self { _mm256_and_si256(self, other) }
        fn and_not(self, other: Self) -> Self { _mm256_andnot_si256(other, self) }
        fn or(self, other: Self) -> Self { _mm256_or_si256(self, other) }
        fn add(self, other: Self) -> Self { _mm256_add_epi32(self, other) }
        fn sub(self, other: Self) -> Self { _mm256_sub_epi32(self, other) }
        fn left(self, count: u32) -> Self { _mm256_sllv_epi32(self, Self::splat(count)) }
        fn right(self, count: u32) -> Self { _mm256_srlv_epi32(self, Self::splat(count)) }
        fn equals(self, other: Self) -> Self { _mm256_cmpeq_epi32(self, other) }
        fn min(self, other: Self) -> Self { _mm256_min_epi32(self, other) }
        fn max(self, other: Self) -> Self { _mm256_max_epi32(self, other) }
        fn above(self, other: Self) -> Self { _mm256_cmpgt_epi32(self, other) }
        fn any_above(self, other: Self) -> bool { _mm256_movemask_epi8(self.above(other)) != 0 }
        fn min_shorts(self, other: Self) -> Self { _mm256_min_epi16(self, other) }
        fn max_shorts(self, other: Self) -> Self { _mm256_max_epi16(self, other) }
        fn above_shorts(self, other: Self) -> Self { _mm256_cmpgt_epi16(self, other) }

        fn add_doubles(self, other: Self) -> Self { _mm256_add_epi64(self, other) }
        fn negative_doubles(self) -> Self { _mm256_cmpgt_epi64(Self::splat(0), self) }
        fn max_doubles(self, other: Self) -> Self {
            _mm256_castpd_si256(_mm256_max_pd(_mm256_castsi256_pd(self), _mm256_castsi256_pd(other)))
        }
        fn pack_shorts(low: Self, high: Self) -> Self {
            _mm256_permute4x64_epi64::<IN_ORDER>(_mm256_packus_epi32(low, high))
        }
        fn pack_bytes(low: Self, high: Self) -> Self {
            _mm256_permute4x64_epi64::<IN_ORDER>(_mm256_packus_epi16(low, high))
        }

        fn equals_floats(self, other: Self) -> Self {
            _mm256_castps_si256(_mm256_cmp_ps::<_CMP_EQ_OQ>(_mm256_castsi256_ps(self), _mm256_castsi256_ps(other)))
        }
        fn times(self, other: Self) -> Self {
            _mm256_castps_si256(_mm256_mul_ps(_mm256_castsi256_ps(self), _mm256_castsi256_ps(other)))
        }
        fn round(self, direction: Direction) -> Self {
            _mm256_castps_si256(directed!(_mm256_round_ps(_mm256_castsi256_ps(self)), direction))
        }
        fn widen_halves(self) -> [Self; 2] {
            let (low, high) = (_mm256_castsi256_si128(self), _mm256_extracti128_si256::<1>(self));
            [_mm256_castps_si256(_mm256_cvtph_ps(low)), _mm256_castps_si256(_mm256_cvtph_ps(high))]
        }
        fn widen_floats(self) -> [Self; 2] {
            let floats = _mm256_castsi256_ps(self);
            let (low, high) = (_mm256_castps256_ps128(floats), _mm256_extractf128_ps::<1>(floats));
            [_mm256_castpd_si256(_mm256_cvtps_pd(low)), _mm256_castpd_si256(_mm256_cvtps_pd(high))]
        }
        fn narrow_floats(low: Self, high: Self, direction: Direction) -> Self {
            let low = directed!(_mm256_cvtps_ph(_mm256_castsi256_ps(low)), direction);
            _mm256_set_m128i(directed!(_mm256_cvtps_ph(_mm256_castsi256_ps(high)), direction), low)
        }
        fn narrow_doubles(low: Self, high: Self) -> Self {
            let low = _mm256_cvtpd_ps(_mm256_castsi256_pd(low));
            _mm256_castps_si256(_mm256_set_m128(_mm256_cvtpd_ps(_mm256_castsi256_pd(high)), low))
        }
    }
}
