//! The Rust types whose slices convert.

use std::cmp::Ordering;

use half::{bf16, f16};

use super::Format;

/// A Rust type that holds values of one [`Format`]: [`f16`](struct@f16), [`bf16`], `f32`, `f64`,
/// [`f8e4m3`], [`f8e5m2`], and `u16` for raw f16 bits. Other crates cannot implement it.
///
/// ```
/// use halfpipe::{Element, Format};
///
/// assert_eq!(u16::FORMAT, Format::F16);
/// ```
pub trait Element: bytemuck::Pod + Send + Sync + sealed::Sealed {
    /// The format of this type's values.
    const FORMAT: Format;
}

mod sealed {
    pub trait Sealed {}
}

macro_rules! elements {
    ($($type:ty => $format:ident),+) => {$(
        impl sealed::Sealed for $type {}

        impl Element for $type {
            const FORMAT: Format = Format::$format;
        }
    )+};
}
elements!(f16 => F16, u16 => F16, bf16 => Bf16, f32 => F32, f64 => F64);
elements!(f8e4m3 => F8E4M3, f8e5m2 => F8E5M2);

const fn widen_byte(bits: u8, format: Format) -> f32 {
    let magnitude = bits as u64 & !format.sign_bit();
    let value = match magnitude {
        _ if magnitude >= format.first_nan() => f32::NAN,
        _ if magnitude == format.infinity() => f32::INFINITY,
        _ => format.magnitude_as_f64(magnitude) as f32,
    };
    value.copysign(if magnitude == bits as u64 { 1.0 } else { -1.0 })
}

macro_rules! bytes {
    ($($(#[$attribute:meta])* $type:ident)+) => {$(
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
        #[allow(non_camel_case_types, reason = "named like the other floats")]
        #[repr(transparent)]
        pub struct $type(u8);

        impl $type {
            /// The value that has these bits.
            pub const fn from_bits(bits: u8) -> Self {
                Self(bits)
            }

            /// The bits of this value.
            pub const fn to_bits(self) -> u8 {
                self.0
            }

            /// This value as an f32, which is exact. A NaN keeps its sign, and not its payload.
            pub const fn to_f32(self) -> f32 {
                widen_byte(self.0, Self::FORMAT)
            }
        }

        /// As for every float, −0 equals +0, and a NaN equals nothing.
        impl PartialEq for $type {
            fn eq(&self, other: &Self) -> bool {
                self.to_f32() == other.to_f32()
            }
        }

        impl PartialOrd for $type {
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                self.to_f32().partial_cmp(&other.to_f32())
            }
        }

        impl From<$type> for f32 {
            fn from(value: $type) -> Self {
                value.to_f32()
            }
        }
    )+};
}
bytes! {
    /// A value of [`Format::F8E4M3`], for slices. It has no arithmetic, and its default is zero.
    ///
    /// ```
    /// use halfpipe::{Converter, Device, Options, Overflow, f8e4m3};
    ///
    /// let mut bytes = [f8e4m3::default(); 2];
    /// let options = Options::default().overflow(Overflow::Clamp);
    /// Converter::new(Device::Cpu)?.convert(&[1.0f32, -500.0], &mut bytes, &options)?;
    /// assert_eq!(bytes.map(f8e4m3::to_bits), [0x38, 0xfe]);
    /// assert!(bytes[1] < bytes[0] && bytes[1].to_f32() == -448.0);
    /// # Ok::<(), halfpipe::Error>(())
    /// ```
    f8e4m3
    /// A value of [`Format::F8E5M2`], for slices. It has no arithmetic, and its default is zero.
    f8e5m2
}
