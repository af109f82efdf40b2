//! Host to host: splits spans of values into the ring's chunks, and puts their results together.

use std::ops::Range;

use super::Gpu;
use super::kernels::convert::{
    Access, Convert, ITEM_VALUES, Params, TALLY_BYTES, TILE_VALUES, add_tallies,
};
use super::kernels::{Dispatch, Kernel, STAMP};
use super::limits::VECTOR;
use super::pipeline::Pipeline;
use super::ring::{ChunkedWork, SLOT_BYTES, Slot, SlotWork};
use crate::spec::{Coding, Counting, Format, Pair, Recipe, Report, Result, Span};

/// Some values of one span, and the index in the chunk at which they start.
struct Segment {
    span: usize,
    values: Range<usize>,
    at: usize,
}

/// What one dispatch converts. With counting, each segment starts a tile and is padded with zeros to
/// the end of one, so that no tally mixes two spans.
struct Chunk {
    segments: Vec<Segment>,
    /// Where the canary lies: one item after the segments, different each time, whose result shows
    /// that the kernel really ran. A lost device can give zeros and no error.
    canary: usize,
}

impl Chunk {
    fn bytes(&self, format: Format) -> u64 {
        (self.canary as u64 + ITEM_VALUES) * format.size() as u64
    }

    fn workgroups(&self, kernel: &Convert) -> u64 {
        (self.canary as u64 / ITEM_VALUES + 1).div_ceil(kernel.items_per_workgroup())
    }

    /// The bytes of the segments' tallies, and of the canary's.
    fn tally_bytes(&self) -> u64 {
        (self.canary as u64 / TILE_VALUES + 1) * TALLY_BYTES
    }
}

/// Eight values between 1 and 2 that every format holds exactly. Their fraction bits spell the low
/// bits of `stamp`, so they change with each use of a slot.
fn canary(format: Format, stamp: u32) -> Vec<u8> {
    const BITS: u32 = Format::F8E5M2.fraction_bits();
    let digit = |index: u64| u64::from(stamp >> (BITS * index as u32)) % (1 << BITS);
    let value = |index: u64| digit(index) << (format.fraction_bits() - BITS);
    format.pack((0..ITEM_VALUES).map(|index| format.one() | value(index)))
}

/// Splits spans of these lengths into chunks of at most `capacity` values.
fn chunks(lengths: impl Iterator<Item = usize>, capacity: usize, alignment: usize) -> Vec<Chunk> {
    let mut chunks: Vec<Chunk> = Vec::new();
    for (span, length) in lengths.enumerate() {
        let mut done = 0;
        while done < length {
            let Some(chunk) = chunks.last_mut().filter(|chunk| chunk.canary < capacity) else {
                chunks.push(Chunk { segments: Vec::new(), canary: 0 });
                continue;
            };
            let count = (length - done).min(capacity - chunk.canary);
            chunk.segments.push(Segment { span, values: done..done + count, at: chunk.canary });
            chunk.canary += count.next_multiple_of(alignment);
            done += count;
        }
    }
    chunks
}

impl Gpu {
    /// Converts every span. Short spans of plain floats share a dispatch.
    pub(crate) async fn stream(
        &self,
        recipe: &Recipe,
        spans: &mut [Span<'_>],
        counting: Counting,
    ) -> Result<()> {
        match *recipe {
            Recipe::Convert(Coding::Values(from, to), options) => {
                return self.stream_values(Pair { from, to, options }, spans, counting).await;
            }
            Recipe::Convert(coding @ (Coding::Pack(..) | Coding::Unpack(..)), options) => {
                for Span { source, target, report } in spans {
                    *report = self.transcode(coding, &options, source, target).await?;
                }
            }
            Recipe::Bc6h { width } => {
                for Span { source, target, report } in spans {
                    *report = self.compress(width, source, target).await?;
                }
            }
        }
        Ok(())
    }

    async fn stream_values(
        &self,
        pair: Pair,
        spans: &mut [Span<'_>],
        counting: Counting,
    ) -> Result<()> {
        let Pair { from, to, options } = pair;
        let kernel = Convert::new(Coding::Values(from, to), &options, Access::Contiguous, counting);
        let widest = from.size().max(to.size()) as u64;
        let per_workgroup = kernel.items_per_workgroup() * ITEM_VALUES;
        let room = SLOT_BYTES.min(self.limits().max_binding);
        let workgroups = (room / widest / per_workgroup).min(self.limits().max_workgroups);
        // Keep the last workgroup free for the canary.
        let tiles = workgroups.saturating_sub(1) * per_workgroup / TILE_VALUES;
        if tiles == 0 {
            return Err(self.limits_too_small());
        }
        let alignment = if counting == Counting::On { TILE_VALUES } else { ITEM_VALUES };
        let lengths = spans.iter().map(|span| span.source.len() / from.size());
        let chunks = chunks(lengths, (tiles * TILE_VALUES) as usize, alignment as usize);
        let Some(largest) = chunks.first() else { return Ok(()) };

        let bytes = largest.workgroups(&kernel) * per_workgroup * widest;
        let pipeline = &*self.pipeline(Kernel::Convert(kernel)).await?;
        let mut stream = Stream { pair, kernel, pipeline, spans };
        self.run_chunks(&mut stream, &chunks, bytes).await
    }
}

struct Stream<'a, 'b> {
    pair: Pair,
    kernel: Convert,
    pipeline: &'a Pipeline,
    spans: &'a mut [Span<'b>],
}

impl Stream<'_, '_> {
    /// Binds the slot's whole buffers. Every workgroup stays inside them, so the parameters never
    /// change. What lies past a chunk's end is converted too, and ignored.
    fn bind(&self, gpu: &Gpu, slot: &Slot) -> Result<wgpu::BindGroup> {
        let params = Params { items: u32::MAX, stamp: STAMP, ..Params::default() };
        let most = gpu.limits().max_binding / VECTOR * VECTOR;
        let buffers =
            [("input", slot.input()), ("output", slot.output()), ("tallies", slot.tallies())];
        let dispatch = Dispatch {
            params: bytemuck::bytes_of(&params).to_vec(),
            ranges: buffers.map(|(name, buffer)| (name, 0..buffer.size().min(most))).into(),
            workgroups: [0, 0],
        };
        self.pipeline.bind_group(gpu, &dispatch, &buffers)
    }
}

impl ChunkedWork for Stream<'_, '_> {
    type Chunk = Chunk;

    fn load(&self, gpu: &Gpu, chunk: &Chunk, slot: &mut Slot) -> Result<SlotWork> {
        let (kernel, Pair { from, to, .. }) = (&self.kernel, self.pair);
        let (size, canary) = (from.size(), canary(from, slot.stamp()));
        slot.fill(gpu, chunk.bytes(from), |view| {
            let mut filled = 0;
            let mut append = |at: usize, bytes: &[u8]| {
                view.slice(filled..at * size).fill(0);
                filled = at * size + bytes.len();
                view.slice(at * size..filled).copy_from_slice(bytes);
            };
            for Segment { span, values, at } in &chunk.segments {
                append(*at, &self.spans[*span].source[values.start * size..values.end * size]);
            }
            append(chunk.canary, &canary);
        })?;

        let tallies = if kernel.counting == Counting::On { chunk.tally_bytes() } else { 0 };
        slot.reserve_tallies(gpu, tallies);
        let bindings = slot.bindings(Kernel::Convert(*kernel), |slot| self.bind(gpu, slot))?;
        let commands = vec![self.pipeline.command(bindings, [chunk.workgroups(kernel), 1])];
        Ok(SlotWork { commands, output: chunk.bytes(to), tallies })
    }

    fn unload(&mut self, chunk: &Chunk, stamp: u32, output: &[u8], tallies: &[u8]) -> Option<()> {
        let (Pair { from, to, .. }, counting) = (self.pair, self.kernel.counting);
        let size = to.size();
        if output[chunk.canary * size..] != canary(to, stamp) {
            return None;
        }
        let tally = |value: usize| value.div_ceil(TILE_VALUES as usize) * TALLY_BYTES as usize;
        for Segment { span, values, at } in &chunk.segments {
            let Span { target, report, .. } = &mut self.spans[*span];
            let results = &output[at * size..][..values.len() * size];
            target[values.start * size..values.end * size].copy_from_slice(results);
            if counting == Counting::On {
                let own = &tallies[tally(*at)..tally(at + values.len())];
                *report += Report { values: values.len() as u64, ..add_tallies(own, from, STAMP)? };
            }
        }
        Some(())
    }
}
