//! What the pictures for people share: a tone curve, and PNG.

use crate::spec::{Error, ErrorKind, Result};

/// The brightness on a screen, from 0 to 1, of linear light: Reinhard's curve and a gamma of 2.2.
pub(super) fn tone(light: f64) -> f64 {
    libm::pow(1.0 - 1.0 / (1.0 + light.max(0.0)), 1.0 / 2.2)
}

pub(super) fn encode(pixels: &[[u8; 3]], width: u32) -> Result<Vec<u8>> {
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, width, pixels.len() as u32 / width);
    encoder.set_color(png::ColorType::Rgb);
    let written = encoder
        .write_header()
        .and_then(|mut writer| writer.write_image_data(pixels.as_flattened()));
    written.map_err(|error| Error::new(ErrorKind::Io, format!("cannot make a PNG: {error}")))?;
    Ok(file)
}
