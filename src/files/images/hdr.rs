//! Radiance RGBE: a text header, the size with its orientation, and scanlines of three mantissas
//! and a shared exponent.
//!
//! The scanlines have no index and may be columns, so they are all decoded at the start, to four
//! bytes a pixel.

use std::io::{BufRead, Read, Seek, SeekFrom};
use std::ops::Range;

use super::model::{Extent, Image, ImageFile, Pixels, RGBA, Surface};
use super::primaries::Primaries;
use crate::files::input::Source;
use crate::files::work::Work;
use crate::spec::{Error, Format, Result};

const MAX_HEADER: u64 = 16 << 20;

/// A file with more pixels than this to a byte is read through once before it may fill memory.
const DOUBTFUL_RATIO: u64 = 64;

type Rgbe = [u8; 4];

pub(super) fn open(source: &Source, work: &mut Work<'_>) -> Result<ImageFile> {
    let mut stream = source.buffered()?;
    let (primaries, size) = header(&mut stream.by_ref().take(MAX_HEADER), work)?;
    let [major, minor] =
        axes(&size).ok_or_else(|| Error::damaged("its line with the size is malformed"))?;
    let (x, y) = if major.is_x { (major, minor) } else { (minor, major) };
    let extent = Extent::new(x.length, y.length, 1)?;

    // Even a scanline that is one long run takes a pixel's four bytes.
    source.holds(0, major.length * 4, "the scanlines")?;
    let mut bytes = work.budget.buffer(extent.area() * 4)?;
    if extent.area() / DOUBTFUL_RATIO > source.length {
        let start = stream.stream_position()?;
        scanlines(&mut stream, major.length, minor.length, |_| {})?;
        stream.seek(SeekFrom::Start(start))?;
    }
    scanlines(&mut stream, major.length, minor.length, |line| bytes.extend_from_slice(line))?;

    let step = |axis: Axis| if axis.is_x == major.is_x { minor.length as i64 } else { 1 };
    // Radiance's y goes up, so the usual `-Y` starts at the top.
    let (right, down) = (step(x) * x.direction, -step(y) * y.direction);
    let start = |axis: Axis, step: i64| if step < 0 { -step * (axis.length as i64 - 1) } else { 0 };
    let pixels = Decoded { bytes, origin: start(x, right) + start(y, down), right, down };
    let image = Image { primaries, ..Image::new(&RGBA[..3], Format::F32, extent) };
    Ok(ImageFile::single(image, pixels))
}

/// Reads up to the pixels, and gives the primaries and the line with the size.
fn header(stream: &mut dyn BufRead, work: &mut Work<'_>) -> Result<(Primaries, String)> {
    let mut line = || {
        let mut bytes = Vec::new();
        stream.read_until(b'\n', &mut bytes)?;
        match bytes.pop() {
            Some(b'\n') => Ok(String::from_utf8_lossy(bytes.trim_ascii_end()).into_owned()),
            _ => Err(Error::damaged("is cut short or damaged: its header does not end")),
        }
    };
    let (mut primaries, mut exposure) = (Primaries::default(), 1.0);
    loop {
        let line = line()?;
        let numbers = |text: &str| {
            text.split_whitespace().map_while(|word| word.parse().ok()).collect::<Vec<f32>>()
        };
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
            Some(("EXPOSURE", value)) => exposure *= numbers(value).first().unwrap_or(&1.0),
            Some(("COLORCORR", value)) if numbers(value) != [1.0; 3] => {
                work.warn("its COLORCORR is not applied: the values are as they were stored");
            }
            Some(("PRIMARIES", value)) => {
                // Some writers leave the line as zeros.
                let measured =
                    numbers(value).try_into().ok().filter(|measured| *measured != [0.0; 8]);
                primaries = measured.map_or(primaries, Primaries::Measured);
            }
            _ => {}
        }
    }
    if exposure != 1.0 {
        work.warn(format!(
            "its EXPOSURE of {exposure} is not applied: the values are as they were stored"
        ));
    }
    loop {
        match line()? {
            size if size.is_empty() => {}
            size => return Ok((primaries, size)),
        }
    }
}

#[derive(Clone, Copy)]
struct Axis {
    is_x: bool,
    direction: i64,
    length: u64,
}

/// Such as `-Y 512 +X 1024`: the axis from scanline to scanline, then the one along them.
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

fn next<const N: usize>(stream: &mut impl Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    stream.read_exact(&mut bytes)?;
    Ok(bytes)
}

fn overrun() -> Error {
    Error::damaged("is damaged: a run does not fit")
}

fn scanlines(
    stream: &mut impl Read,
    count: u64,
    length: u64,
    mut take: impl FnMut(&[u8]),
) -> Result<()> {
    let mut pixels = vec![[0; 4]; length as usize];
    for line in 0..count {
        let previous = pixels.last().copied().filter(|_| line > 0);
        scanline(stream, &mut pixels, previous)
            .map_err(|error| error.within(&format!("scanline {line} of {count}")))?;
        take(pixels.as_flattened());
    }
    Ok(())
}

fn scanline(stream: &mut impl Read, pixels: &mut [Rgbe], mut previous: Option<Rgbe>) -> Result<()> {
    let mut pixel: Rgbe = next(stream)?;
    if let [2, 2, high, low] = pixel {
        // The length has 15 bits, though writers of 32k skies use the 16th.
        let length = usize::from(u16::from_be_bytes([high, low]));
        if length == pixels.len() && (8..=1 << 15).contains(&length) {
            return (0..4).try_for_each(|component| component_runs(stream, pixels, component));
        }
        if high < 128 && (8..1 << 15).contains(&pixels.len()) {
            return Err(Error::damaged(format!("is damaged: it claims {length} pixels")));
        }
    }
    // Flat, with the old runs: (1, 1, 1, n) repeats the last pixel, and each further one holds the
    // next eight bits of the count.
    let (mut done, mut shift) = (0, 0);
    loop {
        let mut count = 1;
        if let [1, 1, 1, digit] = pixel {
            count = usize::from(digit)
                << Some(shift).filter(|&shift| shift < 24).ok_or_else(overrun)?;
            shift += 8;
        } else {
            (previous, shift) = (Some(pixel), 0);
        }
        pixels.get_mut(done..done + count).ok_or_else(overrun)?.fill(previous.ok_or_else(overrun)?);
        done += count;
        if done == pixels.len() {
            return Ok(());
        }
        pixel = next(stream)?;
    }
}

/// The new runs: each component by itself, as repeats (above 128) and literals.
fn component_runs(stream: &mut impl Read, mut pixels: &mut [Rgbe], component: usize) -> Result<()> {
    let mut values = [0; 128];
    while !pixels.is_empty() {
        let [code] = next(stream)?;
        let count = usize::from(if code > 128 { code - 128 } else { code });
        let run = pixels.split_off_mut(..count).filter(|_| count > 0).ok_or_else(overrun)?;
        match code > 128 {
            true => values[..count].fill(next::<1>(stream)?[0]),
            false => stream.read_exact(&mut values[..count])?,
        }
        run.iter_mut().zip(values).for_each(|(pixel, value)| pixel[component] = value);
    }
    Ok(())
}

/// The scanlines, and the steps through them that make a row and a column of the picture.
struct Decoded {
    bytes: Vec<u8>,
    origin: i64,
    right: i64,
    down: i64,
}

impl Pixels for Decoded {
    fn read(
        &mut self,
        image: &Image,
        _: Surface,
        rows: Range<u32>,
        planes: &mut [Vec<u8>],
    ) -> Result<()> {
        let pixels: &[Rgbe] = self.bytes.as_chunks().0;
        for (component, plane) in planes.iter_mut().enumerate() {
            let lines = plane.as_chunks_mut().0.chunks_exact_mut(image.levels[0].width as usize);
            for (y, line) in rows.clone().zip(lines) {
                for (x, value) in (0..).zip(line) {
                    let pixel =
                        pixels[(self.origin + i64::from(y) * self.down + x * self.right) as usize];
                    *value = float_bits(pixel[component], pixel[3]).to_le_bytes();
                }
            }
        }
        Ok(())
    }
}

/// `mantissa × 2^(exponent − 136)`, which f32 holds exactly; an exponent of 0 means black. Integer
/// work, so that no floating-point mode can flush it.
fn float_bits(mantissa: u8, exponent: u8) -> u32 {
    const FRACTION_BITS: u32 = Format::F32.fraction_bits();
    const SMALLEST: i32 = -149;
    if mantissa == 0 || exponent == 0 {
        return 0;
    }
    let power = i32::from(exponent) - 136;
    let scaled = f32::from(mantissa).to_bits() as i32 + (power << FRACTION_BITS);
    if scaled >= 1 << FRACTION_BITS {
        scaled as u32
    } else {
        u32::from(mantissa) << (power - SMALLEST)
    }
}
