//! Turns a matrix that lies in buffers into the dispatches that quantise or dequantise it.
//!
//! When quantising, the binding `input` has the values and `output` the codes. When dequantising it
//! is the other way round.

use std::ops::Range;

use super::{DEQUANTIZE_ITEM, Params, QUANTIZE_ITEM, ScaledKernel, StoredCodes};
use crate::gpu::buffer::whole_words;
use crate::gpu::kernels::Dispatch;
use crate::gpu::kernels::convert::{TALLY_BYTES, WORKGROUP_SIZE};
use crate::gpu::limits::Limits;
use crate::spec::{Counting, Format, Options, ScaleFormat, ScaleRule, ScaledLayout, Scheme};

/// The bytes of an entry of `maxima`, and of an item's sums of squares.
pub(in crate::gpu) const MAXIMUM_BYTES: u64 = 8;
pub(super) const SQUARES_BYTES: u64 = 16;

/// `SCALE_OF_TENSOR` and `NOT_GIVEN` in `shaders/scaled/kernel/params.wgsl`.
const SCALE_OF_TENSOR: u32 = 5;
const NOT_GIVEN: u32 = u32::MAX;

/// The values that one dispatch can take, if each has `bytes` in its widest binding: a multiple of
/// 128, so that their scales fill words. `None` if the limits are too small for the known answers.
pub(in crate::gpu) fn most_values(limits: Limits, bytes: usize) -> Option<usize> {
    // lavapipe ends a loop after 65535 turns, and the search for a maximum must stay below that.
    const MOST: u64 = 1 << 25;
    let by_binding = limits.max_binding.saturating_sub(2 * limits.alignment) / bytes as u64;
    let by_workgroups = limits.max_workgroups * WORKGROUP_SIZE * DEQUANTIZE_ITEM as u64;
    let most = by_binding.min(by_workgroups).min(MOST) as usize / 128 * 128;
    (limits.max_binding >= 1 << 18 && most >= 1 << 14).then_some(most)
}

/// The byte at which each piece of a matrix starts in its buffer.
#[derive(Clone, Copy, Default)]
pub(in crate::gpu) struct Offsets {
    /// The start of the values, a multiple of 16.
    pub values: u64,
    /// The start of the codes, a multiple of 8, or of 16 to dequantise MXFP4 without counting. With counting,
    /// the sums of squares follow the codes.
    pub codes: u64,
    /// The start of the scales, a multiple of 4. A tensor scale that the layout lacks is in the word after the scales.
    pub scales: u64,
    /// Multiples of the alignment of bindings.
    pub maxima: u64,
    pub tallies: u64,
}

/// One dispatch of one kernel.
pub(in crate::gpu) type KernelCall = (ScaledKernel, Dispatch);

/// A matrix in buffers.
#[derive(Clone)]
pub(in crate::gpu) struct PlacedMatrix {
    pub layout: ScaledLayout,
    /// The format of the values.
    pub format: Format,
    pub at: Offsets,
    /// With a stamp, the kernels count losses, and the matrix must fit one dispatch.
    pub stamp: Option<u32>,
    limits: Limits,
    /// The scales of the whole matrix, with the tensor scale if it follows them.
    all_scales: Range<u64>,
}

impl PlacedMatrix {
    pub fn new(
        layout: &ScaledLayout,
        format: Format,
        at: Offsets,
        stamp: Option<u32>,
        limits: Limits,
    ) -> Self {
        let mut matrix = Self { layout: *layout, format, at, stamp, limits, all_scales: 0..0 };
        let tensor_scale = if matrix.stores_tensor_scale() { 4 } else { 0 };
        matrix.all_scales =
            at.scales..at.scales + whole_words(layout.scale_bytes() as u64) + tensor_scale;
        matrix
    }

    fn stores_tensor_scale(&self) -> bool {
        self.layout.scheme == Scheme::Nvfp4 && self.layout.tensor_scale.is_none()
    }

    fn counting(&self) -> Counting {
        if self.stamp.is_some() { Counting::On } else { Counting::Off }
    }

    /// The bytes of the values, up to the end of their last item.
    pub fn values(&self) -> Range<u64> {
        let count = self.layout.values().next_multiple_of(DEQUANTIZE_ITEM);
        self.at.values..self.at.values + (count * self.format.size()) as u64
    }

    pub fn codes(&self) -> Range<u64> {
        let count = self.layout.values().next_multiple_of(DEQUANTIZE_ITEM);
        self.at.codes..self.at.codes + self.layout.code_offset(count) as u64
    }

    pub fn scales(&self) -> Range<u64> {
        self.all_scales.clone()
    }

    pub fn squares(&self) -> Range<u64> {
        let items = self.stamp.map_or(0, |_| self.layout.values() / QUANTIZE_ITEM);
        self.codes().end..self.codes().end + items as u64 * SQUARES_BYTES
    }

    /// The bytes of the tallies, where an item has `item_values`.
    pub fn tallies(&self, item_values: usize) -> Range<u64> {
        let (invocations, rounds) = self.codes_kernel().workgroup();
        let workgroups =
            (self.layout.values().div_ceil(item_values) as u64).div_ceil(invocations * rounds);
        self.at.tallies..self.at.tallies + workgroups * TALLY_BYTES
    }

    /// The dispatches that dequantise. `None` if the limits are too small.
    pub fn dequantize(&self, options: &Options) -> Option<Vec<KernelCall>> {
        let step = |part: Self| {
            let kernel = ScaledKernel::dequantize(
                StoredCodes::of(&part.layout, part.at.codes),
                part.format,
                options,
                part.counting(),
            );
            let items = part.layout.values().div_ceil(DEQUANTIZE_ITEM);
            let (params, mut dispatch) = part.call(kernel, items, part.codes(), part.values());
            dispatch.ranges.push(("tallies", part.tallies(DEQUANTIZE_ITEM)));
            finish(kernel, params, dispatch)
        };
        Some(self.parts(128)?.into_iter().map(step).collect())
    }

    /// The dispatches that quantise, and the bytes of `maxima` that they need. `None` if the limits
    /// are too small.
    pub fn quantize(&self) -> Option<(Vec<KernelCall>, u64)> {
        let ScaledLayout { scheme, rows, columns, block, max_magnitude, .. } = self.layout;
        let by_maxima = matches!(scheme, Scheme::Fp8 | Scheme::Fp8Block);
        // Two rows of blocks have whole words of scales.
        let parts = self.parts(if by_maxima { 2 * block[0].min(rows) * columns } else { 128 })?;
        let (mut steps, mut maxima) = (Vec::new(), 0);

        if !parts.is_empty() && (scheme == Scheme::Fp8Tensor || self.stores_tensor_scale()) {
            // Without counting, the search is also what finds a NaN in an fp8 tensor.
            let searches =
                max_magnitude.is_none() || scheme == Scheme::Fp8Tensor && self.stamp.is_none();
            for part in parts.iter().filter(|_| searches) {
                let pieces = part.in_pieces();
                steps.push(pieces.maxima(maxima));
                maxima += pieces.blocks();
            }
            steps.push(self.float_scales(1, maxima));
        }
        for part in &parts {
            if by_maxima {
                steps.extend([part.maxima(0), part.float_scales(part.blocks(), 1)]);
                maxima = maxima.max(part.blocks());
            } else if scheme != Scheme::Fp8Tensor {
                let kernel = ScaledKernel::BlockScales { from: part.format, scheme };
                steps.push(part.find_scales(kernel, part.blocks(), |_| {}));
            }
            steps.push(part.round_to_codes());
        }
        Some((steps, maxima.max(1) as u64 * MAXIMUM_BYTES))
    }

    /// The same values as one row of up to 512 blocks, so that searching for their maximum takes
    /// enough workgroups to fill a large card.
    pub fn in_pieces(&self) -> Self {
        let columns = self.layout.values();
        let piece = columns.div_ceil(512).next_multiple_of(1 << 13);
        Self {
            layout: ScaledLayout { rows: 1, columns, block: [1, piece], ..self.layout },
            ..self.clone()
        }
    }

    pub fn blocks(&self) -> usize {
        self.layout.scale_shape().iter().product()
    }

    /// Finds the largest magnitude of each block, into `maxima` from entry number `first`.
    pub fn maxima(&self, first: usize) -> KernelCall {
        let (kernel, blocks) = (ScaledKernel::Maxima { from: self.format }, self.blocks() as u64);
        let (mut params, mut dispatch) = self.call(kernel, self.blocks(), self.values(), 0..0);
        let across = blocks.min(self.limits.max_workgroups);
        dispatch.workgroups = [across, blocks.div_ceil(across)];
        dispatch.ranges.push(("maxima", self.maxima_bytes(first + self.blocks())));
        (params.first_maximum, params.workgroups_in_row) = (first as u32, across as u32);
        if self.layout.scheme == Scheme::Nvfp4 {
            params.scale_format = SCALE_OF_TENSOR;
        }
        finish(kernel, params, dispatch)
    }

    fn maxima_bytes(&self, entries: usize) -> Range<u64> {
        self.at.maxima..self.at.maxima + entries.max(1) as u64 * MAXIMUM_BYTES
    }

    /// Makes `count` scales, each from the same number of maxima. For NVFP4 that is the tensor scale.
    fn float_scales(&self, count: usize, maxima_per_scale: usize) -> KernelCall {
        let (kernel, mut dispatch) = self.find_scales(ScaledKernel::FloatScales, count, |params| {
            params.maxima_per_scale = maxima_per_scale as u32;
            if self.layout.scheme == Scheme::Nvfp4 {
                (params.scale_format, params.scales_offset) =
                    (SCALE_OF_TENSOR, 4 * params.tensor_scale_word);
            }
        });
        dispatch.ranges.push(("maxima", self.maxima_bytes(count * maxima_per_scale)));
        (kernel, dispatch)
    }

    fn find_scales(
        &self,
        kernel: ScaledKernel,
        count: usize,
        adjust: impl FnOnce(&mut Params),
    ) -> KernelCall {
        let words = (count * self.layout.scales.size()).div_ceil(4);
        let (mut params, dispatch) = self.call(kernel, words, self.values(), 0..0);
        params.items = count as u32;
        adjust(&mut params);
        finish(kernel, params, dispatch)
    }

    fn codes_kernel(&self) -> ScaledKernel {
        let scheme = if self.layout.rule.is_some() { self.layout.scheme } else { Scheme::Fp8 };
        ScaledKernel::Codes { from: self.format, scheme, counting: self.counting() }
    }

    fn round_to_codes(&self) -> KernelCall {
        let (kernel, items) = (self.codes_kernel(), self.layout.values() / QUANTIZE_ITEM);
        let (mut params, mut dispatch) =
            self.call(kernel, items, self.values(), self.at.codes..self.squares().end);
        params.squares_offset = params.output_offset + self.layout.code_bytes() as u32;
        dispatch.ranges.push(("tallies", self.tallies(QUANTIZE_ITEM)));
        finish(kernel, params, dispatch)
    }

    /// Cuts the matrix into what one dispatch can take, in multiples of `unit` values.
    fn parts(&self, unit: usize) -> Option<Vec<Self>> {
        let (layout, values) = (self.layout, self.layout.values());
        let most = most_values(self.limits, self.format.size())?;
        let most = if values <= most { most } else { most / unit * unit };
        let scales = self.limits.bindable(self.scales());
        if most == 0 || scales.end - scales.start > self.limits.max_binding {
            return None;
        }
        // Short blocks lie one after another, so their rows may be joined.
        let is_flat = layout.rule.is_some()
            && layout.block[0] == 1
            && layout.columns.is_multiple_of(layout.block[1]);
        let layout =
            if is_flat { ScaledLayout { rows: 1, columns: values, ..layout } } else { layout };
        let parts = layout.parts(0..values, most).map(|part| {
            let at = Offsets {
                values: self.at.values + part.bytes(self.format.size()).start as u64,
                codes: self.at.codes + part.codes.start as u64,
                scales: self.at.scales + part.scales.start as u64,
                ..self.at
            };
            Self { layout: part.layout, at, ..self.clone() }
        });
        Some(parts.collect())
    }

    /// The parameters that all the kernels share, and a dispatch over `items` that lacks only its
    /// parameters.
    fn call(
        &self,
        kernel: ScaledKernel,
        items: usize,
        input: Range<u64>,
        output: Range<u64>,
    ) -> (Params, Dispatch) {
        let ScaledLayout { rows, columns, block, .. } = self.layout;
        let [input_bound, output_bound, scales_bound] =
            [input.clone(), output.clone(), self.scales()].map(|bytes| self.limits.bindable(bytes));
        let (invocations, rounds) = kernel.workgroup();
        let workgroups = (items as u64).div_ceil(invocations * rounds);
        let tensor_scale_word = (self.all_scales.end - scales_bound.start) / 4 - 1;
        let params = Params {
            items: items as u32,
            input_offset: (input.start - input_bound.start) as u32,
            output_offset: (output.start - output_bound.start) as u32,
            scales_offset: (self.at.scales - scales_bound.start) as u32,
            stamp: self.stamp.unwrap_or(0),
            workgroups_in_row: workgroups as u32,
            rows: rows as u32,
            columns: columns as u32,
            block_rows: block[0].min(rows) as u32,
            block_columns: block[1].min(columns) as u32,
            across: self.layout.scale_shape()[1] as u32,
            scale_format: match self.layout.scales {
                ScaleFormat::Float(Format::Bf16) => 1,
                ScaleFormat::Float(Format::F16) => 2,
                ScaleFormat::E8M0 => 3,
                ScaleFormat::Float(Format::F8E4M3) => 4,
                ScaleFormat::Float(_) => 0,
            },
            rule: self.layout.rule.unwrap_or(ScaleRule::Floor) as u32,
            tensor_scale_word: if self.stores_tensor_scale() {
                tensor_scale_word as u32
            } else {
                0
            },
            tensor_scale: self.layout.tensor_scale.map_or(0, f32::to_bits),
            divides: self.layout.divides.into(),
            given: self.layout.max_magnitude.map_or(NOT_GIVEN, f32::to_bits),
            ..Params::default()
        };
        let ranges =
            vec![("input", input_bound), ("output", output_bound), ("scales", scales_bound)];
        (params, Dispatch { params: Vec::new(), ranges, workgroups: [workgroups, 1] })
    }
}

fn finish(kernel: ScaledKernel, params: Params, dispatch: Dispatch) -> KernelCall {
    (kernel, Dispatch { params: bytemuck::bytes_of(&params).to_vec(), ..dispatch })
}
