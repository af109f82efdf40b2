//! Signed 32-bit integers side by side, for code that is written once and runs a job in each lane.
//! The compiler's own vectoriser gives up on code of that length.

use super::{Features, InstructionSet};

/// One or more `i32`. No result may overflow, a shift is by 0 to 30, and a divisor is positive.
/// A comparison gives -1 where it holds and 0 elsewhere.
pub(crate) trait SimdI32: Copy {
    /// The same integers, in memory.
    type Array: Copy + Default + AsRef<[i32]> + AsMut<[i32]>;

    fn load(array: Self::Array) -> Self;
    fn store(self) -> Self::Array;
    fn splat(value: i32) -> Self;
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    /// Rounds toward zero.
    fn div(self, other: Self) -> Self;
    fn shl(self, other: Self) -> Self;
    fn shr(self, other: Self) -> Self;
    fn bitand(self, other: Self) -> Self;
    fn bitor(self, other: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn below(self, other: Self) -> Self;
    fn equals(self, other: Self) -> Self;
    /// `other` where the comparison `mask` held.
    fn select(self, other: Self, mask: Self) -> Self;
    /// The bits of the f32 that each positive integer rounds to, in either direction.
    fn float_bits(self) -> Self;
}

/// Work that is written for any `SimdI32`. Mark `run`, and all that it calls, `#[inline(always)]`.
pub(crate) trait SimdTask: Sized {
    fn run<S: SimdI32>(self);

    /// Runs on one lane. Every caller shares one copy of the code.
    #[inline(never)]
    fn run_plainly(self) {
        self.run::<i32>();
    }
}

impl InstructionSet {
    /// Runs `work` on this set's vectors. AVX-512 uses those of AVX2.
    #[inline(always)]
    pub(crate) fn run_task(self, work: impl SimdTask) {
        match self.features {
            // SAFETY: `available` has found AVX2, which AVX-512 includes.
            #[cfg(target_arch = "x86_64")]
            Features::Avx512 | Features::Avx2 => unsafe { avx2::run(work) },
            #[cfg(target_arch = "aarch64")]
            Features::Baseline => work.run::<std::arch::aarch64::int32x4_t>(),
            #[cfg(not(target_arch = "aarch64"))]
            Features::Baseline => work.run_plainly(),
        }
    }

    /// [`run_task`](Self::run_task), on the widest vectors that this set has.
    #[inline(always)]
    pub(crate) fn run_wide_task(self, work: impl SimdTask) {
        match self.features {
            // SAFETY: `available` has found AVX-512.
            #[cfg(target_arch = "x86_64")]
            Features::Avx512 => unsafe { avx512::run(work) },
            _ => self.run_task(work),
        }
    }
}

/// Defines each operation with two operands from an expression.
macro_rules! operations {
    (|$a:ident, $b:ident| $($name:ident: $value:expr,)+) => {$(
        #[inline(always)]
        #[allow(unused_unsafe)]
        fn $name(self, $b: Self) -> Self {
            let $a = self;
            // SAFETY: these touch no memory, and a type is used only where its instructions exist.
            unsafe { $value }
        }
    )+};
}

/// Plain arithmetic, so that a build with overflow checks finds any overflow.
impl SimdI32 for i32 {
    type Array = [i32; 1];

    #[inline(always)]
    fn load([value]: Self::Array) -> Self {
        value
    }
    #[inline(always)]
    fn store(self) -> Self::Array {
        [self]
    }
    #[inline(always)]
    fn splat(value: i32) -> Self {
        value
    }
    operations! { |a, b|
        add: a + b,
        sub: a - b,
        mul: a * b,
        div: a / b,
        shl: a * (1 << b),
        shr: a >> b,
        bitand: a & b,
        bitor: a | b,
        min: Ord::min(a, b),
        max: Ord::max(a, b),
        below: -i32::from(a < b),
        equals: -i32::from(a == b),
    }
    #[inline(always)]
    fn select(self, other: Self, mask: Self) -> Self {
        (self & !mask) | (other & mask)
    }
    #[inline(always)]
    fn float_bits(self) -> Self {
        (self as f32).to_bits() as i32
    }
}

// Neither AVX2 nor NEON divides integers, so they are divided as f64. In any rounding mode, f64 is
// too precise for an inexact quotient to reach an integer, so truncating it gives the right result.

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{SimdI32, SimdTask};

    /// Private, so that `run` is the only way to these instructions.
    #[derive(Clone, Copy)]
    struct Avx2(__m256i);

    #[target_feature(enable = "avx2")]
    pub(super) fn run(work: impl SimdTask) {
        work.run::<Avx2>();
    }

    #[target_feature(enable = "avx2")]
    #[inline]
    fn quotients(a: __m128i, b: __m128i) -> __m128i {
        _mm256_cvttpd_epi32(_mm256_div_pd(_mm256_cvtepi32_pd(a), _mm256_cvtepi32_pd(b)))
    }

    impl SimdI32 for Avx2 {
        type Array = [i32; 8];

        #[inline(always)]
        fn load(array: Self::Array) -> Self {
            Self(cast(array))
        }
        #[inline(always)]
        fn store(self) -> Self::Array {
            cast(self.0)
        }
        #[inline(always)]
        fn splat(value: i32) -> Self {
            // SAFETY: as for `operations`.
            Self(unsafe { _mm256_set1_epi32(value) })
        }
        operations! { |a, b|
            add: Self(_mm256_add_epi32(a.0, b.0)),
            sub: Self(_mm256_sub_epi32(a.0, b.0)),
            mul: Self(_mm256_mullo_epi32(a.0, b.0)),
            div: Self(_mm256_set_m128i(
                quotients(_mm256_extracti128_si256::<1>(a.0), _mm256_extracti128_si256::<1>(b.0)),
                quotients(_mm256_castsi256_si128(a.0), _mm256_castsi256_si128(b.0)),
            )),
            shl: Self(_mm256_sllv_epi32(a.0, b.0)),
            shr: Self(_mm256_srav_epi32(a.0, b.0)),
            bitand: Self(_mm256_and_si256(a.0, b.0)),
            bitor: Self(_mm256_or_si256(a.0, b.0)),
            min: Self(_mm256_min_epi32(a.0, b.0)),
            max: Self(_mm256_max_epi32(a.0, b.0)),
            below: Self(_mm256_cmpgt_epi32(b.0, a.0)),
            equals: Self(_mm256_cmpeq_epi32(a.0, b.0)),
        }
        #[inline(always)]
        fn select(self, other: Self, mask: Self) -> Self {
            // SAFETY: as for `operations`.
            Self(unsafe { _mm256_blendv_epi8(self.0, other.0, mask.0) })
        }
        #[inline(always)]
        fn float_bits(self) -> Self {
            // SAFETY: as for `operations`.
            Self(unsafe { _mm256_castps_si256(_mm256_cvtepi32_ps(self.0)) })
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod avx512 {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    use super::{SimdI32, SimdTask};

    /// Private, so that `run` is the only way to these instructions.
    #[derive(Clone, Copy)]
    struct Avx512(__m512i);

    #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl")]
    pub(super) fn run(work: impl SimdTask) {
        work.run::<Avx512>();
    }

    #[target_feature(enable = "avx512f")]
    #[inline]
    fn quotients(a: __m512i, b: __m512i) -> __m512i {
        let half = |a: __m256i, b: __m256i| {
            _mm512_cvttpd_epi32(_mm512_div_pd(_mm512_cvtepi32_pd(a), _mm512_cvtepi32_pd(b)))
        };
        let low = half(_mm512_castsi512_si256(a), _mm512_castsi512_si256(b));
        let high = half(_mm512_extracti64x4_epi64::<1>(a), _mm512_extracti64x4_epi64::<1>(b));
        _mm512_inserti64x4::<1>(_mm512_castsi256_si512(low), high)
    }

    impl SimdI32 for Avx512 {
        type Array = [i32; 16];

        #[inline(always)]
        fn load(array: Self::Array) -> Self {
            // SAFETY: both types are 64 bytes, and any bits are valid for either.
            Self(unsafe { transmute::<Self::Array, __m512i>(array) })
        }
        #[inline(always)]
        fn store(self) -> Self::Array {
            // SAFETY: as for `load`.
            unsafe { transmute::<__m512i, Self::Array>(self.0) }
        }
        #[inline(always)]
        fn splat(value: i32) -> Self {
            // SAFETY: as for `operations`.
            Self(unsafe { _mm512_set1_epi32(value) })
        }
        operations! { |a, b|
            add: Self(_mm512_add_epi32(a.0, b.0)),
            sub: Self(_mm512_sub_epi32(a.0, b.0)),
            mul: Self(_mm512_mullo_epi32(a.0, b.0)),
            div: Self(quotients(a.0, b.0)),
            shl: Self(_mm512_sllv_epi32(a.0, b.0)),
            shr: Self(_mm512_srav_epi32(a.0, b.0)),
            bitand: Self(_mm512_and_si512(a.0, b.0)),
            bitor: Self(_mm512_or_si512(a.0, b.0)),
            min: Self(_mm512_min_epi32(a.0, b.0)),
            max: Self(_mm512_max_epi32(a.0, b.0)),
            below: Self(_mm512_movm_epi32(_mm512_cmplt_epi32_mask(a.0, b.0))),
            equals: Self(_mm512_movm_epi32(_mm512_cmpeq_epi32_mask(a.0, b.0))),
        }
        #[inline(always)]
        fn select(self, other: Self, mask: Self) -> Self {
            // SAFETY: as for `operations`.
            Self(unsafe { _mm512_mask_blend_epi32(_mm512_movepi32_mask(mask.0), self.0, other.0) })
        }
        #[inline(always)]
        fn float_bits(self) -> Self {
            // SAFETY: as for `operations`.
            Self(unsafe { _mm512_castps_si512(_mm512_cvtepi32_ps(self.0)) })
        }
    }
}

#[cfg(target_arch = "aarch64")]
mod neon {
    use std::arch::aarch64::*;

    use super::SimdI32;

    #[target_feature(enable = "neon")]
    #[inline]
    fn quotients(a: int32x2_t, b: int32x2_t) -> int32x2_t {
        let (a, b) = (vcvtq_f64_s64(vmovl_s32(a)), vcvtq_f64_s64(vmovl_s32(b)));
        vmovn_s64(vcvtq_s64_f64(vdivq_f64(a, b)))
    }

    impl SimdI32 for int32x4_t {
        type Array = [i32; 4];

        #[inline(always)]
        fn load(array: Self::Array) -> Self {
            // SAFETY: the array holds the four integers that are read.
            unsafe { vld1q_s32(array.as_ptr()) }
        }
        #[inline(always)]
        fn store(self) -> Self::Array {
            let mut array = [0; 4];
            // SAFETY: the array holds the four integers that are written.
            unsafe { vst1q_s32(array.as_mut_ptr(), self) };
            array
        }
        #[inline(always)]
        fn splat(value: i32) -> Self {
            // SAFETY: as for `operations`.
            unsafe { vdupq_n_s32(value) }
        }
        operations! { |a, b|
            add: vaddq_s32(a, b),
            sub: vsubq_s32(a, b),
            mul: vmulq_s32(a, b),
            div: vcombine_s32(
                quotients(vget_low_s32(a), vget_low_s32(b)),
                quotients(vget_high_s32(a), vget_high_s32(b)),
            ),
            shl: vshlq_s32(a, b),
            shr: vshlq_s32(a, vnegq_s32(b)),
            bitand: vandq_s32(a, b),
            bitor: vorrq_s32(a, b),
            min: vminq_s32(a, b),
            max: vmaxq_s32(a, b),
            below: vreinterpretq_s32_u32(vcltq_s32(a, b)),
            equals: vreinterpretq_s32_u32(vceqq_s32(a, b)),
        }
        #[inline(always)]
        fn select(self, other: Self, mask: Self) -> Self {
            // SAFETY: as for `operations`.
            unsafe { vbslq_s32(vreinterpretq_u32_s32(mask), other, self) }
        }
        #[inline(always)]
        fn float_bits(self) -> Self {
            // SAFETY: as for `operations`.
            unsafe { vreinterpretq_s32_f32(vcvtq_f32_s32(self)) }
        }
    }
}
