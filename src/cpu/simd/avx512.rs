//! AVX-512. Its BF16 instructions flush subnormals, so they are not used.

use std::arch::x86_64::*;

use super::stores::Stores;
use super::vector::{Direction, Vector, directed, operations};

pub(super) type Avx512 = __m512i;

pub(super) fn is_available() -> bool {
    is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512vl")
}

/// Packing works within each quarter of a vector. This puts the eighths back in order.
#[target_feature(enable = "avx512f")]
#[inline]
fn in_order(packed: Avx512) -> Avx512 {
    _mm512_permutexvar_epi64(_mm512_setr_epi64(0, 2, 4, 6, 1, 3, 5, 7), packed)
}

impl Vector for Avx512 {
    const LANES: usize = 16;
    const NARROWS_IN_ANY_DIRECTION: bool = true;
    type StandardMode = super::mxcsr::StandardMode;

    operations! {
        "avx512f,avx512bw,avx512dq,avx512vl"
        fn splat(bits: u32) -> Self { _mm512_set1_epi32(bits as i32) }
        fn splat_doubles(bits: u64) -> Self { _mm512_set1_epi64(bits as i64) }
        fn load(source: *const u8) -> Self { _mm512_loadu_si512(source.cast()) }
        fn store(self, target: *mut u8, stores: Stores) {
            match stores {
                Stores::Cached => _mm512_storeu_si512(target.cast(), self),
                Stores::Streaming => _mm512_stream_si512(target.cast(), self),
            }
        }
        fn load_bytes(source: *const u8) -> Self { _mm512_cvtepu8_epi16(_mm256_loadu_si256(source.cast())) }
        fn load_shorts(source: *const u8) -> Self { _mm512_cvtepu16_epi32(_mm256_loadu_si256(source.cast())) }
        fn load_halves(source: *const u8) -> Self {
            _mm512_castps_si512(_mm512_cvtph_ps(_mm256_loadu_si256(source.cast())))
        }
        fn complete_stores() { _mm_sfence() }
        fn prefetch(address: *const u8) { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }

        fn and(self, other: Self) -> Self { _mm512_and_si512(self, other) }
        fn and_not(self, other: Self) -> Self { _mm512_andnot_si512(other, self) }
        fn or(self, other: Self) -> Self { _mm512_or_si512(self, other) }
        fn add(self, other: Self) -> Self { _mm512_add_epi32(self, other) }
        fn sub(self, other: Self) -> Self { _mm512_sub_epi32(self, other) }
        fn left(self, count: u32) -> Self { _mm512_sllv_epi32(self, Self::splat(count)) }
        fn right(self, count: u32) -> Self { _mm512_srlv_epi32(self, Self::splat(count)) }
        fn equals(self, other: Self) -> Self { _mm512_movm_epi32(_mm512_cmpeq_epi32_mask(self, other)) }
        fn min(self, other: Self) -> Self { _mm512_min_epi32(self, other) }
        fn max(self, other: Self) -> Self { _mm512_max_epi32(self, other) }
        fn above(self, other: Self) -> Self { _mm512_movm_epi32(_mm512_cmpgt_epi32_mask(self, other)) }
        fn any_above(self, other: Self) -> bool { _mm512_cmpgt_epi32_mask(self, other) != 0 }
        fn min_shorts(self, other: Self) -> Self { _mm512_min_epi16(self, other) }
        fn max_shorts(self, other: Self) -> Self { _mm512_max_epi16(self, other) }
        fn above_shorts(self, other: Self) -> Self { _mm512_movm_epi16(_mm512_cmpgt_epi16_mask(self, other)) }

        fn add_doubles(self, other: Self) -> Self { _mm512_add_epi64(self, other) }
        fn negative_doubles(self) -> Self { _mm512_srai_epi64::<63>(self) }
        fn max_doubles(self, other: Self) -> Self { _mm512_max_epi64(self, other) }
        fn pack_shorts(low: Self, high: Self) -> Self { in_order(_mm512_packus_epi32(low, high)) }
        fn pack_bytes(low: Self, high: Self) -> Self { in_order(_mm512_packus_epi16(low, high)) }

        fn equals_floats(self, other: Self) -> Self {
            _mm512_movm_epi32(_mm512_cmpeq_ps_mask(_mm512_castsi512_ps(self), _mm512_castsi512_ps(other)))
        }
        fn times(self, other: Self) -> Self {
            _mm512_castps_si512(_mm512_mul_ps(_mm512_castsi512_ps(self), _mm512_castsi512_ps(other)))
        }
        fn round(self, direction: Direction) -> Self {
            _mm512_castps_si512(directed!(_mm512_roundscale_ps(_mm512_castsi512_ps(self)), direction))
        }
        fn widen_halves(self) -> [Self; 2] {
            let (low, high) = (_mm512_castsi512_si256(self), _mm512_extracti64x4_epi64::<1>(self));
            [_mm512_castps_si512(_mm512_cvtph_ps(low)), _mm512_castps_si512(_mm512_cvtph_ps(high))]
        }
        fn widen_floats(self) -> [Self; 2] {
            let floats = _mm512_castsi512_ps(self);
            let (low, high) = (_mm512_castps512_ps256(floats), _mm512_extractf32x8_ps::<1>(floats));
            [_mm512_castpd_si512(_mm512_cvtps_pd(low)), _mm512_castpd_si512(_mm512_cvtps_pd(high))]
        }
        fn narrow_floats(low: Self, high: Self, direction: Direction) -> Self {
            let low = directed!(_mm512_cvtps_ph(_mm512_castsi512_ps(low)), direction);
            let high = directed!(_mm512_cvtps_ph(_mm512_castsi512_ps(high)), direction);
            _mm512_inserti64x4::<1>(_mm512_castsi256_si512(low), high)
        }
        fn narrow_doubles(low: Self, high: Self) -> Self {
            let low = _mm512_castps256_ps512(_mm512_cvtpd_ps(_mm512_castsi512_pd(low)));
            _mm512_castps_si512(_mm512_insertf32x8::<1>(low, _mm512_cvtpd_ps(_mm512_castsi512_pd(high))))
        }
    }
}
