//! Converts between separate planes, one for each channel, and interleaved pixels.

use crate::cpu::simd::InstructionSet;
use crate::parallel;

/// The pixels that are worth handing to a thread.
const PIXELS_A_TASK: usize = 1 << 16;

/// Many planes are interleaved in groups of this many, and a tile of groups and pixels at a time.
const GROUP: usize = 8;
const TILE_GROUPS: usize = 32;
const TILE_PIXELS: usize = 80;

/// Calls `$function::<SIZE, COUNT>` with the size of a value and the number of planes as
/// constants, which lets the compiler use shuffles. `COUNT` is 0 for more than four planes.
macro_rules! specialised {
    ($function:ident, $size:expr, $planes:expr, $pixels:expr) => {
        match $size {
            1 => specialised!(@ $function, 1, $planes, $pixels),
            2 => specialised!(@ $function, 2, $planes, $pixels),
            4 => specialised!(@ $function, 4, $planes, $pixels),
            _ => specialised!(@ $function, 8, $planes, $pixels),
        }
    };
    (@ $function:ident, $size:literal, $planes:expr, $pixels:expr) => {
        match $planes.len() {
            1 => $function::<$size, 1>($planes, $pixels),
            2 => $function::<$size, 2>($planes, $pixels),
            3 => $function::<$size, 3>($planes, $pixels),
            4 => $function::<$size, 4>($planes, $pixels),
            _ => $function::<$size, 0>($planes, $pixels),
        }
    };
}

/// Fills `pixels` from planes of values of `size` bytes, on at most `threads` threads.
pub(crate) fn interleave(planes: &[&[u8]], size: usize, pixels: &mut [u8], threads: usize) {
    let task_pixels = (4 * PIXELS_A_TASK / planes.len().max(4)).max(TILE_PIXELS);
    let tasks = pixels.chunks_mut(task_pixels * size * planes.len()).enumerate();
    parallel::map(threads, tasks, |(task, pixels)| {
        let planes: Vec<&[u8]> = planes.iter().map(|it| &it[task * task_pixels * size..]).collect();
        InstructionSet::best().run(
            #[inline(always)]
            || specialised!(interleave_as, size, &planes, pixels),
        );
    });
}

#[inline(always)]
fn interleave_as<const SIZE: usize, const COUNT: usize>(planes: &[&[u8]], pixels: &mut [u8]) {
    let count = if COUNT == 0 { planes.len() } else { COUNT };
    let length = pixels.len() / SIZE / count;
    let planes: Vec<&[[u8; SIZE]]> =
        planes.iter().map(|plane| &plane.as_chunks().0[..length]).collect();
    let planes = &planes[..count];
    if COUNT == 0 && count >= GROUP {
        return interleave_in_tiles(planes, pixels.as_chunks_mut().0);
    }
    for (index, pixel) in pixels.as_chunks_mut::<SIZE>().0.chunks_exact_mut(count).enumerate() {
        for channel in 0..count {
            pixel[channel] = planes[channel][index];
        }
    }
}

/// Transposes a matrix. A tile is read and written in whole cache lines, which matters most where
/// rows lie a power of two apart and so compete for the same few places in the cache.
#[inline(always)]
fn interleave_in_tiles<const SIZE: usize>(planes: &[&[[u8; SIZE]]], pixels: &mut [[u8; SIZE]]) {
    let (count, (groups, rest)) = (planes.len(), planes.as_chunks::<GROUP>());
    let mut tile = vec![[[[0; SIZE]; GROUP]; TILE_PIXELS]; groups.len().min(TILE_GROUPS)];
    for (index, pixels) in pixels.chunks_mut(TILE_PIXELS * count).enumerate() {
        let (first, length) = (index * TILE_PIXELS, (pixels.len() / count).min(TILE_PIXELS));
        for (start, groups) in (0..).step_by(TILE_GROUPS).zip(groups.chunks(TILE_GROUPS)) {
            for (group, tile) in groups.iter().zip(&mut tile) {
                let group: [_; GROUP] =
                    std::array::from_fn(|plane| &group[plane][first..][..length]);
                for (pixel, values) in tile[..length].iter_mut().enumerate() {
                    for plane in 0..GROUP {
                        values[plane] = group[plane][pixel];
                    }
                }
            }
            for (pixel, values) in (0..TILE_PIXELS).zip(pixels.chunks_exact_mut(count)) {
                for (values, tile) in values.as_chunks_mut().0[start..].iter_mut().zip(&tile) {
                    *values = tile[pixel];
                }
            }
        }
        for (pixel, values) in (first..).zip(pixels.chunks_exact_mut(count)) {
            for (value, plane) in values[count - rest.len()..].iter_mut().zip(rest) {
                *value = plane[pixel];
            }
        }
    }
}

/// Fills `planes` from pixels of values of `size` bytes.
pub(crate) fn deinterleave(pixels: &[u8], size: usize, planes: &mut [Vec<u8>]) {
    InstructionSet::best().run(
        #[inline(always)]
        || specialised!(deinterleave_as, size, planes, pixels),
    );
}

#[inline(always)]
fn deinterleave_as<const SIZE: usize, const COUNT: usize>(planes: &mut [Vec<u8>], pixels: &[u8]) {
    let count = if COUNT == 0 { planes.len() } else { COUNT };
    for (channel, plane) in planes.iter_mut().enumerate() {
        let pixels = pixels.as_chunks::<SIZE>().0.chunks_exact(count);
        for (value, pixel) in plane.as_chunks_mut::<SIZE>().0.iter_mut().zip(pixels) {
            *value = pixel[channel];
        }
    }
}

/// Turns rows of `row` bytes upside down.
pub(crate) fn flip_rows(pixels: &mut [u8], row: usize) {
    let mut rows = pixels.chunks_exact_mut(row);
    while let (Some(top), Some(bottom)) = (rows.next(), rows.next_back()) {
        top.swap_with_slice(bottom);
    }
}
