//! Scaled floats in the caller's buffers.

use std::ops::Range;

use wgpu::{BufferSlice, BufferUsages};

use super::Pipelines;
use super::dequantize::ValueSink;
use crate::blocking::block;
use crate::gpu::kernels::scaled::{KernelCall, Offsets, PlacedMatrix, QUANTIZE_ITEM};
use crate::gpu::limits::VECTOR;
use crate::gpu::pipeline::Buffers;
use crate::gpu::{Conversion, Gpu};
use crate::spec::{Counting, Error, Format, Options, Report, Result, ScaledLayout};

impl Gpu {
    /// Prepares the quantising of `values`, which have the format `from`, into `codes` and
    /// `scales`. The bits are those of [`Converter::quantize`](crate::Converter::quantize), and the
    /// largest magnitudes are found each time that the conversion runs.
    ///
    /// The three must be different buffers with [`STORAGE`](BufferUsages::STORAGE), and each slice
    /// must start at a multiple of 16 bytes. The columns must be a multiple of 16. The scales take
    /// whole words. If an NVFP4 layout has no tensor scale, it is written to the word after them.
    pub fn prepare_quantize(
        &self,
        values: BufferSlice<'_>,
        from: Format,
        codes: BufferSlice<'_>,
        scales: BufferSlice<'_>,
        layout: &ScaledLayout,
    ) -> Result<Conversion> {
        block(self.prepare_quantize_async(values, from, codes, scales, layout))
    }

    /// [`prepare_quantize`](Self::prepare_quantize), without blocking.
    pub async fn prepare_quantize_async(
        &self,
        values: BufferSlice<'_>,
        from: Format,
        codes: BufferSlice<'_>,
        scales: BufferSlice<'_>,
        layout: &ScaledLayout,
    ) -> Result<Conversion> {
        ScaledLayout::check_source(from)?;
        layout.check_quantizable()?;
        let matrix = self.place(values, from, codes, scales, layout)?;
        if codes.buffer() == scales.buffer() {
            return Err(Error::usage(
                "the codes and the scales must be written to different buffers",
            ));
        }
        let (steps, maxima_bytes) = self.within_limits(matrix.quantize())?;
        let maxima = self.scratch(maxima_bytes).await?;
        let buffers = [
            ("input", values.buffer()),
            ("output", codes.buffer()),
            ("scales", scales.buffer()),
            ("maxima", &maxima),
        ];
        self.conversion_of(&steps, &buffers).await
    }

    /// Prepares the dequantising of `codes` and `scales` into `target`, `to` a format. The bits are
    /// those of [`Converter::dequantize`](crate::Converter::dequantize).
    ///
    /// The buffers are as for [`prepare_quantize`](Self::prepare_quantize), but the codes and the
    /// scales may share one. If an NVFP4 layout has no tensor scale, it is read from the word after
    /// the scales.
    pub fn prepare_dequantize(
        &self,
        codes: BufferSlice<'_>,
        scales: BufferSlice<'_>,
        target: BufferSlice<'_>,
        to: Format,
        layout: &ScaledLayout,
        options: &Options,
    ) -> Result<Conversion> {
        block(self.prepare_dequantize_async(codes, scales, target, to, layout, options))
    }

    /// [`prepare_dequantize`](Self::prepare_dequantize), without blocking.
    pub async fn prepare_dequantize_async(
        &self,
        codes: BufferSlice<'_>,
        scales: BufferSlice<'_>,
        target: BufferSlice<'_>,
        to: Format,
        layout: &ScaledLayout,
        options: &Options,
    ) -> Result<Conversion> {
        layout.check_readable()?;
        let matrix = self.place(target, to, codes, scales, layout)?;
        let buffers =
            [("input", codes.buffer()), ("scales", scales.buffer()), ("output", target.buffer())];
        self.conversion_of(&self.within_limits(matrix.dequantize(options))?, &buffers).await
    }

    /// Uploads `codes` and `scales` as they are, and dequantises them on the GPU into `target`,
    /// `to` a format. Waits for the report.
    ///
    /// With 4-bit codes into an f32 buffer, that is a seventh of the traffic. The buffer needs
    /// [`STORAGE`](BufferUsages::STORAGE), the slice must start at a multiple of 16 bytes, and the
    /// columns must be a multiple of 16.
    pub fn upload_scaled(
        &self,
        codes: &[u8],
        scales: &[u8],
        target: BufferSlice<'_>,
        to: Format,
        layout: &ScaledLayout,
        options: &Options,
    ) -> Result<Report> {
        block(self.upload_scaled_async(codes, scales, target, to, layout, options))
    }

    /// [`upload_scaled`](Self::upload_scaled), without blocking.
    pub async fn upload_scaled_async(
        &self,
        codes: &[u8],
        scales: &[u8],
        target: BufferSlice<'_>,
        to: Format,
        layout: &ScaledLayout,
        options: &Options,
    ) -> Result<Report> {
        layout.check_dequantizable(layout.values(), codes.len(), scales.len())?;
        check_widths(layout)?;
        check_slice("target", target, 0..(layout.values() as u64) * to.size() as u64)?;
        self.check_unmapped("target", target.buffer()).await?;
        let target = ValueSink::Buffer(target.buffer(), target.offset());
        self.dequantize_into(layout, codes, scales, (target, to), options).await
    }

    /// Checks that the slices can hold a matrix of this `layout`, and describes where it lies.
    fn place(
        &self,
        values: BufferSlice<'_>,
        format: Format,
        codes: BufferSlice<'_>,
        scales: BufferSlice<'_>,
        layout: &ScaledLayout,
    ) -> Result<PlacedMatrix> {
        check_widths(layout)?;
        // This comes first, because it shows that the other sizes cannot overflow.
        check_slice("values", values, 0..layout.values().saturating_mul(format.size()) as u64)?;
        let at = Offsets {
            values: values.offset(),
            codes: codes.offset(),
            scales: scales.offset(),
            ..Offsets::default()
        };
        let matrix = PlacedMatrix::new(layout, format, at, None, self.limits());
        check_slice("codes", codes, matrix.codes())?;
        check_slice("scales", scales, matrix.scales())?;
        if [codes, scales].iter().any(|slice| slice.buffer() == values.buffer()) {
            return Err(Error::usage(
                "the values must not share a buffer with the codes or the scales",
            ));
        }
        Ok(matrix)
    }

    async fn conversion_of(
        &self,
        steps: &[KernelCall],
        buffers: &Buffers<'_>,
    ) -> Result<Conversion> {
        let mut pipelines = Pipelines::default();
        pipelines.add(self, steps).await?;
        let commands = self.guarded(|| pipelines.bind(self, steps, buffers)).await?;
        let parts = commands.into_iter().map(|command| vec![command]).collect();
        Ok(Conversion { gpu: self.clone(), counting: Counting::Off, parts, tallies: Vec::new() })
    }
}

fn check_widths(layout: &ScaledLayout) -> Result<()> {
    let widths = [("rows", layout.columns), ("blocks", layout.block[1].min(layout.columns))];
    match widths.into_iter().find(|(_, width)| !width.is_multiple_of(QUANTIZE_ITEM)) {
        Some((what, width)) => Err(Error::usage(format!(
            "in a buffer, {what} of scaled floats must be a multiple of {QUANTIZE_ITEM} values wide, not {width}"
        ))),
        None => Ok(()),
    }
}

/// Checks that a shader can reach as many bytes of `slice` as `needed` has.
fn check_slice(name: &str, slice: BufferSlice<'_>, needed: Range<u64>) -> Result<()> {
    let (needed, size) = (needed.end - needed.start, slice.size());
    let why = if !slice.buffer().usage().contains(BufferUsages::STORAGE) {
        "lacks the usage flag STORAGE".into()
    } else if !slice.offset().is_multiple_of(VECTOR) {
        format!("starts at byte {}, which is no multiple of {VECTOR}", slice.offset())
    } else if size < needed {
        format!("has {size} bytes, but needs {needed}")
    } else {
        return Ok(());
    };
    Err(Error::usage(format!("the slice of the {name} buffer {why}")))
}
