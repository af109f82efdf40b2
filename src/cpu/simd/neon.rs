//! NEON on AArch64. It leaves streaming and prefetching to the core.

use std::arch::aarch64::*;
use std::arch::{asm, is_aarch64_feature_detected};

use super::stores::Stores;
use super::vector::{Direction, Vector, operations};

pub(super) type Neon = int32x4_t;

pub(super) fn is_available() -> bool {
    is_aarch64_feature_detected!("neon")
}

impl Vector for Neon {
    const LANES: usize = 4;
    const NARROWS_IN_ANY_DIRECTION: bool = false;
    type StandardMode = StandardMode;

    operations! {
        "neon"
        fn splat(bits: u32) -> Self { vdupq_n_s32(bits as i32) }
        fn splat_doubles(bits: u64) -> Self { vreinterpretq_s32_u64(vdupq_n_u64(bits)) }
        fn load(source: *const u8) -> Self { vreinterpretq_s32_u8(vld1q_u8(source)) }
        fn store(self, target: *mut u8, _: Stores) { vst1q_u8(target, vreinterpretq_u8_s32(self)) }
        fn load_bytes(source: *const u8) -> Self { vreinterpretq_s32_u16(vmovl_u8(vld1_u8(source))) }
        fn load_shorts(source: *const u8) -> Self {
            vreinterpretq_s32_u32(vmovl_u16(vreinterpret_u16_u8(vld1_u8(source))))
        }
        fn load_halves(source: *const u8) -> Self {
            vreinterpretq_s32_f32(vcvt_f32_f16(vreinterpret_f16_u8(vld1_u8(source))))
        }
        fn complete_stores() {}
        fn prefetch(_: *const u8) {}

        fn and(self, other: Self) -> Self { vandq_s32(self, other) }
        fn and_not(self, other: Self) -> Self { vbicq_s32(self, other) }
        fn or(self, other: Self) -> Self { vorrq_s32(self, other) }
        fn add(self, other: Self) -> Self { vaddq_s32(self, other) }
        fn sub(self, other: Self) -> Self { vsubq_s32(self, other) }
        fn left(self, count: u32) -> Self { vshlq_s32(self, Self::splat(count)) }
        fn right(self, count: u32) -> Self {
            vreinterpretq_s32_u32(vshlq_u32(vreinterpretq_u32_s32(self), Self::splat(count.wrapping_neg())))
        }
        fn equals(self, other: Self) -> Self { vreinterpretq_s32_u32(vceqq_s32(self, other)) }
        fn min(self, other: Self) -> Self { vminq_s32(self, other) }
        fn max(self, other: Self) -> Self { vmaxq_s32(self, other) }
        fn above(self, other: Self) -> Self { vreinterpretq_s32_u32(vcgtq_s32(self, other)) }
        fn any_above(self, other: Self) -> bool { vmaxvq_u32(vcgtq_s32(self, other)) != 0 }
        fn min_shorts(self, other: Self) -> Self {
            vreinterpretq_s32_s16(vminq_s16(vreinterpretq_s16_s32(self), vreinterpretq_s16_s32(other)))
        }
        fn max_shorts(self, other: Self) -> Self {
            vreinterpretq_s32_s16(vmaxq_s16(vreinterpretq_s16_s32(self), vreinterpretq_s16_s32(other)))
        }
        fn above_shorts(self, other: Self) -> Self {
            vreinterpretq_s32_u16(vcgtq_s16(vreinterpretq_s16_s32(self), vreinterpretq_s16_s32(other)))
        }

        fn add_doubles(self, other: Self) -> Self {
            vreinterpretq_s32_s64(vaddq_s64(vreinterpretq_s64_s32(self), vreinterpretq_s64_s32(other)))
        }
        fn negative_doubles(self) -> Self { vreinterpretq_s32_u64(vcltzq_s64(vreinterpretq_s64_s32(self))) }
        fn max_doubles(self, other: Self) -> Self {
            vreinterpretq_s32_f64(vmaxq_f64(vreinterpretq_f64_s32(self), vreinterpretq_f64_s32(other)))
        }
        fn pack_shorts(low: Self, high: Self) -> Self {
            vreinterpretq_s32_s16(vuzp1q_s16(vreinterpretq_s16_s32(low), vreinterpretq_s16_s32(high)))
        }
        fn pack_bytes(low: Self, high: Self) -> Self {
            vreinterpretq_s32_s8(vuzp1q_s8(vreinterpretq_s8_s32(low), vreinterpretq_s8_s32(high)))
        }

        fn equals_floats(self, other: Self) -> Self {
            vreinterpretq_s32_u32(vceqq_f32(vreinterpretq_f32_s32(self), vreinterpretq_f32_s32(other)))
        }
        fn times(self, other: Self) -> Self {
            vreinterpretq_s32_f32(vmulq_f32(vreinterpretq_f32_s32(self), vreinterpretq_f32_s32(other)))
        }
        fn round(self, direction: Direction) -> Self {
            let floats = vreinterpretq_f32_s32(self);
            vreinterpretq_s32_f32(match direction {
                Direction::NearestEven => vrndnq_f32(floats),
                Direction::TowardZero => vrndq_f32(floats),
                Direction::Up => vrndpq_f32(floats),
                Direction::Down => vrndmq_f32(floats),
            })
        }
        fn widen_halves(self) -> [Self; 2] {
            let low = vcvt_f32_f16(vreinterpret_f16_s32(vget_low_s32(self)));
            let high = vcvt_f32_f16(vreinterpret_f16_s32(vget_high_s32(self)));
            [vreinterpretq_s32_f32(low), vreinterpretq_s32_f32(high)]
        }
        fn widen_floats(self) -> [Self; 2] {
            let floats = vreinterpretq_f32_s32(self);
            let (low, high) = (vcvt_f64_f32(vget_low_f32(floats)), vcvt_high_f64_f32(floats));
            [vreinterpretq_s32_f64(low), vreinterpretq_s32_f64(high)]
        }
        fn narrow_floats(low: Self, high: Self, _: Direction) -> Self {
            let low = vreinterpret_s32_f16(vcvt_f16_f32(vreinterpretq_f32_s32(low)));
            vcombine_s32(low, vreinterpret_s32_f16(vcvt_f16_f32(vreinterpretq_f32_s32(high))))
        }
        fn narrow_doubles(low: Self, high: Self) -> Self {
            let low = vcvt_f32_f64(vreinterpretq_f64_s32(low));
            vreinterpretq_s32_f32(vcvt_high_f32_f64(low, vreinterpretq_f64_s32(high)))
        }
    }
}

/// See `Vector::StandardMode`. A control register of zero is that mode, with IEEE halves.
pub(super) struct StandardMode {
    control: u64,
    status: u64,
}

impl Default for StandardMode {
    #[inline(always)]
    fn default() -> Self {
        let (control, status);
        // SAFETY: this sets the mode that Rust assumes. The compiler must assume that it touches
        // memory, so no load or store of a value crosses it.
        unsafe {
            asm!(
                "mrs {}, fpcr", "mrs {}, fpsr", "msr fpcr, xzr",
                out(reg) control, out(reg) status, options(nostack),
            );
        }
        Self { control, status }
    }
}

impl Drop for StandardMode {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: this puts back what the caller came with.
        unsafe {
            asm!(
                "msr fpcr, {}", "msr fpsr, {}",
                in(reg) self.control, in(reg) self.status, options(nostack),
            );
        }
    }
}
