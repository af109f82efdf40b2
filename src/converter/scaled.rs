//! Scaled floats through a `Converter`: slices in host memory, in both directions.

use super::verified::must_match;
use super::{Converter, Engine};
use crate::blocking::block;
use crate::cpu::reference::scaled as reference;
use crate::cpu::scaled::{self, Dequantizer, first_difference};
use crate::cpu::simd::InstructionSet;
use crate::parallel;
use crate::spec::{
    Element, Format, Losses, Options, Quantized, Report, Result, ScaledLayout, Scheme,
};

/// The values that a thread takes at a time.
const PIECE: usize = 1 << 16;

/// The longest row of `Scheme::Fp8` that is quantised in one piece.
const LONGEST_ROW: usize = 1 << 20;

impl Converter {
    /// Quantises `values` to `codes` and `scales`, whose sizes `layout` gives.
    ///
    /// A code is the exact quotient of its value and its scale as stored, rounded once to nearest
    /// even, and saturating. No scale is zero. A block with a NaN or an infinity gets a NaN for its
    /// scale. The values are f32, bf16 or f16.
    ///
    /// ```
    /// use halfpipe::{Converter, Device, Options, ScaledLayout, Scheme};
    ///
    /// let weights: Vec<f32> = (0..4 * 64).map(|index| (index as f32).sin()).collect();
    /// let layout = ScaledLayout::new(Scheme::Nvfp4, 4, 64);
    /// let (mut codes, mut scales) = (vec![0; layout.code_bytes()], vec![0; layout.scale_bytes()]);
    /// let converter = Converter::new(Device::Cpu)?;
    /// let quantized = converter.quantize(&weights, &mut codes, &mut scales, &layout)?;
    /// assert!(quantized.error.relative() < 0.1);
    ///
    /// // That layout has the tensor scale.
    /// let mut back = vec![0f32; weights.len()];
    /// converter.dequantize(&codes, &scales, &mut back, &quantized.layout, &Options::default())?;
    /// assert!((back[1] - weights[1]).abs() < 0.2);
    /// # Ok::<(), halfpipe::Error>(())
    /// ```
    pub fn quantize<S: Element>(
        &self,
        values: &[S],
        codes: &mut [u8],
        scales: &mut [u8],
        layout: &ScaledLayout,
    ) -> Result<Quantized> {
        block(self.quantize_async(values, codes, scales, layout))
    }

    /// [`quantize`](Self::quantize), without blocking on the GPU.
    pub async fn quantize_async<S: Element>(
        &self,
        values: &[S],
        codes: &mut [u8],
        scales: &mut [u8],
        layout: &ScaledLayout,
    ) -> Result<Quantized> {
        self.quantize_bytes(bytemuck::cast_slice(values), S::FORMAT, codes, scales, layout).await
    }

    /// Dequantises `codes` and `scales` into `target`. Each result is the exact product, rounded
    /// once as `options` say, and the report counts those products as its inputs.
    pub fn dequantize<T: Element>(
        &self,
        codes: &[u8],
        scales: &[u8],
        target: &mut [T],
        layout: &ScaledLayout,
        options: &Options,
    ) -> Result<Report> {
        block(self.dequantize_async(codes, scales, target, layout, options))
    }

    /// [`dequantize`](Self::dequantize), without blocking on the GPU.
    pub async fn dequantize_async<T: Element>(
        &self,
        codes: &[u8],
        scales: &[u8],
        target: &mut [T],
        layout: &ScaledLayout,
        options: &Options,
    ) -> Result<Report> {
        let target = bytemuck::cast_slice_mut(target);
        self.dequantize_bytes(codes, scales, target, T::FORMAT, layout, options).await
    }

    /// The largest magnitude among the finite `values`, or zero if there is none, for
    /// [`ScaledLayout::max_magnitude`]. The values are f32, bf16 or f16.
    pub fn max_magnitude<S: Element>(&self, values: &[S]) -> Result<f32> {
        block(self.max_magnitude_async(values))
    }

    /// [`max_magnitude`](Self::max_magnitude), without blocking on the GPU.
    pub async fn max_magnitude_async<S: Element>(&self, values: &[S]) -> Result<f32> {
        self.max_magnitude_bytes(bytemuck::cast_slice(values), S::FORMAT).await
    }

    pub(crate) async fn max_magnitude_bytes(&self, values: &[u8], from: Format) -> Result<f32> {
        ScaledLayout::check_source(from)?;
        let is_reference = self.is_reference();
        let on_host = |values: &[u8]| match is_reference {
            true => reference::max_magnitude(values, from),
            false => scaled::max_magnitude(InstructionSet::best(), values, from),
        };
        #[cfg(feature = "_wgpu")]
        if let Some(gpu) = self.gpu() {
            return Box::pin(gpu.max_magnitude(values, from)).await.map(f32::from_bits);
        }
        let pieces = values.chunks(4 * PIECE * from.size());
        let largest = parallel::map(self.thread_limit(), pieces, on_host).into_iter().max();
        Ok(f32::from_bits(largest.unwrap_or(0)))
    }

    pub(crate) async fn quantize_bytes(
        &self,
        values: &[u8],
        from: Format,
        codes: &mut [u8],
        scales: &mut [u8],
        layout: &ScaledLayout,
    ) -> Result<Quantized> {
        ScaledLayout::check_source(from)?;
        layout.check_quantizable()?;
        layout.check_sizes(values.len() / from.size(), codes.len(), scales.len())?;

        if layout.scheme == Scheme::Fp8 && layout.columns > LONGEST_ROW {
            return Box::pin(self.quantize_long_rows(values, from, codes, scales, layout)).await;
        }

        let mut known = *layout;
        if layout.needs_max_magnitude() && layout.max_magnitude.is_none() {
            known = known.max_magnitude(self.max_magnitude_bytes(values, from).await?);
        }
        let known = self.with_tensor_scale(known);
        let layout = ScaledLayout { tensor_scale: known.tensor_scale, ..*layout };

        let mut losses = self.quantize_parts(&known, (values, from), codes, scales).await?;
        if layout.scheme == Scheme::Fp8Tensor && losses.report.nans + losses.report.infinities > 0 {
            // All parts share one scale, so quantise them again now that the block is known not to
            // be finite.
            let not_finite = layout.max_magnitude(f32::NAN);
            losses = self.quantize_parts(&not_finite, (values, from), codes, scales).await?;
        }
        Ok(Quantized { layout, report: losses.report, error: losses.error })
    }

    /// Gives an NVFP4 layout that has no tensor scale the one that its largest magnitude leads to.
    pub(super) fn with_tensor_scale(&self, layout: ScaledLayout) -> ScaledLayout {
        let rule = if self.is_reference() { reference::tensor_scale } else { scaled::tensor_scale };
        match (layout.scheme, layout.tensor_scale, layout.max_magnitude) {
            (Scheme::Nvfp4, None, Some(largest)) => {
                layout.tensor_scale(f32::from_bits(rule(largest.to_bits(), layout.divides)))
            }
            _ => layout,
        }
    }

    /// Quantises each row as an `fp8-tensor` matrix of its own, so that threads or GPU chunks can
    /// share a row.
    async fn quantize_long_rows(
        &self,
        values: &[u8],
        from: Format,
        codes: &mut [u8],
        scales: &mut [u8],
        layout: &ScaledLayout,
    ) -> Result<Quantized> {
        let row = ScaledLayout {
            scales: layout.scales,
            ..ScaledLayout::new(Scheme::Fp8Tensor, 1, layout.columns)
        };
        let rows =
            values.chunks(layout.columns * from.size()).zip(codes.chunks_mut(layout.columns));
        let mut total = Losses::default();
        for ((values, codes), scale) in rows.zip(scales.chunks_mut(layout.scales.size())) {
            let Quantized { report, error, .. } =
                self.quantize_bytes(values, from, codes, scale, &row).await?;
            total += Losses { report, error };
        }
        Ok(Quantized { layout: *layout, report: total.report, error: total.error })
    }

    /// Quantises a matrix whose tensor scale or largest magnitude, if it needs one, is in `layout`.
    async fn quantize_parts(
        &self,
        layout: &ScaledLayout,
        (values, from): (&[u8], Format),
        mut codes: &mut [u8],
        scales: &mut [u8],
    ) -> Result<Losses> {
        #[cfg(feature = "_wgpu")]
        if let Some(gpu) = self.gpu() {
            return Box::pin(gpu.quantize(layout, (values, from), codes, scales)).await;
        }
        let parts = layout.parts_to_quantize(PIECE).map(|part| {
            let codes = codes.split_off_mut(..part.codes.len()).unwrap_or_default();
            (part, codes)
        });
        let is_reference = self.is_reference();
        let done = parallel::map(self.thread_limit(), parts, |(part, codes)| {
            let values = (&values[part.bytes(from.size())], from);
            // Parts of one block all write its scale, so each has room of its own.
            let mut scales = vec![0; part.scales.len()];
            let losses = match is_reference {
                true => reference::quantize(&part.layout, values, codes, &mut scales),
                false => scaled::quantize(
                    InstructionSet::best(),
                    &part.layout,
                    values,
                    codes,
                    &mut scales,
                ),
            };
            (part.scales, scales, losses)
        });
        let mut total = Losses::default();
        for (place, own, losses) in done {
            scales[place].copy_from_slice(&own);
            total += losses;
        }
        Ok(total)
    }

    pub(crate) async fn dequantize_bytes(
        &self,
        codes: &[u8],
        scales: &[u8],
        mut target: &mut [u8],
        to: Format,
        layout: &ScaledLayout,
        options: &Options,
    ) -> Result<Report> {
        layout.check_dequantizable(target.len() / to.size(), codes.len(), scales.len())?;
        #[cfg(feature = "_wgpu")]
        if let Some(gpu) = self.gpu() {
            return Box::pin(gpu.dequantize(layout, codes, scales, (target, to), options)).await;
        }
        let dequantizer = Dequantizer::new(InstructionSet::best(), layout, to, options);
        let parts = layout.bands(PIECE).map(|part| {
            let target = target.split_off_mut(..part.bytes(to.size()).len()).unwrap_or_default();
            (part, target)
        });
        let is_reference = self.is_reference();
        let reports = parallel::map(self.thread_limit(), parts, |(part, target)| {
            let (layout, codes, scales) = (&part.layout, &codes[part.codes], &scales[part.scales]);
            match is_reference {
                true => reference::dequantize(layout, codes, scales, (target, to), options),
                false => dequantizer.run(layout, codes, scales, target),
            }
        });
        Ok(reports.into_iter().sum())
    }
}

/// The checks behind `verify`. Each repeats the work with the reference, and fails with
/// `ErrorKind::Mismatch` at any difference.
impl Converter {
    pub(crate) fn verify_quantized(
        &self,
        values: &[u8],
        from: Format,
        codes: &[u8],
        scales: &[u8],
        quantized: &Quantized,
    ) -> Result<()> {
        let (mut right_codes, mut right_scales) = (vec![0; codes.len()], vec![0; scales.len()]);
        // A tensor scale that follows from a given magnitude is checked too.
        let mut layout = quantized.layout;
        layout.tensor_scale = layout.tensor_scale.filter(|_| layout.max_magnitude.is_none());
        let reference = Self { engine: Engine::Reference, ..*self };
        let work =
            reference.quantize_bytes(values, from, &mut right_codes, &mut right_scales, &layout);
        let right = block(work)?;
        let difference = first_difference("scales", &right_scales, scales)
            .or_else(|| first_difference("codes", &right_codes, codes))
            .or_else(|| {
                (right != *quantized).then(|| format!("expected {right:?}, got {quantized:?}"))
            });
        let difference = difference.map(|what| format!("{from} -> {}: {what}", layout.scheme));
        must_match(difference, || self.device_info())
    }

    #[allow(clippy::too_many_arguments, reason = "those of `dequantize_bytes`, and its result")]
    pub(crate) fn verify_dequantized(
        &self,
        codes: &[u8],
        scales: &[u8],
        target: &[u8],
        to: Format,
        layout: &ScaledLayout,
        options: &Options,
        report: Report,
    ) -> Result<()> {
        let mut right_values = vec![0; target.len()];
        let reference = Self { engine: Engine::Reference, ..*self };
        let work =
            reference.dequantize_bytes(codes, scales, &mut right_values, to, layout, options);
        let right = block(work)?;
        let difference = first_difference("values", &right_values, target)
            .or_else(|| (right != report).then(|| format!("expected {right:?}, got {report:?}")));
        let difference = difference.map(|what| format!("{} -> {to}: {what}", layout.scheme));
        must_match(difference, || self.device_info())
    }
}
