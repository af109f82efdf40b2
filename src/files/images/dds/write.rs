//! Writes DDS.

use std::io::Write;

use ddsfile::{
    AlphaMode, Caps, Caps2, D3D10ResourceDimension as Dimension, FourCC, Header, Header10,
    HeaderFlags, PixelFormatFlags,
};

use super::{ALPHA_MODES, FLAGS, FORMATS, HEADER_WORDS, LegacyHeader, malformed};
use crate::files::images::stored;
use crate::spec::{Error, Result};
use crate::texture::{Bands, Extent, Image};

const MAGIC: &[u8; 4] = b"DDS ";

pub(in crate::files::images) async fn write(
    bands: &mut Bands<'_>,
    sink: &mut dyn Write,
) -> Result<()> {
    sink.write_all(&headers(&bands.outputs[0].image)?)?;
    stored::write_all(bands, sink).await
}

/// The bytes before the pixels. A file that had the legacy header keeps it where possible, for the
/// sake of old readers.
fn headers(image: &Image) -> Result<Vec<u8>> {
    let known = FORMATS.iter().find(|format| (format.0, format.1) == image.texel());
    let &(_, _, dxgi, code) = known.ok_or_else(|| Error::unsupported("DDS has no such format"))?;
    let legacy = image.extras::<LegacyHeader>().is_some() && image.layers.is_none();
    let alpha = ALPHA_MODES.iter().find(|mode| mode.1 == image.meaning.alpha);
    let alpha = alpha.map_or(AlphaMode::Unknown, |mode| mode.0);
    let (dimension, caps2) = match (image.dimensions, image.faces) {
        (_, 6) => (Dimension::Texture2D, Caps2::CUBEMAP | Caps2::CUBEMAP_ALLFACES),
        (1, _) => (Dimension::Texture1D, Caps2::empty()),
        (3, _) => (Dimension::Texture3D, Caps2::VOLUME),
        _ => (Dimension::Texture2D, Caps2::empty()),
    };
    let Extent { width, height, depth } = image.levels[0];
    let (depth, levels) =
        (Some(depth).filter(|_| image.dimensions == 3), Some(image.levels.len() as u32));
    let mut header =
        Header::new_dxgi(height, width, depth, dxgi, levels, image.layers, Some(caps2))
            .map_err(malformed)?;
    if image.faces == 6 {
        header.caps |= Caps::COMPLEX;
    }
    let code = code.filter(|_| legacy);
    header.spf = Default::default();
    (header.spf.flags, header.spf.fourcc) =
        (PixelFormatFlags::FOURCC, Some(FourCC(code.unwrap_or(FourCC::DX10))));

    let mut fields = [0u32; HEADER_WORDS];
    header.write(&mut bytemuck::bytes_of_mut(&mut fields)).map_err(malformed)?;
    if depth.is_some() {
        // Readers want this flag even for a depth of one.
        fields[FLAGS] |= HeaderFlags::DEPTH.bits();
    }
    let mut bytes = [MAGIC, bytemuck::bytes_of(&fields)].concat();
    if code.is_none() {
        let header10 =
            Header10::new(dxgi, image.faces == 6, dimension, image.layers.unwrap_or(1), alpha);
        header10.write(&mut bytes).map_err(malformed)?;
    }
    Ok(bytes)
}
