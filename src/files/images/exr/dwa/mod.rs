//! Decodes DWAA and DWAB. A chunk has eleven counts, its rules, and four sections: the channels that
//! are only deflated, the lossy channels' coefficients, their blocks' means, and the channels of runs.

mod cosines;
mod rules;

use std::ops::Range;

use exr::math::Vec2;
use exr::meta::attribute::{ChannelList, SampleType};

use super::damaged;
use super::huffman;
use super::zip::{inflate, restore};
use crate::converter::widen;
use crate::files::memory;
use crate::spec::{Format, Result};
use crate::texture::interleave;
use cosines::{SIDE, TO_LINEAR};
use rules::ChannelCoding;

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Counts {
    version: u64,
    deflated_bytes: u64,
    /// The stored size of each section.
    sections: [u64; 4],
    /// The bytes of the runs, and of what they stand for.
    run_bytes: u64,
    expanded_bytes: u64,
    coefficients: u64,
    means: u64,
    /// 0 if the coefficients are Huffman-coded, and 1 if they are deflated.
    coding: u64,
}

/// A chunk's pixels, which hold each row channel by channel.
struct Lines<'a> {
    channels: &'a ChannelList,
    size: Vec2<usize>,
    /// For each channel, the bytes of a pixel that come before it.
    starts: Vec<usize>,
    pixels: Vec<u8>,
}

impl Lines<'_> {
    fn sample_size(&self, channel: usize) -> usize {
        self.channels.list[channel].sample_type.bytes_per_sample()
    }

    fn line(&mut self, channel: usize, y: usize) -> &mut [u8] {
        let (width, size) = (self.size.width(), self.sample_size(channel));
        let start = y * self.channels.bytes_per_pixel + self.starts[channel];
        &mut self.pixels[start * width..][..size * width]
    }
}

pub(super) fn decompress(
    channels: &ChannelList,
    size: Vec2<usize>,
    mut bytes: &[u8],
) -> Result<Vec<u8>> {
    let counts: Counts =
        bytemuck::pod_read_unaligned(bytes.split_off(..size_of::<Counts>()).ok_or_else(damaged)?);
    let padded = size.width().next_multiple_of(SIDE) * size.height().next_multiple_of(SIDE);
    let most = 2 * (padded * channels.bytes_per_pixel) as u64 + 1024;
    if bytemuck::cast::<_, [u64; 11]>(counts).iter().any(|&count| count > most) {
        return Err(damaged());
    }
    let rules = if counts.version < 2 { Some(rules::implied()) } else { rules::read(&mut bytes) };
    let (schemes, groups) = rules::apply(&rules.ok_or_else(damaged)?, &channels.list);
    let [Some(deflated), Some(coefficients), Some(means), Some(runs)] =
        counts.sections.map(|size| bytes.split_off(..size as usize))
    else {
        return Err(damaged());
    };

    let sizes = channels.list.iter().map(|channel| channel.sample_type.bytes_per_sample());
    let starts = sizes.scan(0, |end, size| Some(std::mem::replace(end, *end + size))).collect();
    let pixels = memory::zeroed(size.area() * channels.bytes_per_pixel)?;
    let mut lines = Lines { channels, size, starts, pixels };
    let deflated = inflate(deflated, counts.deflated_bytes)?;
    let expanded = expand(&inflate(runs, counts.run_bytes)?, counts.expanded_bytes)?;
    copy_lossless(&mut lines, &schemes, &deflated, &expanded).ok_or_else(damaged)?;

    let mut words: Vec<u16> = memory::zeroed(counts.coefficients)?;
    match counts.coding {
        _ if words.is_empty() => {}
        0 => huffman::decode(coefficients, &mut words).ok_or_else(damaged)?,
        1 => words = bytemuck::pod_collect_to_vec(&inflate(coefficients, 2 * counts.coefficients)?),
        _ => return Err(damaged()),
    }
    let means: Vec<u16> =
        bytemuck::pod_collect_to_vec(&restore(inflate(means, 2 * counts.means)?)?);
    let (mut means, mut coefficients) = (&means[..], words.iter());
    for group in groups {
        let means = means.split_off(..group.len() * padded / SIDE / SIDE).ok_or_else(damaged)?;
        decode_group(&mut lines, &group, means, &mut coefficients)?;
    }
    Ok(lines.pixels)
}

/// Undoes OpenEXR's runs: a count below 0 of bytes as they are, or one less than the repeats of a byte.
fn expand(mut runs: &[u8], length: u64) -> Result<Vec<u8>> {
    let mut bytes = memory::zeroed(length)?;
    let mut unfilled = &mut bytes[..];
    while let Some(count) = runs.split_off_first().map(|&count| isize::from(count as i8)) {
        let (stored, length) = if count < 0 { (-count, -count) } else { (1, count + 1) };
        match (runs.split_off(..stored as usize), unfilled.split_off_mut(..length as usize)) {
            (Some(&[byte]), Some(target)) => target.fill(byte),
            (Some(stored), Some(target)) => target.copy_from_slice(stored),
            _ => return Err(damaged()),
        }
    }
    if unfilled.is_empty() { Ok(bytes) } else { Err(damaged()) }
}

/// Both sections hold one whole channel after another. That of runs has a plane for each byte of a sample.
fn copy_lossless(
    lines: &mut Lines<'_>,
    schemes: &[ChannelCoding],
    mut deflated: &[u8],
    mut expanded: &[u8],
) -> Option<()> {
    let (Vec2(width, height), area) = (lines.size, lines.size.area());
    for (channel, scheme) in schemes.iter().enumerate() {
        let size = lines.sample_size(channel);
        match scheme {
            ChannelCoding::Deflate => {
                for y in 0..height {
                    lines.line(channel, y).copy_from_slice(deflated.split_off(..size * width)?);
                }
            }
            ChannelCoding::Runs => {
                let planes = expanded.split_off(..size * area)?.chunks(area);
                for y in 0..height {
                    let row: Vec<&[u8]> =
                        planes.clone().map(|it| &it[y * width..][..width]).collect();
                    interleave(&row, 1, lines.line(channel, y), 1);
                }
            }
            ChannelCoding::Cosines
                if lines.channels.list[channel].sample_type == SampleType::U32 =>
            {
                return None;
            }
            ChannelCoding::Cosines => {}
        }
    }
    Some(())
}

/// Decodes one lossy channel, or red, green and blue, a row of blocks at a time. `means` holds all
/// those of one channel and then of the next, and `coefficients` takes the channels in turn.
fn decode_group(
    lines: &mut Lines<'_>,
    group: &[usize],
    means: &[u16],
    coefficients: &mut std::slice::Iter<'_, u16>,
) -> Result<()> {
    let (Vec2(width, height), blocks) = (lines.size, means.len() / group.len());
    let pitch = width.next_multiple_of(SIDE);
    let strips = group.iter().map(|_| memory::zeroed::<f32>(SIDE * pitch));
    let mut strips = strips.collect::<Result<Vec<_>>>()?;
    let mut halves = memory::zeroed(SIDE * pitch)?;
    for top in (0..height).step_by(SIDE) {
        for left in (0..width).step_by(SIDE) {
            let index = top / SIDE * (pitch / SIDE) + left / SIDE;
            for (strip, means) in strips.iter_mut().zip(means.chunks(blocks)) {
                let block =
                    cosines::decode_block(means[index], coefficients).ok_or_else(damaged)?;
                for (y, row) in block.iter().enumerate() {
                    strip[y * pitch + left..][..SIDE].copy_from_slice(row);
                }
            }
        }
        if let Ok(strips) = <&mut [_; 3]>::try_from(&mut strips[..]) {
            cosines::to_colour(strips);
        }
        for (&channel, strip) in group.iter().zip(&strips) {
            let bytes = bytemuck::cast_slice_mut::<u16, u8>(&mut halves);
            widen(bytemuck::cast_slice(strip), Format::F32, bytes, Format::F16);
            if group.len() == 3 || !lines.channels.list[channel].quantize_linearly {
                let table = &TO_LINEAR[..1 << 16];
                halves.iter_mut().for_each(|half| *half = table[usize::from(*half)]);
            }
            store(lines, channel, top..height.min(top + SIDE), &halves);
        }
    }
    Ok(())
}

/// Puts a strip of `halves`, whose rows are padded to whole blocks, into `rows` of a channel.
fn store(lines: &mut Lines<'_>, channel: usize, rows: Range<usize>, halves: &[u16]) {
    let width = lines.size.width();
    for (y, row) in rows.zip(halves.chunks(halves.len() / SIDE)) {
        let (row, line) = (bytemuck::cast_slice(&row[..width]), lines.line(channel, y));
        match line.len() == row.len() {
            true => line.copy_from_slice(row),
            false => widen(row, Format::F16, line, Format::F32),
        }
    }
}
