//! Dequantises codes and scales from the host, by way of the ring: back to the host, or into a
//! buffer of the caller's.

use super::Pipelines;
use crate::gpu::Gpu;
use crate::gpu::kernels::STAMP;
use crate::gpu::kernels::convert::add_tallies;
use crate::gpu::kernels::scaled::{DEQUANTIZE_ITEM, Offsets, PlacedMatrix};
use crate::gpu::ring::{ChunkedWork, Slot, SlotWork};
use crate::spec::{Format, Options, Report, Result, ScaledLayout, ScaledPart};

/// Where the dequantised values go.
pub(super) enum ValueSink<'a> {
    Host(&'a mut [u8]),
    /// A buffer, and the offset in it.
    Buffer(&'a wgpu::Buffer, u64),
}

impl Gpu {
    /// Dequantises from the host to the host.
    pub(crate) async fn dequantize(
        &self,
        layout: &ScaledLayout,
        codes: &[u8],
        scales: &[u8],
        (target, to): (&mut [u8], Format),
        options: &Options,
    ) -> Result<Report> {
        self.dequantize_into(layout, codes, scales, (ValueSink::Host(target), to), options).await
    }

    pub(super) async fn dequantize_into(
        &self,
        layout: &ScaledLayout,
        codes: &[u8],
        scales: &[u8],
        (target, to): (ValueSink<'_>, Format),
        options: &Options,
    ) -> Result<Report> {
        let block_columns = layout.block[1].min(layout.columns).max(1);
        let widest = to.size().max(1 + layout.scales.size().div_ceil(block_columns));
        let parts: Vec<ScaledPart> =
            layout.parts(0..layout.values(), self.chunk_values(widest)?).collect();
        let (pipelines, report) = (Pipelines::default(), Report::default());
        let mut work =
            Dequantizing { gpu: self, pipelines, codes, scales, target, to, options, report };
        let mut bytes = 0;
        for part in &parts {
            let matrix = work.place(part, STAMP);
            work.pipelines.add(self, &self.within_limits(matrix.dequantize(options))?).await?;
            bytes = bytes.max(matrix.scales().end);
            if matches!(work.target, ValueSink::Host(_)) {
                bytes = bytes.max(matrix.values().end);
            }
        }
        self.run_chunks(&mut work, &parts, bytes).await?;
        Ok(work.report)
    }
}

struct Dequantizing<'a> {
    gpu: &'a Gpu,
    pipelines: Pipelines,
    codes: &'a [u8],
    scales: &'a [u8],
    target: ValueSink<'a>,
    to: Format,
    options: &'a Options,
    report: Report,
}

impl Dequantizing<'_> {
    /// Lays `part` out in a slot, whose input has the codes and then the scales.
    fn place(&self, part: &ScaledPart, stamp: u32) -> PlacedMatrix {
        let values = match self.target {
            ValueSink::Host(_) => 0,
            ValueSink::Buffer(_, offset) => offset + part.bytes(self.to.size()).start as u64,
        };
        let at = Offsets {
            values,
            scales: part.codes.len().next_multiple_of(8) as u64,
            ..Offsets::default()
        };
        PlacedMatrix::new(&part.layout, self.to, at, Some(stamp), self.gpu.limits())
    }
}

impl ChunkedWork for Dequantizing<'_> {
    type Chunk = ScaledPart;

    fn load(&self, gpu: &Gpu, part: &ScaledPart, slot: &mut Slot) -> Result<SlotWork> {
        let matrix = self.place(part, slot.stamp());
        slot.fill(gpu, matrix.scales().end, |view| {
            view.slice(..part.codes.len()).copy_from_slice(&self.codes[part.codes.clone()]);
            let at = matrix.at.scales as usize;
            view.slice(at..at + part.scales.len())
                .copy_from_slice(&self.scales[part.scales.clone()]);
        })?;
        let tallies = matrix.tallies(DEQUANTIZE_ITEM).end;
        slot.reserve_tallies(gpu, tallies);
        let (output, returned) = match self.target {
            ValueSink::Host(_) => (slot.output(), part.bytes(self.to.size()).len()),
            ValueSink::Buffer(buffer, _) => (buffer, 0),
        };
        let buffers = [
            ("input", slot.input()),
            ("scales", slot.input()),
            ("output", output),
            ("tallies", slot.tallies()),
        ];
        let steps = gpu.within_limits(matrix.dequantize(self.options))?;
        let commands = self.pipelines.bind(gpu, &steps, &buffers)?;
        Ok(SlotWork { commands, output: returned as u64, tallies })
    }

    fn unload(
        &mut self,
        part: &ScaledPart,
        stamp: u32,
        output: &[u8],
        tallies: &[u8],
    ) -> Option<()> {
        self.report += Report {
            values: part.values.len() as u64,
            ..add_tallies(tallies, Format::F64, stamp)?
        };
        if let ValueSink::Host(target) = &mut self.target {
            target[part.bytes(self.to.size())].copy_from_slice(output);
        }
        Some(())
    }
}
