//! Portable float map: `Pf`, `PF` or `PF4`, the size, a scale whose sign is the byte order, and the
//! rows from the bottom up.

use std::io::Write;

use super::meaning::values_hold;
use super::stored::StoredPixels;
use crate::files::input::{InputFile, changed_line_ends};
use crate::files::notice::{NoticeKind, Notices};
use crate::spec::{Error, Format, Result};
use crate::texture::{Bands, Extent, Fact, Image, Orientation, RGBA, RowSource, Surface};

const MAX_HEADER: u64 = 4096;

struct Header {
    channels: &'static [&'static str],
    width: u64,
    height: u64,
    scale: f64,
    /// Whether the width and the height have a line each, as Photoshop writes them.
    size_on_two_lines: bool,
}

pub(super) fn open(source: InputFile, notices: &mut Notices) -> Result<RowSource<'static>> {
    let head = source.read(0, source.length.min(MAX_HEADER), "the header")?;
    let mut rest = &head[..];
    let header = Header::parse(&mut rest)
        .ok_or_else(|| Error::damaged("its PFM header is cut short or malformed"))?;
    let mut image =
        Image::new(header.channels, Format::F32, Extent::new(header.width, header.height, 1)?);
    let offset = start_of_pixels(&source, head.split_at(head.len() - rest.len()), &image, notices)?;

    let scale = header.scale.abs();
    image.meaning.others.extend((scale != 1.0).then_some(Fact::Scale(scale)));
    // Photoshop stores the top row first, against the format, and is known by its style of header.
    let is_photoshops = header.size_on_two_lines && header.height > 1;
    image
        .meaning
        .others
        .extend(is_photoshops.then_some(Fact::Orientation(Orientation::UPSIDE_DOWN)));
    let mut pixels = StoredPixels::picture(source, offset);
    (pixels.bottom_up, pixels.big_endian) = (true, header.scale > 0.0);
    Ok(RowSource::single(image, pixels))
}

/// Finds where the pixels start. The header ends with its line, or else with one white space. A
/// pixel's bytes can look like either, and a wrong guess would shift every value, so the file's
/// length must agree.
fn start_of_pixels(
    source: &InputFile,
    (header, rest): (&[u8], &[u8]),
    image: &Image,
    notices: &mut Notices,
) -> Result<u64> {
    const DOUBT: &str = "it is not certain where its header ends: look at the result, \
                         which is noise if the pixels were read from the wrong byte";
    let blanks = rest.iter().take_while(|byte| b" \t\r".contains(byte)).count();
    let line = (rest.get(blanks) == Some(&b'\n')).then_some(blanks + 1);
    let room = source.length - header.len() as u64;
    let gap = line.filter(|&line| room.saturating_sub(line as u64) >= image.bytes()).unwrap_or(1);
    let offset = (header.len() + gap) as u64;
    source.check_range(offset, image.bytes(), "the pixels")?;
    if line.is_some_and(|line| line != gap) {
        if rest.starts_with(b"\r\n") && header.contains(&b'\n') {
            source.check_range(offset + 1, image.bytes(), "the pixels")?;
        }
        notices.warn(NoticeKind::DoubtfulInput, DOUBT);
    }

    let extra = source.length - offset - image.bytes();
    if extra == 0 {
        return Ok(offset);
    }
    if rest[..gap].ends_with(b"\r\n") {
        return Err(changed_line_ends(&format!("{extra} bytes are left over")));
    }
    let tail = source.read(source.length - extra, extra.min(3), "the end")?;
    let is_padding = |bytes: &[u8]| bytes.len() <= 2 && bytes.trim_ascii().is_empty();
    let could_be_header = rest[gap..].get(..tail.len()).is_some_and(is_padding);
    if !is_padding(&tail) || could_be_header && !tail.ends_with(b"\n") {
        return Err(Error::damaged(format!("has {extra} bytes more than its header accounts for")));
    }
    if could_be_header {
        notices.warn(NoticeKind::DoubtfulInput, DOUBT);
    }
    Ok(offset)
}

impl Header {
    fn parse(rest: &mut &[u8]) -> Option<Self> {
        let channels = match word(rest)? {
            "PF4" => &RGBA[..],
            "PF" => &RGBA[..3],
            _ => &["Y"],
        };
        let width = word(rest)?.parse().ok()?;
        let size_on_two_lines = rest.starts_with(b"\n") || rest.starts_with(b"\r\n");
        let height = word(rest)?.parse().ok()?;
        let scale: f64 = word(rest)?.parse().ok()?;
        scale.is_normal().then_some(Self { channels, width, height, scale, size_on_two_lines })
    }
}

/// Reads the next word, which must be followed by white space. Comments are skipped.
fn word<'a>(rest: &mut &'a [u8]) -> Option<&'a str> {
    *rest = rest.trim_ascii_start();
    while rest.starts_with(b"#") {
        *rest = rest[rest.iter().position(|&byte| byte == b'\n')?..].trim_ascii_start();
    }
    let word;
    (word, *rest) = rest.split_at(rest.iter().position(u8::is_ascii_whitespace)?);
    str::from_utf8(word).ok()
}

pub(super) fn holds(fact: &Fact) -> bool {
    matches!(fact, Fact::Scale(_)) || values_hold(fact)
}

pub(super) async fn write(bands: &mut Bands<'_>, sink: &mut dyn Write) -> Result<()> {
    let image = &bands.outputs[0].image;
    let Extent { width, height, .. } = image.levels[0];
    let magic = if image.channels.len() == 1 { "Pf" } else { "PF" };
    let scale = if let [Fact::Scale(scale), ..] = image.meaning.others[..] { scale } else { 1.0 };
    write!(sink, "{magic}\n{width} {height}\n-{scale:?}\n")?;
    for rows in bands.split(Surface::FIRST, 1).into_iter().rev() {
        let pixels = bands.read_pixels(Surface::FIRST, rows).await?;
        sink.write_all(&Vec::from_iter(pixels.rchunks(image.row_bytes(0) as usize)).concat())?;
    }
    Ok(())
}
