//! The known answers of the kernels for scaled floats. The reference fills every buffer for a few
//! matrices, each at an odd offset. What the kernel is to write is then erased, and must come back.

use std::ops::Range;

use super::steps::{KernelCall, Offsets, PlacedMatrix};
use super::{DEQUANTIZE_ITEM, QUANTIZE_ITEM, ScaledKernel, StoredCodes, read_losses};
use crate::cpu::reference::{self, scaled};
use crate::cpu::scaled::{first_difference, probes};
use crate::gpu::kernels::convert::add_tallies;
use crate::gpu::kernels::{BufferContents, Description, KnownAnswers, STAMP, UNTOUCHED};
use crate::gpu::limits::Limits;
use crate::spec::Format::{self, Bf16, F16, F32, F64};
use crate::spec::{Losses, Options, Report, ScaledLayout, Scheme};

pub(super) fn new(kernel: ScaledKernel, limits: Limits) -> KnownAnswers {
    let names = ["input", "output", "scales", "maxima", "tallies"];
    let expected = names.into_iter().map(|name| (name, Vec::new())).collect();
    let mut answers = Answers {
        kernel,
        limits,
        expected,
        erased: Vec::new(),
        steps: Vec::new(),
        counted: Vec::new(),
    };
    for (seed, layout) in (0..).zip(layouts(kernel)) {
        match kernel {
            ScaledKernel::Dequantize { to, options, .. } => {
                answers.add_dequantized(layout, to, &options, seed)
            }
            ScaledKernel::FloatScales => answers.add_quantized(layout, F32, seed),
            ScaledKernel::Maxima { from }
            | ScaledKernel::BlockScales { from, .. }
            | ScaledKernel::Codes { from, .. } => answers.add_quantized(layout, from, seed),
        }
    }
    // Room for a stray write.
    answers
        .expected
        .values_mut()
        .for_each(|bytes| bytes.resize(bytes.len() / 16 * 16 + 32, UNTOUCHED));
    let mut buffers = answers.expected.clone();
    for (name, bytes) in &answers.erased {
        buffers.entry(name).or_default()[indices(bytes)].fill(UNTOUCHED);
    }
    let own = answers.steps.drain(..).filter(|(step, _)| *step == kernel);
    let dispatches = own.map(|(_, dispatch)| dispatch).collect();
    let failure = move |written| Some(format!("{}: {}", kernel.name(), answers.failure(written)?));
    KnownAnswers { buffers, dispatches, failure: Box::new(failure) }
}

/// Matrices that between them set every parameter of `kernel` each way, in several workgroups.
fn layouts(kernel: ScaledKernel) -> Vec<ScaledLayout> {
    let new = ScaledLayout::new;
    let fp8 = [
        new(Scheme::Fp8Block, 129, 144).scale_format(Bf16),
        new(Scheme::Fp8, 301, 16).scale_format(F16),
        new(Scheme::Fp8, 131, 32),
        new(Scheme::Fp8Tensor, 3, 48),
    ];
    let nvfp4 =
        [false, true].map(|divides| new(Scheme::Nvfp4, 3, 2864).tensor_scale_divides(divides));
    match kernel {
        ScaledKernel::Maxima { .. } | ScaledKernel::FloatScales => [&fp8[..], &nvfp4].concat(),
        ScaledKernel::Codes { scheme: Scheme::Fp8, .. } => fp8.into(),
        ScaledKernel::BlockScales { scheme, .. } | ScaledKernel::Codes { scheme, .. } => {
            let mut all =
                Vec::from_iter(scheme.rules().iter().map(|&rule| new(scheme, 3, 736).rule(rule)));
            match scheme {
                Scheme::Nvfp4 => all.extend([nvfp4[1], all[0].tensor_scale(0.37)]),
                _ => all.push(new(scheme, 1, 16_480)),
            }
            all
        }
        ScaledKernel::Dequantize { codes, .. } => match codes {
            StoredCodes::Fp8(format) | StoredCodes::RaggedFp8(format) => {
                let odd = usize::from(codes != StoredCodes::Fp8(format));
                let blocks = new(Scheme::Fp8, 9, 264 + odd).code_format(format).block(2, 16 + odd);
                let bytes = new(Scheme::Mxfp8, 256, 32 + odd).code_format(format);
                vec![bytes, blocks, blocks.scale_format(Bf16), blocks.scale_format(F16)]
            }
            StoredCodes::GroupedE4m3 => {
                let blocks = new(Scheme::Fp8, 67, 288).block(2, 64);
                vec![blocks, blocks.scale_format(Bf16), blocks.scale_format(F16)]
            }
            StoredCodes::Mxfp8 => vec![new(Scheme::Mxfp8, 256, 96)],
            StoredCodes::Mxfp4 => vec![new(Scheme::Mxfp4, 256, 96)],
            StoredCodes::Nvfp4 | StoredCodes::GroupedNvfp4 | StoredCodes::DividedNvfp4 => {
                let rows = if codes == StoredCodes::GroupedNvfp4 { 258 } else { 257 };
                let layout = new(Scheme::Nvfp4, rows, 16)
                    .tensor_scale_divides(codes == StoredCodes::DividedNvfp4);
                [3.7e-4, -1e-42, 0.0, -1.999e-36, 1.999e36]
                    .map(|scale| layout.tensor_scale(scale))
                    .into()
            }
        },
    }
}

struct Answers {
    kernel: ScaledKernel,
    limits: Limits,
    expected: BufferContents,
    erased: Vec<(&'static str, Range<u64>)>,
    steps: Vec<KernelCall>,
    /// What the tallies of each matrix must add up to.
    counted: Vec<(PlacedMatrix, Losses)>,
}

impl Answers {
    /// An offset past all that the buffer holds, which is `extra` past an aligned one.
    fn next(&self, name: &str, extra: u64) -> u64 {
        (self.expected[name].len() as u64).next_multiple_of(self.limits.alignment) + extra
    }

    fn place(
        &self,
        layout: &ScaledLayout,
        format: Format,
        [values, codes]: [&str; 2],
    ) -> PlacedMatrix {
        let at = Offsets {
            values: self.next(values, 48),
            codes: self.next(codes, if self.kernel.group_file().is_some() { 48 } else { 24 }),
            scales: self.next("scales", 12),
            maxima: self.next("maxima", 0),
            tallies: self.next("tallies", 0),
        };
        let limits = Limits { max_workgroups: self.limits.max_workgroups.min(250), ..self.limits };
        PlacedMatrix::new(layout, format, at, self.kernel.counts().then_some(STAMP), limits)
    }

    /// Puts `bytes` at the start of `range`, with zeros after them.
    fn put(&mut self, name: &'static str, range: Range<u64>, bytes: &[u8]) {
        let buffer = self.expected.entry(name).or_default();
        buffer.resize(range.start as usize, UNTOUCHED);
        buffer.extend(bytes);
        buffer.resize(range.end as usize, 0);
    }

    fn expect_losses(&mut self, matrix: PlacedMatrix, item_values: usize, losses: Losses) {
        if self.kernel.counts() {
            self.put("tallies", matrix.tallies(item_values), &[]);
            self.counted.push((matrix, losses));
        }
    }

    fn add_dequantized(&mut self, layout: ScaledLayout, to: Format, options: &Options, seed: u64) {
        let (mut codes, mut scales) = probes::codes_and_scales(&layout, seed);
        let mut values = vec![0; layout.values() * to.size()];
        let report = scaled::dequantize(&layout, &codes, &scales, (&mut values, to), options);
        // The first tensor scale comes from the buffer, and the others from the parameters.
        let mut layout = layout;
        if let Some(scale) = layout.tensor_scale.take_if(|_| seed == 0) {
            scales.resize(scales.len().next_multiple_of(4), 0);
            scales.extend(scale.to_le_bytes());
        }
        let matrix = self.place(&layout, to, ["output", "input"]);
        // What follows the last code must count for nothing.
        codes.resize(indices(&matrix.codes()).len(), UNTOUCHED);
        self.put("input", matrix.codes(), &codes);
        self.put("scales", matrix.scales(), &scales);
        self.put("output", matrix.values(), &values);
        self.erased.push(("output", matrix.values()));
        self.steps.extend(matrix.dequantize(options).unwrap_or_default());
        self.expect_losses(matrix, DEQUANTIZE_ITEM, Losses { report, ..Losses::default() });
    }

    fn add_quantized(&mut self, layout: ScaledLayout, from: Format, seed: u64) {
        // A NaN would leave no number in the one block of a tensor, or in a large one.
        let (binades, special) =
            if layout.block[0] > 1 { (4, false) } else { ([20, 300][seed as usize % 2], true) };
        let values = probes::values(from, layout.values(), binades, special, seed);
        let mut known = layout;
        if layout.scheme == Scheme::Nvfp4 && layout.tensor_scale.is_none() {
            let scale = scaled::tensor_scale(scaled::max_magnitude(&values, from), layout.divides);
            known = layout.tensor_scale(f32::from_bits(scale));
        }
        let (mut codes, mut scales) = (vec![0; layout.code_bytes()], vec![0; layout.scale_bytes()]);
        let losses = scaled::quantize(&known, (&values, from), &mut codes, &mut scales);

        let mut matrix = self.place(&layout, from, ["input", "output"]);
        scales.resize(scales.len().next_multiple_of(4), UNTOUCHED);
        let of_blocks = matrix.at.scales..matrix.at.scales + scales.len() as u64;
        scales.extend(
            known.tensor_scale.filter(|_| known != layout).into_iter().flat_map(f32::to_le_bytes),
        );
        let is_whole = matches!(layout.scheme, Scheme::Fp8Tensor | Scheme::Nvfp4);
        let maxima = maxima(&if is_whole { matrix.in_pieces() } else { matrix.clone() }, &values);
        let maxima_bytes = matrix.at.maxima..matrix.at.maxima + maxima.len() as u64;
        self.put("input", matrix.values(), &values);
        self.put("maxima", maxima_bytes.clone(), &maxima);
        self.put("scales", matrix.scales(), &scales);
        self.put("output", matrix.at.codes..matrix.squares().end, &codes);
        self.erased.push(match self.kernel {
            ScaledKernel::Maxima { .. } => ("maxima", maxima_bytes),
            ScaledKernel::FloatScales if known != layout => {
                ("scales", of_blocks.end..matrix.scales().end)
            }
            ScaledKernel::FloatScales | ScaledKernel::BlockScales { .. } => ("scales", of_blocks),
            _ => ("output", matrix.at.codes..matrix.squares().end),
        });
        self.steps.extend(matrix.quantize().unwrap_or_default().0);
        matrix.layout = known;
        self.expect_losses(matrix, QUANTIZE_ITEM, losses);
    }

    /// The first thing that is wrong in the buffers that the kernel could write.
    fn failure(&self, mut written: BufferContents) -> Option<String> {
        let tallies = written.remove("tallies").unwrap_or_default();
        let mut wrong_count = None;
        for (matrix, expected) in &self.counted {
            let actual = if matches!(self.kernel, ScaledKernel::Codes { .. }) {
                let squares = &mut written.get_mut("output")?[indices(&matrix.squares())];
                let scales = &self.expected["scales"][indices(&matrix.scales())];
                let losses = read_losses(
                    matrix,
                    scales,
                    squares,
                    &tallies[indices(&matrix.tallies(QUANTIZE_ITEM))],
                );
                squares.fill(0);
                losses
            } else {
                let report =
                    add_tallies(&tallies[indices(&matrix.tallies(DEQUANTIZE_ITEM))], F64, STAMP);
                report.map(|report| Losses {
                    report: Report { values: expected.report.values, ..report },
                    ..*expected
                })
            };
            if actual != Some(*expected) {
                wrong_count = Some(format!("expected {expected:?}, got {actual:?}"));
            }
        }
        let difference = |(name, actual): (&&str, &Vec<u8>)| {
            first_difference(name, &self.expected[name], actual)
        };
        written.iter().find_map(difference).or(wrong_count)
    }
}

/// The entries of `maxima` for the blocks of `matrix`.
fn maxima(matrix: &PlacedMatrix, values: &[u8]) -> Vec<u8> {
    let (layout, from) = (matrix.layout, matrix.format);
    let mut maxima = vec![[0, matrix.stamp.unwrap_or(0)]; matrix.blocks()];
    for (position, value) in values.chunks(from.size()).enumerate() {
        let magnitude = from.load(value) & !from.sign_bit();
        if magnitude < from.infinity() || layout.scheme != Scheme::Nvfp4 {
            let most = &mut maxima[layout.block_of(position)][0];
            *most = (reference::convert(magnitude, from, F32, &Options::default()).bits as u32)
                .max(*most);
        }
    }
    bytemuck::cast_slice(&maxima).to_vec()
}

fn indices(bytes: &Range<u64>) -> Range<usize> {
    bytes.start as usize..bytes.end as usize
}
