//! The steps of the ZIP codec, which DWA uses too.

use libdeflater::Decompressor;

use super::damaged;
use crate::files::memory;
use crate::spec::Result;

/// The `length` bytes of a zlib stream. If there are none, there need be no stream.
pub(super) fn inflate(stream: &[u8], length: u64) -> Result<Vec<u8>> {
    let mut bytes = memory::zeroed(length)?;
    if length == 0 || Decompressor::new().zlib_decompress(stream, &mut bytes) == Ok(bytes.len()) {
        return Ok(bytes);
    }
    Err(damaged())
}

/// What ZIP deflates: the even bytes and then the odd ones, each as 128 more than its step from the
/// one before. Every sample has an even size, and so has a chunk.
pub(super) fn predict(pixels: &[u8]) -> Result<Vec<u8>> {
    let pairs: &[[u8; 2]] = pixels.as_chunks().0;
    let step = |byte: u8, before: u8| byte.wrapping_sub(before) ^ 128;
    let mut differences = memory::zeroed(pixels.len() as u64)?;
    let (even, odd) = differences.split_at_mut(pairs.len());
    (even[0], odd[0]) = (pairs[0][0], step(pairs[0][1], pairs[pairs.len() - 1][0]));
    for ((even, odd), (pair, before)) in
        even[1..].iter_mut().zip(&mut odd[1..]).zip(pairs[1..].iter().zip(pairs))
    {
        (*even, *odd) = (step(pair[0], before[0]), step(pair[1], before[1]));
    }
    Ok(differences)
}

/// Undoes `predict`. Knowing where the even bytes end lets the two running sums go side by side.
pub(super) fn restore(differences: Vec<u8>) -> Result<Vec<u8>> {
    let (even, odd) = differences.split_at(differences.len() / 2);
    let add = |sum: u8, step: &u8| sum.wrapping_add(step ^ 128);
    let mut sums = [128, even.iter().fold(128, add)].map(u64::from);
    let mut pixels = memory::zeroed(differences.len().next_multiple_of(8) as u64)?;
    for (pair, (even, odd)) in pixels.as_chunks_mut().0.iter_mut().zip(even.iter().zip(odd)) {
        *pair = [even ^ 128, odd ^ 128];
    }
    // With a byte in each 16 bits of a word, this factor gives the running sums of the four.
    const ONES: u64 = 0x0001_0001_0001_0001;
    for word in pixels.as_chunks_mut::<8>().0 {
        let steps = u64::from_le_bytes(*word);
        let [low, high] = [0, 1].map(|side| {
            let own = (steps >> (8 * side) & (0xff * ONES)).wrapping_mul(ONES);
            let running = own + sums[side] * ONES;
            sums[side] = (sums[side] + (own >> 48)) & 0xff;
            running & (0xff * ONES)
        });
        *word = (low | high << 8).to_le_bytes();
    }
    pixels.truncate(differences.len());
    Ok(pixels)
}
