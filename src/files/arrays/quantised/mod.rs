//! Quantised weights: recognising them in any scheme, and dequantising those in a known layout.

mod blocks;
mod comfy;
mod declared;
mod dequantize;
mod held;
mod layouts;
mod names;
mod product;

pub(super) use comfy::METADATA_KEY;
pub(in crate::files) use declared::Declared;
pub(super) use dequantize::Dequantization;
pub(super) use held::Held;
pub(super) use names::hints_at_codes;
pub(super) use product::{Scales, Scaling};
