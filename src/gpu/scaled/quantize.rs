//! Quantises values from the host, and finds their largest magnitude, by way of the ring.

use super::Pipelines;
use crate::gpu::Gpu;
use crate::gpu::kernels::STAMP;
use crate::gpu::kernels::scaled::{
    MAXIMUM_BYTES, Offsets, PlacedMatrix, QUANTIZE_ITEM, most_values, read_losses, read_maximum,
};
use crate::gpu::ring::{ChunkedWork, Slot, SlotWork};
use crate::spec::{Format, Losses, Result, ScaledLayout, ScaledPart, Scheme};

/// The most bytes that a value takes in a slot: as an f32, which is more than its code, its share of
/// the sums of squares and its share of a scale.
const VALUE_BYTES: usize = 4;

impl Gpu {
    /// The bits of the largest finite magnitude of `values`, as an f32.
    pub(crate) async fn max_magnitude(&self, values: &[u8], from: Format) -> Result<u32> {
        let chunks: Vec<&[u8]> =
            values.chunks(self.chunk_values(from.size())? * from.size()).collect();
        let Some(longest) = chunks.first() else { return Ok(0) };
        let mut work = Measuring { gpu: self, pipelines: Pipelines::default(), from, largest: 0 };
        let matrix = work.place(longest, STAMP);
        work.pipelines.add(self, &[matrix.maxima(0)]).await?;
        self.run_chunks(&mut work, &chunks, matrix.values().end).await?;
        Ok(work.largest)
    }

    /// Quantises a matrix whose tensor scale or largest magnitude, if it needs one, is in `layout`.
    pub(crate) async fn quantize(
        &self,
        layout: &ScaledLayout,
        (values, from): (&[u8], Format),
        codes: &mut [u8],
        scales: &mut [u8],
    ) -> Result<Losses> {
        // Short rows grow as they are padded.
        let growth =
            layout.columns.next_multiple_of(QUANTIZE_ITEM).div_ceil(layout.columns.max(1)).max(1);
        let parts: Vec<ScaledPart> =
            layout.parts_to_quantize(self.chunk_values(VALUE_BYTES)? / growth / 32 * 32).collect();
        let (pipelines, losses) = (Pipelines::default(), Losses::default());
        let mut work = Quantizing { gpu: self, pipelines, values, from, codes, scales, losses };
        let mut bytes = 0;
        for part in &parts {
            let matrix = work.place(part, STAMP);
            let fits = most_values(self.limits(), VALUE_BYTES) >= Some(matrix.layout.values());
            work.pipelines
                .add(self, &self.within_limits(matrix.quantize().filter(|_| fits))?.0)
                .await?;
            bytes = bytes.max(matrix.values().end).max(matrix.scales().end);
        }
        self.run_chunks(&mut work, &parts, bytes).await?;
        Ok(work.losses)
    }
}

/// Copies the rows of `values` into a slot, and pads each with zeros to the columns of `matrix`.
fn fill(gpu: &Gpu, slot: &mut Slot, matrix: &PlacedMatrix, values: &[u8]) -> Result<()> {
    let (rows, bytes) = (matrix.layout.rows, matrix.values().end);
    if values.len() as u64 == bytes {
        return slot.copy_in(gpu, values);
    }
    let pitch = bytes as usize / rows;
    slot.fill(gpu, bytes, |view| {
        for (start, row) in (0..).step_by(pitch).zip(values.chunks(values.len() / rows)) {
            view.slice(start..start + row.len()).copy_from_slice(row);
            view.slice(start + row.len()..start + pitch).fill(0);
        }
    })
}

struct Measuring<'a> {
    gpu: &'a Gpu,
    pipelines: Pipelines,
    from: Format,
    largest: u32,
}

impl Measuring<'_> {
    /// Describes `values` as an NVFP4 matrix, because the search for that scheme's maximum skips
    /// NaNs and infinities.
    fn place(&self, values: &[u8], stamp: u32) -> PlacedMatrix {
        let columns = (values.len() / self.from.size()).next_multiple_of(QUANTIZE_ITEM);
        let layout = ScaledLayout::new(Scheme::Nvfp4, 1, columns);
        PlacedMatrix::new(&layout, self.from, Offsets::default(), Some(stamp), self.gpu.limits())
            .in_pieces()
    }
}

impl<'a> ChunkedWork for Measuring<'a> {
    type Chunk = &'a [u8];

    fn load(&self, gpu: &Gpu, values: &Self::Chunk, slot: &mut Slot) -> Result<SlotWork> {
        let matrix = self.place(values, slot.stamp());
        fill(gpu, slot, &matrix, values)?;
        let buffers = [("input", slot.input()), ("maxima", slot.output())];
        let commands = self.pipelines.bind(gpu, &[matrix.maxima(0)], &buffers)?;
        Ok(SlotWork { commands, output: matrix.blocks() as u64 * MAXIMUM_BYTES, tallies: 0 })
    }

    fn unload(&mut self, _: &Self::Chunk, stamp: u32, maxima: &[u8], _: &[u8]) -> Option<()> {
        self.largest = self.largest.max(read_maximum(maxima, stamp)?);
        Some(())
    }
}

struct Quantizing<'a> {
    gpu: &'a Gpu,
    pipelines: Pipelines,
    values: &'a [u8],
    from: Format,
    codes: &'a mut [u8],
    scales: &'a mut [u8],
    losses: Losses,
}

impl Quantizing<'_> {
    /// Rows are padded to whole items. A slot's output has the codes, the sums of squares and then
    /// the scales; its tallies are followed by the maxima.
    fn place(&self, part: &ScaledPart, stamp: u32) -> PlacedMatrix {
        let mut layout = part.layout;
        if layout.scale_shape()[1] == 1 {
            layout.block[1] = layout.columns.next_multiple_of(QUANTIZE_ITEM);
        }
        layout.columns = layout.columns.next_multiple_of(QUANTIZE_ITEM);
        let limits = self.gpu.limits();
        let place = |at| PlacedMatrix::new(&layout, self.from, at, Some(stamp), limits);
        let first = place(Offsets::default());
        let [scales, maxima] = [first.squares(), first.tallies(QUANTIZE_ITEM)]
            .map(|before| before.end.next_multiple_of(limits.alignment));
        place(Offsets { scales, maxima, ..Offsets::default() })
    }
}

impl ChunkedWork for Quantizing<'_> {
    type Chunk = ScaledPart;

    fn load(&self, gpu: &Gpu, part: &ScaledPart, slot: &mut Slot) -> Result<SlotWork> {
        let matrix = self.place(part, slot.stamp());
        fill(gpu, slot, &matrix, &self.values[part.bytes(self.from.size())])?;
        let (steps, maxima_bytes) = gpu.within_limits(matrix.quantize())?;
        slot.reserve_tallies(gpu, matrix.at.maxima + maxima_bytes);
        let buffers = [
            ("input", slot.input()),
            ("output", slot.output()),
            ("scales", slot.output()),
            ("tallies", slot.tallies()),
            ("maxima", slot.tallies()),
        ];
        let commands = self.pipelines.bind(gpu, &steps, &buffers)?;
        let tallies = matrix.tallies(QUANTIZE_ITEM).end;
        Ok(SlotWork { commands, output: matrix.scales().end, tallies })
    }

    fn unload(
        &mut self,
        part: &ScaledPart,
        stamp: u32,
        output: &[u8],
        tallies: &[u8],
    ) -> Option<()> {
        let (matrix, rows) = (self.place(part, stamp), part.layout.rows);
        let (codes, squares) =
            output[..matrix.squares().end as usize].split_at(matrix.layout.code_bytes());
        let targets = self.codes[part.codes.clone()].chunks_mut(part.codes.len() / rows);
        for (target, padded) in targets.zip(codes.chunks(codes.len() / rows)) {
            target.copy_from_slice(&padded[..target.len()]);
        }
        let scales = &mut self.scales[part.scales.clone()];
        scales.copy_from_slice(&output[matrix.at.scales as usize..][..scales.len()]);

        let mut losses = read_losses(&matrix, scales, squares, tallies)?;
        // Take the padding out of the counts. In a block that is not finite, it was counted as
        // inexact.
        let padding = (matrix.layout.columns - part.layout.columns) as u64;
        let is_discarded = |row: &usize| {
            let last = part.layout.block_of((row + 1) * part.layout.columns - 1);
            part.layout.scales.load(scales, last) == part.layout.scales.nan()
        };
        losses.report.values = part.values.len() as u64;
        losses.report.inexact = losses
            .report
            .inexact
            .checked_sub(padding * (0..rows).filter(is_discarded).count() as u64)?;
        self.losses += losses;
        Some(())
    }
}
