//! Radiance RGBE: a text header, the size with its orientation, and scanlines of three mantissas
//! and a shared exponent.
//!
//! The scanlines have no index, so they are all unpacked at the start, to four bytes a pixel. A small
//! picture keeps those. A large one keeps only where its scanlines start, and unpacks them again as
//! they are read, unless they are columns.

mod header;
mod scanlines;

use std::io::Seek;
use std::ops::Range;

use super::texture::Surplus;
use crate::files::input::{InputFile, changed_line_ends, read_header};
use crate::files::memory::{self, Budget};
use crate::files::notice::Notices;
use crate::parallel;
use crate::spec::{ErrorKind, Format, Result};
use crate::texture::{Extent, Image, Pixels, RGBA, RowRequest, RowSource};
use header::{Axis, Header};
use scanlines::Start;

const MAX_HEADER: u64 = 16 << 20;

/// The unpacked scanlines are kept from the start if they are no larger than this.
const KEPT_BYTES: u64 = 128 << 20;

/// A file with more pixels than this for each of its bytes may be a bomb, so none of its scanlines
/// are kept until all have been checked.
const DOUBTFUL_RATIO: u64 = 64;

/// The fewest pixels that are worth a thread.
const PIXELS_A_THREAD: usize = 1 << 17;

const FRACTION_BITS: u32 = Format::F32.fraction_bits();

pub(super) fn open(
    source: InputFile,
    surplus: Surplus,
    budget: &mut Budget,
    notices: &mut Notices,
) -> Result<RowSource<'static>> {
    let mut stream = source.buffered()?;
    let Header { meaning, axes: [major, minor], crlf } =
        read_header(&mut stream, MAX_HEADER, |stream| header::read(stream))?;
    let first = Start { offset: stream.stream_position()?, previous: None };
    drop(stream);
    let (x, y) = if major.is_x { (major, minor) } else { (minor, major) };
    let extent = Extent::new(x.length, y.length, 1)?;

    // Even a scanline that is one long run takes a pixel's four bytes.
    source.check_range(0, major.length * 4, "the scanlines")?;
    let unpacked_bytes = extent.area() * 4;
    let is_doubtful = extent.area() / DOUBTFUL_RATIO > source.length;
    if is_doubtful {
        // The file's size does not bound the work, so the memory that the pixels would take must.
        budget.has_room(unpacked_bytes)?;
    }
    if unpacked_bytes <= KEPT_BYTES || major.is_x {
        budget.spend(unpacked_bytes);
    }
    // If the scanlines exceed the limit on memory, the job is refused later, when its whole need is
    // known.
    let keeps = unpacked_bytes <= KEPT_BYTES && !is_doubtful && budget.allows(0).is_ok();
    let (mut bytes, mut starts) = (Vec::new(), Vec::new());
    memory::reserve(&mut bytes, if keeps { unpacked_bytes } else { 0 })?;
    let end =
        scanlines::unpack(&source, first, (major.length, minor.length as usize), |start, line| {
            starts.push(start);
            bytes.extend_from_slice(if keeps { line } else { &[] });
        });
    match end.map(|end| source.length - end) {
        Ok(extra @ 1..) if crlf => {
            return Err(changed_line_ends(&format!("{extra} bytes are left over")));
        }
        Err(error) if crlf && error.kind() == ErrorKind::Damaged => {
            return Err(changed_line_ends(&format!("its pixels do not unpack ({error})")));
        }
        // Less than a pixel is a writer's line end or padding.
        Ok(0..4) => {}
        extra => {
            let rows = starts.windows(2).map(|pair| pair[1].offset - pair[0].offset);
            surplus.check(notices, extra?, rows.min().unwrap_or(4 * minor.length))?;
        }
    }

    let length = minor.length as i64;
    let step = |axis: Axis| if axis.is_x == major.is_x { 4 * length } else { 1 };
    // Radiance's y goes up, so the usual `-Y` starts at the top.
    let (right, down) = (step(x) * x.direction, -step(y) * y.direction);
    let start = |axis: Axis, step: i64| if step < 0 { -step * (axis.length as i64 - 1) } else { 0 };
    let origin = start(x, right) + start(y, down);
    let (held, threads) = (0..if keeps { starts.len() } else { 0 }, budget.threads);
    let pixels = Scanlines { source, starts, held, bytes, origin, right, down, length, threads };
    let image = Image { meaning, ..Image::new(&RGBA[..3], Format::F32, extent) };
    Ok(RowSource::single(image, pixels))
}

/// The scanlines, and the steps through them that make a row and a column of the picture.
struct Scanlines {
    source: InputFile,
    starts: Vec<Start>,
    /// The scanlines that `bytes` holds.
    held: Range<usize>,
    bytes: Vec<u8>,
    origin: i64,
    right: i64,
    down: i64,
    /// The step from one of a pixel's components to the next.
    length: i64,
    threads: usize,
}

impl Scanlines {
    /// Unpacks the scanlines that hold `rows`, unless they are held already.
    fn hold(&mut self, rows: &Range<u32>, width: usize) -> Result<()> {
        let (length, line_bytes) = (self.length as usize, 4 * self.length);
        let line_of = |x: usize, y: u32| {
            ((self.origin + x as i64 * self.right + i64::from(y) * self.down) / line_bytes) as usize
        };
        let ends = [line_of(0, rows.start), line_of(width - 1, rows.end - 1)];
        let lines = ends[0].min(ends[1])..ends[0].max(ends[1]) + 1;
        if self.held.start <= lines.start && lines.end <= self.held.end {
            return Ok(());
        }
        self.bytes.clear();
        memory::reserve(&mut self.bytes, lines.len() as u64 * line_bytes as u64)?;
        let (first, size) = (self.starts[lines.start], (lines.len() as u64, length));
        self.held = lines;
        scanlines::unpack(&self.source, first, size, |_, line| self.bytes.extend_from_slice(line))
            .map(drop)
    }

    /// One component of a row, which is gathered in `spare` unless it lies in order.
    fn row<'a>(&'a self, y: u32, component: i64, width: usize, spare: &'a mut Vec<u8>) -> &'a [u8] {
        let origin = self.origin - self.held.start as i64 * 4 * self.length;
        let start = origin + i64::from(y) * self.down + component * self.length;
        if self.right == 1 {
            return &self.bytes[start as usize..][..width];
        }
        spare.clear();
        spare.extend((0..width as i64).map(|x| self.bytes[(start + x * self.right) as usize]));
        spare
    }
}

impl Pixels for Scanlines {
    fn read(&mut self, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { image, rows, planes, .. } = wanted;
        let width = image.levels[0].width as usize;
        self.hold(&rows, width)?;
        let piece = PIXELS_A_THREAD.div_ceil(width);
        let threads = self.threads.min(rows.len().div_ceil(piece));
        let pieces = (0..).zip(planes).flat_map(|(component, plane)| {
            let tops = rows.clone().step_by(piece);
            tops.zip(plane.chunks_mut(4 * width * piece)).map(move |piece| (component, piece))
        });
        parallel::map(threads, pieces, |(component, (top, piece))| {
            let (mut mantissas, mut exponents) = (Vec::new(), Vec::new());
            for (y, line) in (top..).zip(piece.as_chunks_mut().0.chunks_exact_mut(width)) {
                let mantissas = self.row(y, component, width, &mut mantissas);
                widen(mantissas, self.row(y, 3, width, &mut exponents), line);
            }
        });
        Ok(())
    }
}

/// Each value is `mantissa × 2^(exponent − 136)`, which f32 holds exactly; an exponent of 0 means
/// black. No subnormal meets the floating-point unit, so no mode of it can flush one.
fn widen(mantissas: &[u8], exponents: &[u8], values: &mut [[u8; 4]]) {
    /// Up to this exponent, the power of two is subnormal in f32.
    const TINY: u8 = 136 - 127;
    for ((value, &mantissa), &exponent) in values.iter_mut().zip(mantissas).zip(exponents) {
        let power = f32::from_bits(u32::from(exponent.saturating_sub(TINY)) << FRACTION_BITS);
        *value = (f32::from(mantissa) * power).to_le_bytes();
    }
    let is_tiny = |exponent: u8| (1..=TINY).contains(&exponent);
    if exponents.iter().fold(false, |any, &exponent| any | is_tiny(exponent)) {
        for ((value, &mantissa), &exponent) in values.iter_mut().zip(mantissas).zip(exponents) {
            if is_tiny(exponent) && mantissa != 0 {
                *value = tiny_bits(mantissa, exponent).to_le_bytes();
            }
        }
    }
}

fn tiny_bits(mantissa: u8, exponent: u8) -> u32 {
    const SMALLEST: i32 = -149;
    let power = i32::from(exponent) - 136;
    let scaled = f32::from(mantissa).to_bits() as i32 + (power << FRACTION_BITS);
    if scaled >= 1 << FRACTION_BITS {
        scaled as u32
    } else {
        u32::from(mantissa) << (power - SMALLEST)
    }
}
