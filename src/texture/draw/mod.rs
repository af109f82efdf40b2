//! Pictures for people: the preview of a result, and the map of what it lost.

mod loss_map;
mod preview;

pub(crate) use loss_map::LossMap;
pub(crate) use preview::Preview;

/// Pixels of 8-bit red, green and blue, row by row.
pub(crate) struct Drawing {
    pub pixels: Vec<[u8; 3]>,
    pub width: u32,
}

/// The brightness on a screen, from 0 to 1, of linear light: Reinhard's curve and a gamma of 2.2.
fn tone(light: f64) -> f64 {
    libm::pow(1.0 - 1.0 / (1.0 + light.max(0.0)), 1.0 / 2.2)
}
