//! Host to host: cuts spans of values into the ring's chunks, and puts their results together.

use std::ops::Range;

use super::Gpu;
use super::dispatch::binding;
use super::kernel::{
    Kernel, PACKED_VALUES, Params, STAMP, Shape, TALLY_BYTES, TILE_VALUES, add_tallies,
};
use super::pipeline::{Pipeline, record_pass};
use super::ring::{Cargo, Returns, SLOT_BYTES, Slot};
use crate::spec::{Coding, Counting, Format, Recipe, Report, Result, Span};

/// Some values of one span, and the value of the chunk at which they start.
struct Piece {
    span: usize,
    values: Range<usize>,
    at: usize,
}

/// What one dispatch converts. With counting, each piece starts a tile and is padded with zeros to
/// the end of one, so that no tally mixes two spans.
struct Chunk {
    pieces: Vec<Piece>,
    /// Where the canary lies: one item after the pieces, different each time, whose result shows
    /// that the kernel really ran. A lost device can give zeros and no error.
    canary: usize,
}

impl Chunk {
    fn bytes(&self, format: Format) -> u64 {
        (self.canary as u64 + PACKED_VALUES) * format.size() as u64
    }

    fn workgroups(&self, kernel: &Kernel) -> u64 {
        (self.canary as u64 / PACKED_VALUES + 1).div_ceil(kernel.items_per_workgroup())
    }

    /// The bytes of the pieces' tallies, and of the canary's.
    fn tally_bytes(&self) -> u64 {
        (self.canary as u64 / TILE_VALUES + 1) * TALLY_BYTES
    }
}

/// An item of values between 1 and 2 that every format holds exactly, which spell `stamp`'s end.
fn canary(format: Format, stamp: u32) -> Vec<u8> {
    const BITS: u32 = Format::F8E5M2.fraction_bits();
    let digit = |index: u64| u64::from(stamp >> (BITS * index as u32)) % (1 << BITS);
    let value = |index: u64| digit(index) << (format.fraction_bits() - BITS);
    format.pack((0..PACKED_VALUES).map(|index| format.one() | value(index)))
}

/// Cuts spans of these lengths into chunks of at most `capacity` values.
fn chunks(lengths: impl Iterator<Item = usize>, capacity: usize, alignment: usize) -> Vec<Chunk> {
    let mut chunks: Vec<Chunk> = Vec::new();
    for (span, length) in lengths.enumerate() {
        let mut done = 0;
        while done < length {
            let Some(chunk) = chunks.last_mut().filter(|chunk| chunk.canary < capacity) else {
                chunks.push(Chunk { pieces: Vec::new(), canary: 0 });
                continue;
            };
            let count = (length - done).min(capacity - chunk.canary);
            chunk.pieces.push(Piece { span, values: done..done + count, at: chunk.canary });
            chunk.canary += count.next_multiple_of(alignment);
            done += count;
        }
    }
    chunks
}

impl Gpu {
    /// Converts every span. Short ones of plain values share a dispatch.
    pub(crate) async fn stream(
        &self,
        recipe: &Recipe,
        spans: &mut [Span<'_>],
        counting: Counting,
    ) -> Result<()> {
        if recipe.coding != Coding::Values {
            for Span { source, target, report } in spans {
                *report = match recipe.coding {
                    Coding::Blocks { width } => self.compress(width, source, target).await?,
                    _ => self.transcode(recipe, source, target).await?,
                };
            }
            return Ok(());
        }
        let kernel = Kernel { recipe: *recipe, shape: Shape::Packed, counting };
        let widest = recipe.from.size().max(recipe.to.size()) as u64;
        let most_workgroups = self.shared.limits.max_compute_workgroups_per_dimension;
        let per_workgroup = kernel.items_per_workgroup() * PACKED_VALUES;
        let room = SLOT_BYTES.min(self.max_binding());
        let workgroups = (room / widest / per_workgroup).min(most_workgroups.into());
        // The last workgroup is the canary's.
        let tiles = workgroups.saturating_sub(1) * per_workgroup / TILE_VALUES;
        if tiles == 0 {
            return Err(self.limits_too_small());
        }
        let alignment = if counting == Counting::On { TILE_VALUES } else { PACKED_VALUES };
        let lengths = spans.iter().map(|span| span.source.len() / recipe.from.size());
        let chunks = chunks(lengths, (tiles * TILE_VALUES) as usize, alignment as usize);
        let Some(largest) = chunks.first() else { return Ok(()) };

        let bytes = largest.workgroups(&kernel) * per_workgroup * widest;
        let mut stream = Stream { gpu: self, pipeline: self.pipeline(kernel).await?, spans };
        self.circulate(&mut stream, &chunks, bytes).await
    }
}

struct Stream<'a, 'b> {
    gpu: &'a Gpu,
    pipeline: Pipeline,
    spans: &'a mut [Span<'b>],
}

impl Stream<'_, '_> {
    /// Every workgroup fits the buffers, so the parameters need never change: what lies past a
    /// chunk's end is converted too, and not read.
    fn bind(&self, slot: &Slot) -> Result<wgpu::BindGroup> {
        let params =
            self.gpu.params(&Params { items: u32::MAX, stamp: STAMP, ..Params::default() })?;
        let most = self.gpu.max_binding() / 16 * 16;
        let buffers = [&params, slot.input(), slot.output(), slot.tallies()];
        let buffers = buffers.map(|buffer| binding(buffer, 0..buffer.size().min(most)));
        Ok(self.pipeline.program.bind(self.gpu, buffers))
    }
}

impl Cargo for Stream<'_, '_> {
    type Chunk = Chunk;

    fn load(
        &self,
        chunk: &Chunk,
        slot: &mut Slot,
        encoder: &mut wgpu::CommandEncoder,
    ) -> Result<Returns> {
        let kernel = &self.pipeline.kernel;
        let Recipe { from, to, .. } = kernel.recipe;
        let (size, canary) = (from.size(), canary(from, slot.stamp()));
        slot.fill(self.gpu, encoder, chunk.bytes(from), |view| {
            let mut filled = 0;
            let mut append = |at: usize, bytes: &[u8]| {
                view.slice(filled..at * size).fill(0);
                filled = at * size + bytes.len();
                view.slice(at * size..filled).copy_from_slice(bytes);
            };
            for Piece { span, values, at } in &chunk.pieces {
                append(*at, &self.spans[*span].source[values.start * size..values.end * size]);
            }
            append(chunk.canary, &canary);
        })?;

        let tallies = if kernel.counting == Counting::On { chunk.tally_bytes() } else { 0 };
        slot.reserve_tallies(self.gpu, tallies);
        let bindings = slot.bindings(|slot| self.bind(slot))?;
        let workgroups = [chunk.workgroups(kernel), 1];
        record_pass(encoder, None, [(&self.pipeline.program.compute, &bindings, workgroups)]);
        Ok(Returns { output: chunk.bytes(to), tallies })
    }

    fn unload(&mut self, chunk: &Chunk, stamp: u32, output: &[u8], tallies: &[u8]) -> Option<()> {
        let Kernel { recipe: Recipe { from, to, .. }, counting, .. } = self.pipeline.kernel;
        let size = to.size();
        if output[chunk.canary * size..] != canary(to, stamp) {
            return None;
        }
        let tally = |value: usize| value.div_ceil(TILE_VALUES as usize) * TALLY_BYTES as usize;
        for Piece { span, values, at } in &chunk.pieces {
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
