//! Reads DDS.

use std::sync::Arc;

use ddsfile::{
    Caps, Caps2, D3D10ResourceDimension as Dimension, FourCC, Header, Header10, HeaderFlags,
    MiscFlag, PixelFormatFlags,
};

use super::{ALPHA_MODES, FLAGS, FORMATS, HEADER_WORDS, LegacyHeader, malformed};
use crate::files::images::stored::{LevelOffsets, StoredPixels};
use crate::files::images::texture::{Surplus, refuse_texture};
use crate::files::input::InputFile;
use crate::files::notice::{NoticeKind, Notices};
use crate::spec::Result;
use crate::texture::{Extent, Image, Meaning, RowSource};

/// The indices of the words that writers get wrong, in the first header and in the second.
const SIZE: usize = 0;
const PITCH: usize = 4;
const FORMAT_SIZE: usize = 18;
const FORMAT_FLAGS: usize = 19;
const HEADER10_WORDS: usize = 5;
const DXGI_FORMAT: usize = 0;
const ALPHA_MODE: usize = 4;

/// The legacy codes of depth formats.
const DEPTHS: [(u32, &str); 10] = [
    (70, "D16_LOCKABLE"),
    (71, "D32"),
    (73, "D15S1"),
    (75, "D24S8"),
    (77, "D24X8"),
    (79, "D24X4S4"),
    (80, "D16"),
    (82, "D32F_LOCKABLE"),
    (83, "D24FS8"),
    (84, "D32_LOCKABLE"),
];

fn words<const N: usize, const BYTES: usize>(source: &InputFile, offset: u64) -> Result<[u32; N]> {
    Ok(bytemuck::cast(source.array::<BYTES>(offset, "the header")?))
}

pub(in crate::files::images) fn open(
    source: InputFile,
    surplus: Surplus,
    notices: &mut Notices,
) -> Result<RowSource<'static>> {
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
        header10 =
            Some(Header10::read(bytemuck::bytes_of(&fields)).map_err(|error| match error {
                ddsfile::Error::InvalidField(field) if field == "dxgi_format" => {
                    refuse_texture(&format!("DXGI_FORMAT {}", fields[DXGI_FORMAT]))
                }
                other => malformed(other),
            })?);
        offset += size_of_val(&fields) as u64;
    }
    let mut image = describe(&header, header10.as_ref(), code, claimed, notices)?;

    let present = source.length - offset;
    if image.bytes() > present && !claimed.contains(HeaderFlags::MIPMAPCOUNT) {
        image.levels.truncate(1);
    }
    // Some writers count a cube's faces where its layers belong.
    if image.faces == 6 && image.bytes() / 6 == present {
        image.layers = image.layers.map(|layers| layers.div_ceil(6)).filter(|&layers| layers > 1);
    }
    source.check_range(offset, image.bytes(), "the pixels")?;
    let stated = claimed.contains(HeaderFlags::PITCH).then_some(fields[PITCH].into());
    let pitches = pitches(&image, stated, present);
    let stride = item_bytes(&image, &pitches).sum();
    surplus.check(notices, present - stride * image.items(), image.row_bytes(0))?;

    let mut places = Vec::new();
    for (&pitch, bytes) in pitches.iter().zip(item_bytes(&image, &pitches)) {
        places.push(LevelOffsets { offset, stride, pitch: Some(pitch) });
        offset += bytes;
    }
    Ok(RowSource::single(image, StoredPixels::new(source, places)))
}

/// For each level, the bytes from one row to the next. Rows are taken to be padded only where the
/// `stated` pitch of the first level accounts for the bytes that are `present`, to within a word.
fn pitches(image: &Image, stated: Option<u64>, present: u64) -> Vec<u64> {
    let padded = |unit: u64| -> Vec<u64> {
        (0..image.levels.len()).map(|level| image.row_bytes(level).next_multiple_of(unit)).collect()
    };
    let accounts = |pitches: &Vec<u64>| {
        let item = item_bytes(image, pitches).fold(0, u64::saturating_add);
        let left_over = item.checked_mul(image.items()).and_then(|all| present.checked_sub(all));
        Some(pitches[0]) == stated && left_over.is_some_and(|bytes| bytes < 4)
    };
    // The header says nothing of smaller levels, so they are tried with each likely alignment.
    let units = (0..=12).map(|power| 1 << power).chain(stated.filter(|&stated| stated > 0));
    units.map(padded).find(accounts).unwrap_or_else(|| padded(1))
}

/// The bytes of each level of one layer or face.
fn item_bytes(image: &Image, pitches: &[u64]) -> impl Iterator<Item = u64> {
    let levels = (0..image.levels.len()).map(|level| image.stored(level));
    let rows = levels.map(|level| u64::from(level.height) * u64::from(level.depth));
    rows.zip(pitches).map(|(rows, &pitch)| rows.saturating_mul(pitch))
}

fn describe(
    header: &Header,
    header10: Option<&Header10>,
    code: u32,
    claimed: HeaderFlags,
    notices: &mut Notices,
) -> Result<Image> {
    let dxgi = header10.map(|header| header.dxgi_format);
    let known = FORMATS.iter().find(|format| dxgi == Some(format.2) || format.3 == Some(code));
    let &(sample, count, ..) = known.ok_or_else(|| {
        let letters = code.to_le_bytes();
        refuse_texture(&match dxgi {
            Some(dxgi) => format!("{dxgi:?}"),
            None if letters.is_ascii() && letters[0] > 0 && letters[1] > 0 => {
                String::from_utf8_lossy(&letters).into()
            }
            None if code == 0 => "RGB with bit masks".into(),
            None => match DEPTHS.iter().find(|depth| depth.0 == code) {
                Some(&(_, name)) => name.into(),
                None => format!("D3DFORMAT {code}"),
            },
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
        notices.warn(
            NoticeKind::LayoutChanged,
            format!("is a cube with only {faces} faces, which become the layers of an array"),
        );
        (cube, layers) = (false, Some(faces));
    }
    let alpha = ALPHA_MODES[header10.map_or(0, |header| header.alpha_mode as usize)].1;
    let image = Image {
        dimensions,
        faces: if cube { 6 } else { 1 },
        meaning: Meaning { alpha, ..Meaning::default() },
        extras: header10.is_none().then(|| Arc::new(LegacyHeader) as _),
        ..Image::of_texels(sample, count, extent)
    };
    let counted = claimed.contains(HeaderFlags::MIPMAPCOUNT) || header.caps.contains(Caps::MIPMAP);
    let levels = header
        .mip_map_count
        .filter(|&levels| counted || levels as usize <= extent.mip_chain().len());
    image.with_counts(levels.unwrap_or(1), layers)
}
