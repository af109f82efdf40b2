//! DirectDraw Surface: a header, a second one for DX10, then each layer with all its levels.

use std::io::Write;

use ddsfile::{
    AlphaMode, Caps, Caps2, D3D10ResourceDimension as Dimension, DxgiFormat, FourCC, Header,
    Header10, HeaderFlags, MiscFlag, PixelFormatFlags,
};

use super::bands::Bands;
use super::extras::Extras;
use super::interleave::{Place, Stored};
use super::model::{Extent, Image, ImageFile, RGBA, Surface};
use super::texture::refuse_texture;
use crate::files::input::Source;
use crate::files::work::Work;
use crate::spec::Format::{F16, F32};
use crate::spec::{Error, Format, Result};

/// The values' format, the channels, the DX10 name and the legacy code.
const FORMATS: [(Format, usize, DxgiFormat, Option<u32>); 7] = [
    (F16, 1, DxgiFormat::R16_Float, Some(111)),
    (F16, 2, DxgiFormat::R16G16_Float, Some(112)),
    (F16, 4, DxgiFormat::R16G16B16A16_Float, Some(113)),
    (F32, 1, DxgiFormat::R32_Float, Some(114)),
    (F32, 2, DxgiFormat::R32G32_Float, Some(115)),
    (F32, 3, DxgiFormat::R32G32B32_Float, None),
    (F32, 4, DxgiFormat::R32G32B32A32_Float, Some(116)),
];

const MAGIC: &[u8; 4] = b"DDS ";

/// The headers as 32-bit words, and the places of those that writers get wrong.
const HEADER_WORDS: usize = 31;
const SIZE: usize = 0;
const FLAGS: usize = 1;
const FORMAT_SIZE: usize = 18;
const FORMAT_FLAGS: usize = 19;
const HEADER10_WORDS: usize = 5;
const ALPHA_MODE: usize = 4;

fn words<const N: usize, const BYTES: usize>(source: &Source, offset: u64) -> Result<[u32; N]> {
    Ok(bytemuck::cast(source.array::<BYTES>(offset, "the header")?))
}

fn malformed(error: ddsfile::Error) -> Error {
    Error::damaged(format!("its DDS header is malformed: {error}"))
}

pub(super) fn open(source: Source, work: &mut Work<'_>) -> Result<ImageFile> {
    // Real writers get the sizes wrong and leave out flags, so believe the fields themselves.
    let mut fields = words::<HEADER_WORDS, { 4 * HEADER_WORDS }>(&source, 4)?;
    let claimed = HeaderFlags::from_bits_truncate(fields[FLAGS]);
    (fields[SIZE], fields[FORMAT_SIZE]) = (124, 32);
    fields[FLAGS] |= (HeaderFlags::MIPMAPCOUNT | HeaderFlags::DEPTH).bits();
    fields[FORMAT_FLAGS] |= PixelFormatFlags::FOURCC.bits();
    let header = Header::read(bytemuck::bytes_of(&fields)).map_err(malformed)?;
    let mut offset = 4 + size_of_val(&fields) as u64;

    let code = header.spf.fourcc.as_ref().map_or(0, |code| code.0);
    let mut header10 = None;
    if code == FourCC::DX10 {
        let mut fields = words::<HEADER10_WORDS, { 4 * HEADER10_WORDS }>(&source, offset)?;
        fields[ALPHA_MODE] = Some(fields[ALPHA_MODE] & 7).filter(|&mode| mode <= 4).unwrap_or(0);
        header10 = Some(Header10::read(bytemuck::bytes_of(&fields)).map_err(malformed)?);
        offset += size_of_val(&fields) as u64;
    }
    let mut image = describe(&header, header10.as_ref(), code, claimed, work)?;

    let present = source.length - offset;
    if image.bytes() > present && !claimed.contains(HeaderFlags::MIPMAPCOUNT) {
        image.levels.truncate(1);
    }
    // Some writers count a cube's faces where its layers belong.
    if image.faces == 6 && image.bytes() / 6 == present {
        image.layers = image.layers.map(|layers| layers.div_ceil(6)).filter(|&layers| layers > 1);
    }
    source.holds(offset, image.bytes(), "the pixels")?;
    if present > image.bytes() {
        work.warn(format!("{} bytes after its last pixel are ignored", present - image.bytes()));
    }

    let stride = image.bytes() / image.items();
    let mut places = Vec::new();
    for level in 0..image.levels.len() {
        places.push(Place { offset, stride });
        offset += image.level_bytes(level) / image.items();
    }
    Ok(ImageFile::single(image, Stored::new(source, places)))
}

fn describe(
    header: &Header,
    header10: Option<&Header10>,
    code: u32,
    claimed: HeaderFlags,
    work: &mut Work<'_>,
) -> Result<Image> {
    let dxgi = header10.map(|header| header.dxgi_format);
    let known = FORMATS.iter().find(|format| dxgi == Some(format.2) || format.3 == Some(code));
    let &(format, count, ..) = known.ok_or_else(|| {
        let letters = code.to_le_bytes();
        refuse_texture(&match dxgi {
            Some(dxgi) => format!("{dxgi:?}"),
            None if letters.is_ascii() && letters[0] > 0 && letters[1] > 0 => {
                String::from_utf8_lossy(&letters).into()
            }
            None if code == 0 => "RGB with bit masks".into(),
            None => format!("D3DFORMAT {code}"),
        })
    })?;

    let depth = header.depth.unwrap_or(0).max(1);
    let volume =
        header.caps2.contains(Caps2::VOLUME) || claimed.contains(HeaderFlags::DEPTH) && depth > 1;
    let dimensions = match header10.map(|header| header.resource_dimension) {
        Some(Dimension::Texture1D) if header.height <= 1 => 1,
        Some(Dimension::Texture3D) => 3,
        None if volume => 3,
        _ => 2,
    };
    let height = if dimensions == 1 { 1 } else { header.height };
    let extent = Extent::new(
        header.width.into(),
        height.into(),
        if dimensions == 3 { depth.into() } else { 1 },
    )?;

    let mut layers = header10.map(|header| header.array_size).filter(|&layers| layers > 1);
    let mut cube = header.caps2.contains(Caps2::CUBEMAP)
        || header10.is_some_and(|header| header.misc_flag.contains(MiscFlag::TEXTURECUBE));
    let faces = (header.caps2.bits() & Caps2::CUBEMAP_ALLFACES.bits()).count_ones();
    if cube && header10.is_none() && (1..6).contains(&faces) {
        work.warn(format!(
            "is a cube with only {faces} faces, which become the layers of an array"
        ));
        (cube, layers) = (false, Some(faces));
    }
    let alpha = header10.map_or(AlphaMode::Unknown, |header| header.alpha_mode);
    let image = Image {
        dimensions,
        faces: if cube { 6 } else { 1 },
        extras: Extras::Dds { legacy: header10.is_none(), alpha },
        ..Image::new(&RGBA[..count], format, extent)
    };
    let counted = claimed.contains(HeaderFlags::MIPMAPCOUNT) || header.caps.contains(Caps::MIPMAP);
    let levels = header
        .mip_map_count
        .filter(|&levels| counted || levels as usize <= extent.mip_chain().len());
    image.with_counts(levels.unwrap_or(1), layers)
}

pub(super) fn write(bands: &mut Bands<'_, '_>, sink: &mut dyn Write) -> Result<()> {
    let image = &bands.plans[0].image;
    sink.write_all(&headers(image, bands.work.to)?)?;
    for item in 0..image.items() {
        for (level, extent) in image.levels.iter().enumerate() {
            let depth = u64::from(extent.depth);
            for slice in item * depth..(item + 1) * depth {
                bands.write_pixels(Surface { image: 0, level, slice }, sink)?;
            }
        }
    }
    Ok(())
}

/// A file that had the legacy header keeps it where it can, for the old readers that it serves.
fn headers(image: &Image, to: Format) -> Result<Vec<u8>> {
    let known = FORMATS.iter().find(|format| (format.0, format.1) == (to, image.channels.len()));
    let &(_, _, dxgi, code) = known.ok_or_else(|| Error::unsupported("DDS has no such format"))?;
    let (legacy, alpha) = match &image.extras {
        Extras::Dds { legacy, alpha } => (*legacy && image.layers.is_none(), *alpha),
        Extras::Ktx2(extras) if extras.premultiplied => (false, AlphaMode::PreMultiplied),
        _ => (false, AlphaMode::Unknown),
    };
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
