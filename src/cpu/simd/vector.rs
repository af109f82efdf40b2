//! What an instruction set with its own f16 conversions must provide.

use super::stores::Stores;

/// The roundings that processors have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    NearestEven,
    TowardZero,
    Up,
    Down,
}

/// A vector of `LANES` 32-bit lanes, which may also hold half as many doubles, twice as many
/// shorts or four times as many bytes. Lanes keep their order. A comparison gives all ones or zero.
///
/// # Safety
///
/// Every method needs the instruction set to be present, and those on floats a `StandardMode`. A
/// pointer must be valid for the bytes that the method moves, and a streaming store's must be
/// aligned to that many.
pub(super) trait Vector: Copy {
    const LANES: usize;

    /// Whether `narrow_floats` is as quick in every direction.
    const NARROWS_IN_ANY_DIRECTION: bool;

    /// While it lives, the floating-point unit rounds to nearest even, keeps subnormals and traps
    /// nothing. Dropping it brings back the caller's mode and flags.
    type StandardMode: Default;

    /// Runs `work` in a function of its own that is compiled for this set. That holds for what
    /// inlines: mark the closure, and all that it calls, `#[inline(always)]`.
    unsafe fn run<R>(work: impl FnOnce() -> R) -> R;

    unsafe fn splat(bits: u32) -> Self;
    unsafe fn splat_doubles(bits: u64) -> Self;
    unsafe fn load(source: *const u8) -> Self;
    unsafe fn store(self, target: *mut u8, stores: Stores);

    /// Each loads half a vector and widens it: bytes to shorts, shorts to lanes, or halves to
    /// floats.
    unsafe fn load_bytes(source: *const u8) -> Self;
    unsafe fn load_shorts(source: *const u8) -> Self;
    unsafe fn load_halves(source: *const u8) -> Self;

    /// Must follow streaming stores, before anything else touches their memory.
    unsafe fn complete_stores();

    /// A hint, for which any address will do.
    unsafe fn prefetch(address: *const u8);

    unsafe fn and(self, other: Self) -> Self;
    unsafe fn and_not(self, other: Self) -> Self;
    unsafe fn or(self, other: Self) -> Self;
    unsafe fn add(self, other: Self) -> Self;
    unsafe fn sub(self, other: Self) -> Self;
    unsafe fn left(self, count: u32) -> Self;
    unsafe fn right(self, count: u32) -> Self;
    unsafe fn equals(self, other: Self) -> Self;

    /// On signed lanes.
    unsafe fn min(self, other: Self) -> Self;
    unsafe fn max(self, other: Self) -> Self;
    unsafe fn above(self, other: Self) -> Self;
    unsafe fn any_above(self, other: Self) -> bool;

    /// On signed shorts.
    unsafe fn min_shorts(self, other: Self) -> Self;
    unsafe fn max_shorts(self, other: Self) -> Self;
    unsafe fn above_shorts(self, other: Self) -> Self;

    /// On the bits of doubles, as 64-bit integers.
    unsafe fn add_doubles(self, other: Self) -> Self;
    unsafe fn negative_doubles(self) -> Self;

    /// On the magnitudes of doubles. A NaN gives anything.
    unsafe fn max_doubles(self, other: Self) -> Self;

    /// Each packs two vectors into one: lanes to shorts, or shorts to bytes. The values must fit.
    unsafe fn pack_shorts(low: Self, high: Self) -> Self;
    unsafe fn pack_bytes(low: Self, high: Self) -> Self;

    /// On floats: IEEE 754's equality, multiplication, and rounding to a whole number.
    unsafe fn equals_floats(self, other: Self) -> Self;
    unsafe fn times(self, other: Self) -> Self;
    unsafe fn round(self, direction: Direction) -> Self;

    /// The processor's conversions between halves, floats and doubles. Those that narrow give the
    /// nearest even value, unless they are told a direction and `NARROWS_IN_ANY_DIRECTION`.
    unsafe fn widen_halves(self) -> [Self; 2];
    unsafe fn widen_floats(self) -> [Self; 2];
    unsafe fn narrow_floats(low: Self, high: Self, direction: Direction) -> Self;
    unsafe fn narrow_doubles(low: Self, high: Self) -> Self;
}

/// Declares [`Vector`] methods that inline, and whose bodies rely on the trait's contract alone.
macro_rules! operations {
    ($features:literal $(fn $name:ident($($parameters:tt)*) $(-> $result:ty)? $body:block)+) => {
        #[target_feature(enable = $features)]
        #[inline(never)]
        unsafe fn run<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        $(
            #[inline(always)]
            #[allow(unused_unsafe, reason = "some operations are empty on some sets")]
            unsafe fn $name($($parameters)*) $(-> $result)? {
                // SAFETY: the caller keeps the contract of `Vector`.
                unsafe { $body }
            }
        )+
    };
}
pub(super) use operations;

/// Calls an x86 intrinsic whose constant is a direction.
#[cfg(target_arch = "x86_64")]
macro_rules! directed {
    ($intrinsic:ident($floats:expr), $direction:expr) => {
        match $direction {
            Direction::NearestEven => $intrinsic::<_MM_FROUND_TO_NEAREST_INT>($floats),
            Direction::TowardZero => $intrinsic::<_MM_FROUND_TO_ZERO>($floats),
            Direction::Up => $intrinsic::<_MM_FROUND_TO_POS_INF>($floats),
            Direction::Down => $intrinsic::<_MM_FROUND_TO_NEG_INF>($floats),
        }
    };
}
#[cfg(target_arch = "x86_64")]
pub(super) use directed;
