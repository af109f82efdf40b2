//! Portable float map: `PF` or `Pf`, the size, a scale whose sign is the byte order, and the rows
//! from the bottom up.

use std::io::Write;

use super::bands::Bands;
use super::interleave::Stored;
use super::model::{Extent, Image, ImageFile, RGBA, Surface};
use crate::files::input::Source;
use crate::files::work::Work;
use crate::spec::{Error, Format, Result};

const MAX_HEADER: u64 = 4096;

pub(super) fn open(source: Source, work: &mut Work<'_>) -> Result<ImageFile> {
    let head = source.read(0, source.length.min(MAX_HEADER), "the header")?;
    let mut rest = &head[..];
    let (magic, width, height, scale) = fields(&mut rest)
        .ok_or_else(|| Error::damaged("its PFM header is cut short or malformed"))?;
    let names = if magic == "PF" { &RGBA[..3] } else { &["Y"] };
    let image = Image::new(names, Format::F32, Extent::new(width, height, 1)?);

    // One white space ends the header, or the two of a Windows line end: a pixel may look like one.
    let after = (head.len() - rest.len()) as u64;
    let windows = rest.starts_with(b"\r\n") && source.length >= after + 2 + image.bytes();
    let offset = after + if windows { 2 } else { 1 };
    source.holds(offset, image.bytes(), "the pixels")?;
    let extra = source.length - offset - image.bytes();
    if extra > 0 {
        // Either end could be the padded one, and a guess would shift every value.
        let tail = source.read(source.length - extra, extra.min(3), "the end")?;
        if extra > 2 || !tail.trim_ascii().is_empty() {
            return Err(Error::damaged(format!(
                "has {extra} bytes more than its header accounts for"
            )));
        }
    }
    if scale.abs() != 1.0 {
        work.warn(format!(
            "its scale of {} is not applied: the values are as they were stored",
            scale.abs()
        ));
    }
    let mut pixels = Stored::picture(source, offset);
    (pixels.bottom_up, pixels.big_endian) = (true, scale > 0.0);
    Ok(ImageFile::single(image, pixels))
}

fn fields<'a>(rest: &mut &'a [u8]) -> Option<(&'a str, u64, u64, f64)> {
    let (magic, width, height) =
        (word(rest)?, word(rest)?.parse().ok()?, word(rest)?.parse().ok()?);
    let scale: f64 = word(rest)?.parse().ok()?;
    scale.is_normal().then_some((magic, width, height, scale))
}

/// The next word that white space ends, past any comments.
fn word<'a>(rest: &mut &'a [u8]) -> Option<&'a str> {
    *rest = rest.trim_ascii_start();
    while rest.starts_with(b"#") {
        *rest = rest[rest.iter().position(|&byte| byte == b'\n')?..].trim_ascii_start();
    }
    let word;
    (word, *rest) = rest.split_at(rest.iter().position(u8::is_ascii_whitespace)?);
    str::from_utf8(word).ok()
}

pub(super) fn write(bands: &mut Bands<'_, '_>, sink: &mut dyn Write) -> Result<()> {
    let image = &bands.plans[0].image;
    let Extent { width, height, .. } = image.levels[0];
    let magic = if image.channels.len() == 1 { "Pf" } else { "PF" };
    write!(sink, "{magic}\n{width} {height}\n-1.0\n")?;
    bands.write_rows(Surface::FIRST, true, sink)
}
