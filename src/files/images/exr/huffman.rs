//! OpenEXR's Huffman coder of 16-bit values.
//!
//! A stream has five words, the length of each symbol's code, and the codes, highest bit first. The
//! codes are canonical, and the longest are the lowest. The last symbol is no value: it is followed
//! by a byte that says how often the value before it repeats.

use std::ops::Range;

use crate::files::memory;
use crate::spec::Result;

const HEADER_BYTES: usize = 20;
/// The number of symbols: one for every value, and one for a run.
const SYMBOLS: usize = (1 << 16) + 1;
/// The format allows 58 bits, but a longer code than this would need more than 2^38 values.
const MAX_LENGTH: usize = 56;

/// A length takes six bits. From `SHORT_GAP` on, it stands for two or more symbols that have no code,
/// and `LONG_GAP` is followed by a byte that counts those beyond `SHORTEST_LONG_GAP`.
const LENGTH_BITS: usize = 6;
const SHORT_GAP: usize = 59;
const LONG_GAP: usize = 63;
const SHORTEST_LONG_GAP: usize = 2 + LONG_GAP - SHORT_GAP;

/// Runs are found in whole groups of this many values, which is quick, and skips those too short to pay.
const RUN_GROUP: usize = 8;

type ByLength<T> = [T; MAX_LENGTH + 1];

/// The lowest code of each length, from the number of codes of each.
fn first_codes(counts: &ByLength<usize>) -> ByLength<u64> {
    let (mut firsts, mut code) = ([0; MAX_LENGTH + 1], 0);
    for length in (1..=MAX_LENGTH).rev() {
        firsts[length] = code;
        code = (code + counts[length] as u64) >> 1;
    }
    firsts
}

struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl BitReader<'_> {
    /// The next 57 bits or more, from the top. Past the end they are zeros.
    #[inline(always)]
    fn peek(&self) -> u64 {
        let rest = self.bytes.get(self.position / 8..).unwrap_or_default();
        let word = rest
            .first_chunk()
            .copied()
            .unwrap_or_else(|| std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0)));
        u64::from_be_bytes(word) << (self.position % 8)
    }

    #[inline(always)]
    fn take(&mut self, count: usize) -> usize {
        let bits = self.peek() >> (64 - count);
        self.position += count;
        bits as usize
    }
}

/// The codes of one stream, arranged for decoding.
struct Codes {
    counts: ByLength<usize>,
    firsts: ByLength<u64>,
    /// The symbols by the length of their codes, and where each length starts among them.
    symbols: Vec<u32>,
    starts: ByLength<usize>,
    /// Indexed by the next `table_bits` bits. An entry holds a value in its high bits and the
    /// length of its code in its low bits. For a run or a longer code, it holds the least length to
    /// try, and a length of 0.
    table: Vec<u32>,
    table_bits: usize,
}

impl Codes {
    /// Reads the lengths of `symbols`, for decoding this many `values`.
    fn read(bits: &mut BitReader<'_>, symbols: Range<usize>, values: usize) -> Option<Self> {
        let (mut lengths, mut counts, mut symbol) =
            (Vec::new(), [0; MAX_LENGTH + 1], symbols.start);
        while symbol < symbols.end {
            symbol += match bits.take(LENGTH_BITS) {
                0 => 1,
                LONG_GAP => bits.take(8) + SHORTEST_LONG_GAP,
                gap @ SHORT_GAP.. => gap - SHORT_GAP + 2,
                length => {
                    *counts.get_mut(length)? += 1;
                    lengths.push((symbol as u32, length as u8));
                    1
                }
            };
        }
        let (firsts, mut starts) = (first_codes(&counts), [0; MAX_LENGTH + 1]);
        (1..MAX_LENGTH).for_each(|length| starts[length + 1] = starts[length] + counts[length]);
        // A small chunk does not repay the filling of a large table.
        let longest = counts.iter().rposition(|&count| count > 0)?;
        let table_bits = ((values / 2).max(1).ilog2() as usize).clamp(6, 16).min(longest);
        let mut table = vec![(table_bits as u32 + 1) << 8; 1 << table_bits];
        let (mut sorted, mut placed) = (vec![0; lengths.len()], [0; MAX_LENGTH + 1]);
        for (own, length) in lengths.into_iter().map(|(own, length)| (own, usize::from(length))) {
            sorted[starts[length] + placed[length]] = own;
            if let Some(spare) = table_bits.checked_sub(length) {
                let code = firsts[length] as usize + placed[length];
                let is_run = own as usize == symbols.end - 1;
                let entry = if is_run { (length as u32) << 8 } else { own << 8 | length as u32 };
                table.get_mut(code << spare..(code + 1) << spare)?.fill(entry);
            }
            placed[length] += 1;
        }
        let codes = Self { counts, firsts, symbols: sorted, starts, table, table_bits };
        (symbol == symbols.end).then_some(codes)
    }

    /// The next symbol, whose code has `least` bits or more.
    #[inline(always)]
    fn search(&self, bits: &mut BitReader<'_>, least: usize) -> Option<usize> {
        let next = bits.peek();
        for length in least..=MAX_LENGTH {
            let index = (next >> (64 - length)).wrapping_sub(self.firsts[length]);
            if index < self.counts[length] as u64 {
                bits.position += length;
                return Some(self.symbols[self.starts[length] + index as usize] as usize);
            }
        }
        None
    }
}

/// Fills `values` from a stream, unless that is damaged.
pub(super) fn decode(stream: &[u8], values: &mut [u16]) -> Option<()> {
    let (header, bytes) = stream.split_first_chunk::<HEADER_BYTES>()?;
    let [first, run, _, bit_count, _] =
        bytemuck::cast::<_, [u32; 5]>(*header).map(|it| it as usize);
    let mut bits = BitReader { bytes, position: 0 };
    let symbols = (run < SYMBOLS).then(|| first..run + 1)?;
    let codes = Codes::read(&mut bits, symbols, values.len())?;
    let bytes = bytes.get(bits.position.div_ceil(8)..)?.get(..bit_count.div_ceil(8))?;
    let (mut bits, mut done) = (BitReader { bytes, position: 0 }, 0);
    'values: while done < values.len() {
        let mut least = 1;
        // One peek holds three codes of the table.
        if let Some(next_values) = values[done..].first_chunk_mut::<3>() {
            let mut next = bits.peek();
            for (index, value) in next_values.iter_mut().enumerate() {
                let entry = codes.table[(next >> (64 - codes.table_bits)) as usize];
                let length = entry as u8;
                if length == 0 {
                    least = (entry >> 8) as usize;
                    break;
                }
                (*value, next, done) = ((entry >> 8) as u16, next << length, done + 1);
                bits.position += usize::from(length);
                if index == 2 {
                    continue 'values;
                }
            }
        }
        let symbol = codes.search(&mut bits, least)?;
        if symbol == run {
            let (repeated, count) = (values[done.checked_sub(1)?], bits.take(8));
            values.get_mut(done..done + count)?.fill(repeated);
            // Past the end, runs of no values could go on for ever.
            done += (bits.position <= bit_count).then_some(count)?;
        } else {
            (values[done], done) = (symbol as u16, done + 1);
        }
    }
    (bits.position == bit_count).then_some(())
}

/// Writes to bytes that have eight to spare.
struct BitWriter<'a> {
    bytes: &'a mut [u8],
    position: usize,
    /// The latest bits, of which those past a whole byte are not final.
    pending: u64,
}

impl BitWriter<'_> {
    /// `count` is from 1 to `MAX_LENGTH`.
    #[inline(always)]
    fn put(&mut self, bits: u64, count: usize) {
        self.pending = self.pending << count | bits;
        let word = self.pending << (64 - self.position % 8 - count);
        self.bytes[self.position / 8..][..8].copy_from_slice(&word.to_be_bytes());
        self.position += count;
    }
}

/// Cuts `values` into stretches that are written one by one, each with the repeats of its last value
/// that follow it.
fn stretches(values: &[u16]) -> Vec<(&[u16], usize)> {
    let (mut stretches, mut start, mut repeats) = (Vec::new(), 0, 0);
    for (index, group) in values.as_chunks::<RUN_GROUP>().0.iter().enumerate().skip(1) {
        let at = index * RUN_GROUP;
        if *group == [values[at - 1]; RUN_GROUP] {
            repeats += RUN_GROUP;
        } else if repeats > 0 {
            stretches.push((&values[start..at - repeats], repeats));
            (start, repeats) = (at, 0);
        }
    }
    let end = values.len() / RUN_GROUP * RUN_GROUP;
    stretches.extend([(&values[start..end - repeats], repeats), (&values[end..], 0)]);
    stretches
}

/// The lengths of the best codes for two or more `weights`, which ascend.
pub(super) fn code_lengths(weights: &[u64]) -> Vec<u8> {
    let leaves = weights.len();
    let (mut weights, mut parents) = (weights.to_vec(), vec![0; 2 * leaves - 1]);
    // Nodes are made in ascending order too, so the lightest is the next leaf or the next node.
    let (mut leaf, mut node) = (0, leaves);
    for parent in leaves..parents.len() {
        let mut sum = 0;
        for _ in 0..2 {
            let is_leaf = leaf < leaves && (node == parent || weights[leaf] <= weights[node]);
            let child = if is_leaf { &mut leaf } else { &mut node };
            (parents[*child], sum) = (parent, sum + weights[*child]);
            *child += 1;
        }
        weights.push(sum);
    }
    let mut depths = vec![0; parents.len()];
    (0..parents.len() - 1).rev().for_each(|child| depths[child] = depths[parents[child]] + 1);
    depths.truncate(leaves);
    depths
}

/// Appends the stream of one or more `values` to `output`.
pub(super) fn encode(values: &[u16], output: &mut Vec<u8>) -> Result<()> {
    const LONGEST_RUN: usize = u8::MAX as usize;
    let stretches = stretches(values);
    // An entry first holds its symbol's count, and later the code and its length.
    let mut table = vec![0u64; SYMBOLS];
    let mut runs = 0;
    for &(stretch, repeats) in &stretches {
        stretch.iter().for_each(|&value| table[usize::from(value)] += 1);
        runs += repeats.div_ceil(LONGEST_RUN);
    }
    let mut symbols = Vec::new();
    for (start, group) in (0..).step_by(16).zip(table.as_chunks::<16>().0) {
        if *group != [0; 16] {
            symbols.extend((start..start + 16).filter(|&symbol| table[symbol] > 0));
        }
    }
    let run = symbols[symbols.len() - 1] + 1;
    table[run] = runs.max(1) as u64;
    symbols.push(run);

    let mut by_weight: Vec<u64> = symbols.iter().map(|&it| table[it] << 17 | it as u64).collect();
    by_weight.sort_unstable();
    let lengths = code_lengths(&by_weight.iter().map(|it| it >> 17).collect::<Vec<_>>());
    let (mut counts, mut bit_count) = ([0; MAX_LENGTH + 1], 8 * runs as u64);
    for (key, length) in by_weight.into_iter().zip(lengths) {
        table[key as usize % (1 << 17)] = length.into();
        counts[usize::from(length)] += 1;
        bit_count += (key >> 17) * u64::from(length);
    }

    let (start, mut next_codes) = (output.len(), first_codes(&counts));
    let most_of_table = 3 * symbols.len() + SYMBOLS / 128;
    memory::resize(output, (start + HEADER_BYTES + most_of_table) as u64 + bit_count / 8 + 16)?;
    let (header, bytes) = output[start..].split_at_mut(HEADER_BYTES);
    let (mut bits, mut expected) = (BitWriter { bytes, position: 0, pending: 0 }, symbols[0]);
    for &symbol in &symbols {
        while expected < symbol {
            let gap = (symbol - expected).min(SHORTEST_LONG_GAP + 255);
            match gap {
                1 => bits.put(0, LENGTH_BITS),
                ..SHORTEST_LONG_GAP => bits.put((SHORT_GAP + gap - 2) as u64, LENGTH_BITS),
                _ => bits.put((LONG_GAP << 8 | (gap - SHORTEST_LONG_GAP)) as u64, LENGTH_BITS + 8),
            }
            expected += gap;
        }
        let length = table[symbol];
        bits.put(length, LENGTH_BITS);
        table[symbol] |= next_codes[length as usize] << LENGTH_BITS;
        (next_codes[length as usize], expected) = (next_codes[length as usize] + 1, symbol + 1);
    }

    let table_bytes = bits.position.div_ceil(8);
    let mut bits = BitWriter { bytes: &mut bytes[table_bytes..], position: 0, pending: 0 };
    let put = |bits: &mut BitWriter<'_>, symbol: usize| {
        bits.put(table[symbol] >> LENGTH_BITS, table[symbol] as usize % (1 << LENGTH_BITS));
    };
    for (stretch, repeats) in stretches {
        stretch.iter().for_each(|&value| put(&mut bits, value.into()));
        for done in (0..repeats).step_by(LONGEST_RUN) {
            put(&mut bits, run);
            bits.put((repeats - done).min(LONGEST_RUN) as u64, 8);
        }
    }
    let words = [symbols[0], run, table_bytes, bits.position, 0];
    let end = start + HEADER_BYTES + table_bytes + bits.position.div_ceil(8);
    header.copy_from_slice(words.map(|word| (word as u32).to_le_bytes()).as_flattened());
    output.truncate(end);
    Ok(())
}
