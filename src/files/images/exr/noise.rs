//! Deflates a chunk whose first half is noise, as the low bytes of a photograph's samples are.
//!
//! Searching noise for repeats takes most of a compressor's time, and finds none. So that half gets
//! a Huffman code alone, and libdeflate takes the other. Together they are one ordinary zlib stream.

use libdeflater::Compressor;

use super::huffman::code_lengths;
use crate::files::memory;
use crate::spec::Result;

/// The 256 bytes, and the end of a block.
const SYMBOLS: usize = 257;
const LONGEST_CODE: u8 = 15;

/// More than the bytes of a block's header and end, and of the word that is stored past them.
const BLOCK_OVERHEAD: usize = 256;

/// The zlib stream of `bytes`, if their first half is noise and they shrink. An eighth of that half
/// is tried first, which in a chunk of 16 rows has two whole rows of every channel.
pub(super) fn compress(bytes: &[u8], compressor: &mut Compressor) -> Result<Option<Vec<u8>>> {
    let (noise, rest) = bytes.split_at(bytes.len() / 2);
    let sample = &noise[..noise.len() / 8];
    let mut stream = memory::zeroed((bytes.len() + BLOCK_OVERHEAD) as u64)?;
    let searched = compressor.deflate_compress(sample, &mut stream).unwrap_or(usize::MAX);
    let plain = write_literals(sample, &mut stream);
    if searched < plain.saturating_sub(BLOCK_OVERHEAD / 2 + plain / 64) {
        return Ok(None);
    }

    stream[..2].copy_from_slice(&[0x78, 0x5e]);
    let start = 2 + write_literals(noise, &mut stream[2..]);
    let Ok(length) = compressor.deflate_compress(rest, &mut stream[start..]) else {
        return Ok(None);
    };
    stream.truncate(start + length);
    stream.extend(libdeflater::adler32(bytes).to_be_bytes());
    Ok((stream.len() < bytes.len()).then_some(stream))
}

/// Writes a block of deflate that has no repeats and is not the last, and gives its length in whole
/// bytes. `output` must be twice as long as `bytes`, and `BLOCK_OVERHEAD` more.
fn write_literals(bytes: &[u8], output: &mut [u8]) -> usize {
    let lengths = lengths_for(bytes);
    // Deflate gives codes in the order of their lengths, and sends each from its highest bit.
    let (mut symbols, mut codes, mut next) = (Vec::from_iter(0..SYMBOLS), [(0, 0); SYMBOLS], 0u32);
    symbols.sort_by_key(|&symbol| lengths[symbol]);
    for symbol in symbols {
        codes[symbol] = ((next as u16).reverse_bits().into(), u32::from(lengths[symbol]));
        next += 1 << (16 - lengths[symbol]);
    }

    let mut writer = BitWriter { output, written: 0, pending: 0, count: 0 };
    // A block with codes of its own: for 257 symbols, 2 distances, and 19 kinds of length. The three
    // kinds that repeat a length are not used, and the lengths from 0 to 15 take four bits each.
    writer.put([(0, 1), (2, 2), (0, 5), (1, 5), (15, 4), (0, 9)]);
    writer.put([(4, 3); 16]);
    for length in lengths.into_iter().chain([1, 1]) {
        writer.put([(u64::from(length.reverse_bits() >> 4), 4)]);
    }
    let (triples, rest) = bytes.as_chunks::<3>();
    triples.iter().for_each(|triple| writer.put(triple.map(|byte| codes[usize::from(byte)])));
    rest.iter().for_each(|&byte| writer.put([codes[usize::from(byte)]]));
    // An empty stored block brings the stream to a whole byte, where another writer can go on.
    writer.put([codes[SYMBOLS - 1], (0, 3)]);
    writer.put([(0, (8 - writer.count) % 8), (0xffff_0000, 32)]);
    writer.written
}

/// The length of each symbol's code.
fn lengths_for(bytes: &[u8]) -> [u8; SYMBOLS] {
    let mut counts = [1u64; SYMBOLS];
    bytes.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
    let mut symbols = Vec::from_iter(0..SYMBOLS);
    symbols.sort_by_key(|&symbol| counts[symbol]);
    let (mut weights, mut lengths) =
        (Vec::from_iter(symbols.iter().map(|&it| counts[it])), [0; SYMBOLS]);
    loop {
        let found = code_lengths(&weights);
        if found.iter().all(|&length| length <= LONGEST_CODE) {
            symbols.into_iter().zip(found).for_each(|(symbol, length)| lengths[symbol] = length);
            return lengths;
        }
        // Weights that are more alike give shorter codes to the rarest symbols.
        weights.iter_mut().for_each(|weight| *weight = weight.div_ceil(4));
    }
}

/// Writes bits from the low end of each byte.
struct BitWriter<'a> {
    output: &'a mut [u8],
    written: usize,
    /// The `count` bits that do not yet fill a byte.
    pending: u64,
    count: u32,
}

impl BitWriter<'_> {
    /// Writes `fields`, each some bits and their number, which have at most 56 bits in all.
    #[inline(always)]
    fn put<const N: usize>(&mut self, fields: [(u64, u32); N]) {
        for (bits, count) in fields {
            self.pending |= bits << self.count;
            self.count += count;
        }
        self.output[self.written..][..8].copy_from_slice(&self.pending.to_le_bytes());
        self.written += self.count as usize / 8;
        self.pending >>= self.count & !7;
        self.count &= 7;
    }
}
