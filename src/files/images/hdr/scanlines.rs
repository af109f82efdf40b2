//! Unpacks scanlines: flat, with the old runs of pixels, or with the new runs of components.

use std::io::Read;

use crate::files::input::{InputFile, fill};
use crate::files::memory;
use crate::spec::{Error, Result};

/// The longest run of the new kind.
const RUN: usize = 128;

/// How much of the file is read at a time, unless a scanline can be longer.
const WINDOW: u64 = 256 << 10;

type Rgbe = [u8; 4];

/// Where a scanline starts, and the pixel before it, which a run of the old kind can repeat.
#[derive(Clone, Copy)]
pub(super) struct Start {
    pub offset: u64,
    pub previous: Option<Rgbe>,
}

/// Unpacks `count` scanlines of `length` pixels from `first` on, and returns the offset at which
/// they end. `take` gets each line's start and its bytes: all the red mantissas, then the green,
/// the blue and the exponents.
pub(super) fn unpack(
    source: &InputFile,
    first: Start,
    (count, length): (u64, usize),
    mut take: impl FnMut(Start, &[u8]),
) -> Result<u64> {
    let Start { offset: start, mut previous } = first;
    // At worst, each pixel is followed by three digits of an old run.
    let longest = 16 * (length + 1);
    let mut window = memory::zeroed((WINDOW + 2 * longest as u64).min(source.length - start))?;
    let mut file = source.at(start)?.take(source.length - start);
    let mut line = memory::zeroed((4 * length + RUN) as u64)?;
    let mut unread = 0..0;
    for index in 0..count {
        if unread.len() < longest && file.limit() > 0 {
            window.copy_within(unread.clone(), 0);
            unread = 0..unread.len() + fill(&mut file, &mut window[unread.len()..])?;
        }
        let own = Start { offset: source.length - file.limit() - unread.len() as u64, previous };
        let mut bytes = &window[unread.clone()];
        scanline(&mut bytes, &mut line, length, previous)
            .map_err(|error| error.within(&format!("scanline {index} of {count}")))?;
        unread.start = unread.end - bytes.len();
        previous = Some([1, 2, 3, 4].map(|end| line[end * length - 1]));
        take(own, &line[..4 * length]);
    }
    Ok(source.length - file.limit() - unread.len() as u64)
}

fn cut() -> Error {
    Error::damaged("is cut short")
}

fn overrun() -> Error {
    Error::damaged("is damaged: a run does not fit")
}

fn next<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N]> {
    let first;
    (first, *bytes) = bytes.split_first_chunk().ok_or_else(cut)?;
    Ok(*first)
}

fn scanline(
    bytes: &mut &[u8],
    line: &mut [u8],
    length: usize,
    previous: Option<Rgbe>,
) -> Result<()> {
    if let [2, 2, high, low, ref runs @ ..] = **bytes {
        // The length has 15 bits, though writers of 32k skies use the 16th.
        let claimed = usize::from(u16::from_be_bytes([high, low]));
        if claimed == length && (8..=1 << 15).contains(&length) {
            *bytes = runs;
            return (0..4)
                .try_for_each(|index| new_runs(bytes, &mut line[index * length..], length));
        }
        if high < 128 && (8..1 << 15).contains(&length) {
            return Err(Error::damaged(format!("is damaged: it claims {claimed} pixels")));
        }
    }
    old_runs(bytes, line, length, previous)
}

/// Unpacks flat pixels. The pixel (1, 1, 1, n) repeats the previous pixel n times, and each further
/// such pixel holds the next eight bits of the count.
fn old_runs(
    bytes: &mut &[u8],
    line: &mut [u8],
    length: usize,
    mut previous: Option<Rgbe>,
) -> Result<()> {
    let (mut done, mut shift) = (0, 0);
    while done < length {
        match next(bytes)? {
            [1, 1, 1, digit] => {
                let count = usize::from(digit) << shift;
                let pixel = previous.filter(|_| shift < 24 && count <= length - done);
                for (index, component) in pixel.ok_or_else(overrun)?.into_iter().enumerate() {
                    line[index * length + done..][..count].fill(component);
                }
                (done, shift) = (done + count, shift + 8);
            }
            pixel => {
                for (index, component) in pixel.into_iter().enumerate() {
                    line[index * length + done] = component;
                }
                (previous, done, shift) = (Some(pixel), done + 1, 0);
            }
        }
    }
    Ok(())
}

/// Unpacks one component from repeats (codes above 128) and literals. It is quicker to write the
/// longest possible run every time, so `line` has room for one past its `length`.
fn new_runs(bytes: &mut &[u8], line: &mut [u8], length: usize) -> Result<()> {
    let mut done = 0;
    while done < length {
        let [code] = next(bytes)?;
        let count = usize::from(if code > 128 { code - 128 } else { code });
        if count == 0 || count > length - done {
            return Err(overrun());
        }
        let run = &mut line[done..done + RUN];
        if code > 128 {
            run.fill(next::<1>(bytes)?[0]);
        } else {
            match bytes.first_chunk::<RUN>() {
                Some(longest) => run.copy_from_slice(longest),
                None => run[..bytes.len()].copy_from_slice(bytes),
            }
            *bytes = bytes.get(count..).ok_or_else(cut)?;
        }
        done += count;
    }
    Ok(())
}
