//! The kernels for scaled floats. Quantising finds the scales and then the codes, in dispatches of
//! their own, so that a code always comes from its scale as stored.

mod known_answers;
mod results;
mod steps;

use bytemuck::{Pod, Zeroable};

pub(in crate::gpu) use results::{read_losses, read_maximum};
pub(in crate::gpu) use steps::{KernelCall, MAXIMUM_BYTES, Offsets, PlacedMatrix, most_values};

use super::convert::{COUNTING_ROUNDS, COUNTING_WORKGROUP_SIZE, WORKGROUP_SIZE};
use super::{Description, KnownAnswers};
use crate::gpu::limits::{Limits, VECTOR};
use crate::spec::Format::{self, Bf16, F8E4M3, F8E5M2, F16, F32, F64};
use crate::spec::{
    CodeFormat, Counting, Method, Options, Rounding, ScaleFormat, ScaledLayout, Scheme,
};
use crate::wgsl::{constant, link, method_file, name, option_constants};

/// The values of an item when quantising. Rows of resident matrices are a multiple of this.
pub(in crate::gpu) const QUANTIZE_ITEM: usize = 16;

/// The values of an item when dequantising.
pub(in crate::gpu) const DEQUANTIZE_ITEM: usize = 8;

/// The values of a group in `shaders/scaled/kernel/dequantize_groups.wgsl`.
const GROUP_VALUES: usize = 32;

/// The items of an invocation that dequantises in groups. A software driver runs the code for
/// unusual items once in every invocation, and these spread that cost.
const GROUPED_ROUNDS: u64 = 16;

/// One of the kernels. `from` and `to` are the formats of the values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs, reason = "the fields are the same in all variants")]
pub enum ScaledKernel {
    /// Finds the largest magnitude of each block, or of each piece of a tensor.
    Maxima { from: Format },
    /// Makes the scales of the fp8 schemes, or NVFP4's tensor scale, from those maxima.
    FloatScales,
    /// Finds the scales of the short blocks of an MX scheme or of NVFP4.
    BlockScales { from: Format, scheme: Scheme },
    /// Rounds values to codes. `Scheme::Fp8` stands for all three fp8 schemes.
    Codes { from: Format, scheme: Scheme, counting: Counting },
    /// Multiplies codes by their scales.
    Dequantize { codes: StoredCodes, to: Format, options: Options, counting: Counting },
}

/// What a kernel that dequantises must know of a layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum StoredCodes {
    /// 8-bit codes, eight of which always share a scale.
    Fp8(Format),
    /// e4m3 codes, 32 of which always share a scale.
    GroupedE4m3,
    /// MXFP8 with e4m3 codes, in whole blocks.
    Mxfp8,
    /// 8-bit codes in rows or blocks of any width. Only data from the host can be laid out like that.
    RaggedFp8(Format),
    /// MXFP4.
    Mxfp4,
    /// NVFP4 whose tensor scale multiplies.
    Nvfp4,
    /// NVFP4 whose tensor scale multiplies, with an even number of blocks.
    GroupedNvfp4,
    /// NVFP4 whose tensor scale divides.
    DividedNvfp4,
}

impl StoredCodes {
    /// The codes of `layout`, which start at the byte `offset`.
    fn of(layout: &ScaledLayout, offset: u64) -> Self {
        let widths = [layout.columns, layout.block[1].min(layout.columns)];
        let is_even = widths.iter().all(|width| width.is_multiple_of(DEQUANTIZE_ITEM));
        let in_vectors =
            offset.is_multiple_of(VECTOR) && layout.values().is_multiple_of(GROUP_VALUES);
        let is_grouped =
            in_vectors && widths.iter().all(|width| width.is_multiple_of(GROUP_VALUES));
        let is_mx = layout.block == [1, GROUP_VALUES] && layout.scales == ScaleFormat::E8M0;
        match layout.codes {
            CodeFormat::Float(F8E4M3) if is_grouped && is_mx => Self::Mxfp8,
            CodeFormat::Float(F8E4M3) if is_grouped => Self::GroupedE4m3,
            CodeFormat::Float(format) if is_even => Self::Fp8(format),
            CodeFormat::Float(format) => Self::RaggedFp8(format),
            CodeFormat::E2M1 if layout.scheme == Scheme::Mxfp4 => Self::Mxfp4,
            CodeFormat::E2M1 if layout.divides => Self::DividedNvfp4,
            CodeFormat::E2M1 if in_vectors => Self::GroupedNvfp4,
            CodeFormat::E2M1 => Self::Nvfp4,
        }
    }

    fn name(self) -> String {
        match self {
            Self::Fp8(format) => format!("scaled-{format}"),
            Self::RaggedFp8(format) => format!("scaled-{format}-ragged"),
            Self::GroupedE4m3 => "scaled-f8e4m3-grouped".into(),
            Self::Mxfp8 => "mxfp8".into(),
            Self::Mxfp4 => "mxfp4".into(),
            Self::Nvfp4 => "nvfp4".into(),
            Self::GroupedNvfp4 => "nvfp4-grouped".into(),
            Self::DividedNvfp4 => "nvfp4-divided".into(),
        }
    }

    /// The file that gives `convert_item`, and its constants.
    fn shader(self) -> (&'static str, Vec<String>) {
        match self {
            Self::Fp8(format) | Self::RaggedFp8(format) => (
                "scaled/kernel/dequantize_fp8",
                vec![
                    constant("CODES", name(format.name())),
                    constant("RAGGED", self != Self::Fp8(format)),
                ],
            ),
            Self::GroupedE4m3 | Self::Mxfp8 => {
                let (file, mut constants) = Self::Fp8(F8E4M3).shader();
                constants.push(constant("IS_MX", self == Self::Mxfp8));
                (file, constants)
            }
            Self::Mxfp4 | Self::Nvfp4 | Self::GroupedNvfp4 => {
                ("scaled/kernel/dequantize_e2m1", vec![constant("IS_NVFP4", self != Self::Mxfp4)])
            }
            Self::DividedNvfp4 => ("scaled/kernel/dequantize_dividing", Vec::new()),
        }
    }
}

impl ScaledKernel {
    pub(super) fn all(options: &Options) -> Vec<Self> {
        const BOTH: [Counting; 2] = [Counting::Off, Counting::On];
        let mut all = vec![Self::FloatScales];
        for from in [F32, Bf16, F16] {
            all.push(Self::Maxima { from });
            for scheme in [Scheme::Fp8, Scheme::Mxfp8, Scheme::Mxfp4, Scheme::Nvfp4] {
                all.extend((scheme != Scheme::Fp8).then_some(Self::BlockScales { from, scheme }));
                all.extend(BOTH.map(|counting| Self::Codes { from, scheme, counting }));
            }
        }
        for &to in Format::ALL {
            use StoredCodes::{DividedNvfp4, Fp8, Mxfp4, Nvfp4, RaggedFp8};
            for codes in [Fp8(F8E4M3), Fp8(F8E5M2), Mxfp4, Nvfp4, DividedNvfp4] {
                all.extend(BOTH.map(|counting| Self::dequantize(codes, to, options, counting)));
            }
            let grouped = [StoredCodes::GroupedE4m3, StoredCodes::Mxfp8, StoredCodes::GroupedNvfp4]
                .map(|codes| Self::dequantize(codes, to, options, Counting::Off));
            all.extend(grouped.into_iter().filter(|kernel| kernel.group_file().is_some()));
            let ragged = [F8E4M3, F8E5M2].map(RaggedFp8);
            all.extend(ragged.map(|codes| Self::dequantize(codes, to, options, Counting::On)));
        }
        all
    }

    fn dequantize(codes: StoredCodes, to: Format, options: &Options, counting: Counting) -> Self {
        let options = options.method(Method::Branchless);
        let kernel = |codes| Self::Dequantize { codes, to, options, counting };
        match codes {
            _ if kernel(codes).group_file().is_some() => kernel(codes),
            StoredCodes::GroupedE4m3 | StoredCodes::Mxfp8 => kernel(StoredCodes::Fp8(F8E4M3)),
            StoredCodes::GroupedNvfp4 => kernel(StoredCodes::Nvfp4),
            _ => kernel(codes),
        }
    }

    /// The file that gives `convert_group`, if this kernel dequantises in groups. Scaled e4m3 has
    /// too wide a range for its groups to be ordinary in f16.
    fn group_file(self) -> Option<&'static str> {
        use StoredCodes::{GroupedE4m3, GroupedNvfp4, Mxfp4, Mxfp8};
        let Self::Dequantize { codes, to, options, counting: Counting::Off } = self else {
            return None;
        };
        match (codes, to) {
            _ if matches!(options.rounding, Rounding::Up | Rounding::Down) => None,
            (Mxfp4 | GroupedNvfp4, F16 | Bf16 | F32) => Some("scaled/kernel/group_e2m1"),
            (GroupedE4m3 | Mxfp8, Bf16 | F32) => Some("scaled/kernel/group_e4m3"),
            _ => None,
        }
    }

    fn counts(self) -> bool {
        matches!(
            self,
            Self::Codes { counting: Counting::On, .. }
                | Self::Dequantize { counting: Counting::On, .. }
        )
    }

    /// The invocations in a workgroup, and the items that each takes.
    fn workgroup(self) -> (u64, u64) {
        match self.group_file() {
            _ if self.counts() => (COUNTING_WORKGROUP_SIZE, COUNTING_ROUNDS),
            Some(_) => (WORKGROUP_SIZE, GROUPED_ROUNDS),
            None => (WORKGROUP_SIZE, 1),
        }
    }
}

impl Description for ScaledKernel {
    fn name(&self) -> String {
        let counting = if self.counts() { "-counting" } else { "" };
        match *self {
            Self::Maxima { from } => format!("{from}-maxima"),
            Self::FloatScales => "scales-of-maxima".into(),
            Self::BlockScales { from, scheme } => format!("{from}-to-{scheme}-scales"),
            Self::Codes { from, scheme, .. } => format!("{from}-to-{scheme}-codes{counting}"),
            Self::Dequantize { codes, to, .. } => format!("{}-to-{to}{counting}", codes.name()),
        }
    }

    fn source(&self) -> String {
        let entry = if self.counts() { "kernel/counting" } else { "kernel/plain" };
        let flags = |scheme: Scheme| {
            vec![
                constant("IS_E2M1", matches!(scheme, Scheme::Mxfp4 | Scheme::Nvfp4)),
                constant("IS_MX", matches!(scheme, Scheme::Mxfp8 | Scheme::Mxfp4)),
                constant("IS_NVFP4", scheme == Scheme::Nvfp4),
                constant("COUNTS", self.counts()),
            ]
        };
        let mut options = Options::default();
        let (from, mut files, mut constants) = match *self {
            Self::Maxima { from } => (from, vec!["scaled/kernel/maxima"], Vec::new()),
            Self::FloatScales => (F32, vec!["scaled/kernel/float_scales"], Vec::new()),
            Self::BlockScales { from, scheme: Scheme::Nvfp4 } => {
                (from, vec!["scaled/kernel/nvfp4_scales"], Vec::new())
            }
            Self::BlockScales { from, scheme } => {
                (from, vec!["scaled/kernel/mx_scales"], flags(scheme))
            }
            Self::Codes { from, scheme, .. } => {
                (from, vec!["scaled/kernel/quantize", entry], flags(scheme))
            }
            Self::Dequantize { codes, to, options: chosen, .. } => {
                options = chosen;
                let (file, mut constants) = codes.shader();
                constants.push(constant("DST", name(to.name())));
                let store = if to.size() == 1 {
                    "kernel/contiguous/store_bytes"
                } else {
                    "kernel/contiguous/store"
                };
                let grouped =
                    self.group_file().map(|file| vec![file, "scaled/kernel/dequantize_groups"]);
                (
                    F64,
                    [vec![file, store], grouped.unwrap_or(vec![entry, "scaled/kernel/load_codes"])]
                        .concat(),
                    constants,
                )
            }
        };
        let (workgroup_size, rounds) = self.workgroup();
        constants.extend([
            constant("SRC", name(from.name())),
            constant("WORKGROUP_SIZE", format_args!("{workgroup_size}u")),
            constant("ROUNDS", format_args!("{rounds}u")),
            option_constants(&options),
        ]);
        files.push(method_file(options.method));
        link(&constants, &files)
    }

    fn known_answers(&self, limits: Limits) -> KnownAnswers {
        known_answers::new(*self, limits)
    }
}

/// `Params` in `shaders/scaled/kernel/params.wgsl`.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Params {
    items: u32,
    input_offset: u32,
    output_offset: u32,
    scales_offset: u32,
    stamp: u32,
    workgroups_in_row: u32,
    rows: u32,
    columns: u32,
    block_rows: u32,
    block_columns: u32,
    across: u32,
    scale_format: u32,
    rule: u32,
    tensor_scale_word: u32,
    tensor_scale: u32,
    divides: u32,
    given: u32,
    first_maximum: u32,
    maxima_per_scale: u32,
    squares_offset: u32,
}
