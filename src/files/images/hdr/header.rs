//! The text before a Radiance picture's scanlines.

use std::io::BufRead;

use crate::spec::{Error, Result};
use crate::texture::{Fact, Meaning, Primaries};

pub(super) struct Header {
    pub meaning: Meaning,
    /// The axis from scanline to scanline, then the one along them.
    pub axes: [Axis; 2],
    /// Whether the header's last line ends as on Windows.
    pub crlf: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub is_x: bool,
    pub direction: i64,
    pub length: u64,
}

/// Reads up to the pixels.
pub(super) fn read(stream: &mut dyn BufRead) -> Result<Header> {
    let mut crlf = false;
    let mut line = || {
        let mut bytes = Vec::new();
        stream.read_until(b'\n', &mut bytes)?;
        crlf = bytes.ends_with(b"\r\n");
        match bytes.pop() {
            Some(b'\n') => Ok(String::from_utf8_lossy(bytes.trim_ascii_end()).into_owned()),
            _ => Err(Error::damaged("is cut short or damaged: its header does not end")),
        }
    };
    let meaning = variables(&mut line)?;
    let mut size = line()?;
    while size.is_empty() {
        size = line()?;
    }
    let axes = axes(&size).ok_or_else(|| Error::damaged("its line with the size is malformed"))?;
    Ok(Header { meaning, axes, crlf })
}

/// Reads the lines up to an empty one. The factors of several lines multiply.
fn variables(line: &mut dyn FnMut() -> Result<String>) -> Result<Meaning> {
    let mut meaning = Meaning::default();
    let (mut exposure, mut tallness, mut gamma, mut corrected) = (1.0, 1.0, 1.0, false);
    loop {
        let line = line()?;
        let numbers = |text: &str| {
            text.split_whitespace().map_while(|word| word.parse().ok()).collect::<Vec<f32>>()
        };
        let number = |text: &str| numbers(text).first().copied().unwrap_or(1.0);
        let is_factor = |number: f32| number > 0.0 && number.is_finite();
        // An indented line is the history of an earlier file, and matches nothing here.
        match line.split_once('=').map(|(name, value)| (name, value.trim())) {
            None if line.is_empty() => break,
            Some(("FORMAT", "32-bit_rle_rgbe")) => {}
            Some(("FORMAT", "32-bit_rle_xyze")) => {
                return Err(Error::unsupported(
                    "holds XYZE colours, and halfpipe reads RGBE alone",
                ));
            }
            Some(("FORMAT", other)) => {
                return Err(Error::unsupported(format!(
                    "has the pixel format `{other}`, not RGBE"
                )));
            }
            // FreeImage writes an exposure of 0 where it knows none.
            Some(("EXPOSURE", value)) if is_factor(number(value)) => exposure *= number(value),
            Some(("PIXASPECT", value)) if is_factor(number(value)) => tallness *= number(value),
            Some(("GAMMA", value)) if is_factor(number(value)) => gamma = number(value),
            Some(("COLORCORR", value)) => {
                let factors = numbers(value);
                corrected |= factors != [1.0; 3] && factors.into_iter().all(is_factor);
            }
            Some(("PRIMARIES", value)) => {
                // Some writers leave the line as zeros.
                let measured =
                    numbers(value).try_into().ok().filter(|measured| *measured != [0.0; 8]);
                meaning.primaries = measured.map_or(meaning.primaries, Primaries::Measured);
            }
            _ => {}
        }
    }
    meaning.set_pixel_aspect(1.0 / tallness);
    meaning.others.extend(corrected.then_some(Fact::ColourCorrection));
    meaning
        .others
        .extend((exposure != 1.0 && exposure.is_normal()).then_some(Fact::Exposure(exposure)));
    meaning.others.extend((gamma != 1.0).then_some(Fact::Gamma(gamma)));
    Ok(meaning)
}

/// Parses the line with the size, such as `-Y 512 +X 1024`.
fn axes(line: &str) -> Option<[Axis; 2]> {
    let axis = |name: &str, length: &str| {
        let &[sign @ (b'+' | b'-'), letter @ (b'X' | b'Y')] = name.as_bytes() else { return None };
        let direction = if sign == b'+' { 1 } else { -1 };
        Some(Axis { is_x: letter == b'X', direction, length: length.parse().ok()? })
    };
    let [major, lines, minor, pixels] =
        line.split_whitespace().collect::<Vec<_>>().try_into().ok()?;
    Some([axis(major, lines)?, axis(minor, pixels)?])
        .filter(|[major, minor]| major.is_x != minor.is_x)
}
