//! Between a plane for each channel and pixels whose channels lie side by side.

use super::simd::InstructionSet;
use crate::parallel;

/// The pixels that are worth handing to a thread.
const PIXELS_A_TASK: usize = 1 << 16;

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
    let tasks = pixels.chunks_mut(PIXELS_A_TASK * size * planes.len()).enumerate();
    parallel::map(threads, tasks, |(task, pixels)| {
        let planes: Vec<&[u8]> =
            planes.iter().map(|it| &it[task * PIXELS_A_TASK * size..]).collect();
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
    for (index, pixel) in pixels.as_chunks_mut::<SIZE>().0.chunks_exact_mut(count).enumerate() {
        for channel in 0..count {
            pixel[channel] = planes[channel][index];
        }
    }
}

/// Fills `planes` from pixels of values of `size` bytes.
pub(crate) fn deinterleave(pixels: &[u8], size: usize, planes: &mut [Vec<u8>]) {
    specialised!(deinterleave_as, size, planes, pixels);
}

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
