//! Quantised weights: recognising them in any scheme, dequantising those in a known layout, and
//! quantising.

mod comfy;
mod declared;
mod dequantize;
mod held;
mod layouts;
mod linear;
mod names;
mod outputs;
pub(super) mod quantize;
mod quantizer;
mod recognise;
mod scale_grid;
mod scaling;
mod selection;
mod transposed;

pub(super) use comfy::METADATA_KEY;
pub(in crate::files) use declared::Declared;
pub(super) use dequantize::Dequantization;
pub(super) use held::Held;
pub(super) use names::hints_at_codes;
pub(super) use quantizer::{Plane, PlaneWriter, Quantizer};
pub(super) use scaling::{Scales, Scaling};
pub(super) use selection::quantize_advice;
pub(super) use transposed::dequantize_transposed;
