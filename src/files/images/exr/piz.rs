//! PIZ. A chunk's 16-bit words are numbered by their rank among those that occur, each channel goes
//! through a Haar wavelet, and the results are Huffman-coded. A 32-bit sample is two such words, each
//! with a wavelet of its own.

use exr::math::Vec2;
use exr::meta::attribute::ChannelList;

use super::damaged;
use super::huffman;
use crate::files::memory;
use crate::spec::Result;

const WORDS: usize = 1 << 16;

/// With at most so many ranks, sums and differences fit 16 bits, and the wavelet needs no modulus.
const NARROW_RANKS: usize = 1 << 14;

/// The header counts the bits of the codes in 32 bits, and a larger chunk could pass that.
const LARGEST_CHUNK: usize = 256 << 20;

pub(super) fn decompress(
    channels: &ChannelList,
    size: Vec2<usize>,
    compressed: &[u8],
) -> Result<Vec<u8>> {
    let (ranked, stream) = read_ranks(compressed).ok_or_else(damaged)?;
    let mut words: Vec<u16> = memory::zeroed(size.area() * channels.bytes_per_pixel / 2)?;
    huffman::decode(stream, &mut words).ok_or_else(damaged)?;
    match ranked.len() <= NARROW_RANKS {
        true => wavelet::<false>(channels, size, &mut words, |mean, step| {
            let first = mean.wrapping_add(step & 1).wrapping_add_signed(step as i16 >> 1);
            [first, first.wrapping_sub(step)]
        }),
        false => wavelet::<false>(channels, size, &mut words, |mean, step| {
            let second = mean.wrapping_sub(step >> 1);
            [second.wrapping_add(step) ^ 0x8000, second]
        }),
    }
    let mut pixels: Vec<u8> = memory::zeroed(2 * words.len())?;
    let mut unfilled = pixels.as_chunks_mut().0.iter_mut();
    for line in lines(channels, size) {
        for (&rank, word) in words[line].iter().zip(&mut unfilled) {
            *word = ranked.get(usize::from(rank)).copied().unwrap_or(0).to_le_bytes();
        }
    }
    Ok(pixels)
}

/// The words that occur, from the bitmap that starts a chunk, and the rest of it. Zero always occurs.
fn read_ranks(compressed: &[u8]) -> Option<(Vec<u16>, &[u8])> {
    let (ends, rest) = compressed.split_first_chunk::<4>()?;
    let [first, last] = bytemuck::cast::<_, [u16; 2]>(*ends).map(usize::from);
    let (bitmap, rest) = rest.split_at_checked((last + 1).saturating_sub(first))?;
    let mut ranked = vec![0];
    for (index, &byte) in (first..).zip(bitmap) {
        let mut bits = if index == 0 { byte & !1 } else { byte };
        while bits != 0 {
            ranked.push(u16::try_from(8 * index + bits.trailing_zeros() as usize).ok()?);
            bits &= bits - 1;
        }
    }
    // The stream's length comes first.
    Some((ranked, rest.get(4..)?))
}

/// Gives the pixels back if they would not shrink.
pub(super) fn compress(
    channels: &ChannelList,
    size: Vec2<usize>,
    pixels: Vec<u8>,
) -> Result<Vec<u8>> {
    if pixels.len() > LARGEST_CHUNK {
        return Ok(pixels);
    }
    let stored = || pixels.as_chunks().0.iter().map(|&word| usize::from(u16::from_le_bytes(word)));
    // First whether each word occurs, and then its rank.
    let mut ranks = vec![0u16; WORDS];
    stored().for_each(|word| ranks[word] = 1);
    ranks[0] = 0;
    let (mut bitmap, mut highest) = (vec![0u8; WORDS / 8], 0);
    for (byte, group) in bitmap.iter_mut().zip(ranks.as_chunks_mut::<8>().0) {
        if *group != [0; 8] {
            for (bit, rank) in group.iter_mut().enumerate() {
                *byte |= (*rank as u8) << bit;
                highest += *rank;
                *rank *= highest;
            }
        }
    }
    let (mut words, mut unread) = (memory::zeroed::<u16>(pixels.len() / 2)?, stored());
    for line in lines(channels, size) {
        words[line].iter_mut().zip(&mut unread).for_each(|(rank, word)| *rank = ranks[word]);
    }
    match usize::from(highest) < NARROW_RANKS {
        true => wavelet::<true>(channels, size, &mut words, |first, second| {
            let sum = i32::from(first as i16) + i32::from(second as i16);
            [(sum >> 1) as u16, first.wrapping_sub(second)]
        }),
        false => wavelet::<true>(channels, size, &mut words, |first, second| {
            let step = (first ^ 0x8000).wrapping_sub(second);
            [second.wrapping_add(step >> 1), step]
        }),
    }

    let first = bitmap.iter().position(|&byte| byte != 0).unwrap_or(bitmap.len() - 1);
    let last = bitmap.iter().rposition(|&byte| byte != 0).unwrap_or(0);
    let mut output = [first, last].map(|end| (end as u16).to_le_bytes()).concat();
    output.extend(bitmap.get(first..=last).unwrap_or_default().iter().chain(&[0; 4]));
    let start = output.len();
    huffman::encode(&words, &mut output)?;
    let length = (output.len() - start) as u32;
    output[start - 4..start].copy_from_slice(&length.to_le_bytes());
    Ok(if output.len() < pixels.len() { output } else { pixels })
}

fn words_a_sample(channels: &ChannelList) -> impl Iterator<Item = usize> + Clone {
    channels.list.iter().map(|channel| channel.sample_type.bytes_per_sample() / 2)
}

/// For each line of a chunk's pixels in turn, where it lies among words that are sorted by channel.
fn lines(
    channels: &ChannelList,
    size: Vec2<usize>,
) -> impl Iterator<Item = std::ops::Range<usize>> {
    (0..size.height()).flat_map(move |y| {
        words_a_sample(channels).scan(0, move |before, words| {
            let (start, length) = (*before + y * size.width() * words, size.width() * words);
            *before += size.area() * words;
            Some(start..start + length)
        })
    })
}

/// Transforms each channel with `lift`, which turns two values into their mean and step if it goes
/// `FORWARD`, and otherwise back.
fn wavelet<const FORWARD: bool>(
    channels: &ChannelList,
    size: Vec2<usize>,
    mut words: &mut [u16],
    lift: impl Fn(u16, u16) -> [u16; 2] + Copy,
) {
    let levels = size.width().min(size.height()).ilog2();
    for count in words_a_sample(channels) {
        let plane;
        (plane, words) = words.split_at_mut(size.area() * count);
        for level in 0..levels {
            // The finest level is most of the work, and is compiled apart so that it is vectorised.
            match (count, 1 << if FORWARD { level } else { levels - 1 - level }) {
                (1, 1) => wavelet_level::<FORWARD, 1>(plane, size, 1, lift),
                (1, step) => wavelet_level::<FORWARD, 1>(plane, size, step, lift),
                (_, 1) => wavelet_level::<FORWARD, 2>(plane, size, 1, lift),
                (_, step) => wavelet_level::<FORWARD, 2>(plane, size, step, lift),
            }
        }
    }
}

/// Lifts the pairs of samples that lie `step` apart: across and then down, or the reverse. A sample
/// counts only if a whole step of the plane starts at it.
#[inline(always)]
fn wavelet_level<const FORWARD: bool, const COUNT: usize>(
    plane: &mut [u16],
    Vec2(width, height): Vec2<usize>,
    step: usize,
    lift: impl Fn(u16, u16) -> [u16; 2],
) {
    let lift = |first: &mut [u16; COUNT], second: &mut [u16; COUNT]| {
        (0..COUNT).for_each(|at| [first[at], second[at]] = lift(first[at], second[at]));
    };
    let across = |row: &mut [[u16; COUNT]]| {
        for pair in row[..width].chunks_exact_mut(2 * step) {
            let (left, right) = pair.split_at_mut(step);
            lift(&mut left[0], &mut right[0]);
        }
    };
    let mut bands = plane.as_chunks_mut().0[..height * width].chunks_exact_mut(step * width);
    while let Some(upper) = bands.next() {
        let Some(lower) = bands.next() else { return across(upper) };
        if FORWARD {
            across(upper);
            across(lower);
        }
        let columns =
            upper[..width].chunks_exact_mut(step).zip(lower[..width].chunks_exact_mut(step));
        columns.for_each(|(upper, lower)| lift(&mut upper[0], &mut lower[0]));
        if !FORWARD {
            across(upper);
            across(lower);
        }
    }
}
