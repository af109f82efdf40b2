//! The kernels: what tells one from another, their source, and what they are told and tell.

use bytemuck::{Pod, Zeroable};

use crate::spec::{Coding, Counting, Format, Packing, Recipe, Report};
use crate::wgsl::{constant, functions, name};

/// Invocations in a workgroup: the most that every WebGPU device allows.
pub(super) const WORKGROUP_SIZE: u64 = 128;

/// A kernel that counts gives fewer invocations more items each, to spread the cost of adding up,
/// but no more than leaves a million values enough workgroups to fill a card.
const COUNTING_WORKGROUP_SIZE: u64 = 64;
const COUNTING_ROUNDS: u64 = 7;

/// Values in an item of the packed kernel.
pub(super) const PACKED_VALUES: u64 = 8;

/// Values that one workgroup of the packed kernel counts into one tally.
pub(super) const TILE_VALUES: u64 = PACKED_VALUES * COUNTING_WORKGROUP_SIZE * COUNTING_ROUNDS;

/// How a kernel finds its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    /// Whole vectors: the tuned kernel.
    Packed,
    /// One element at a time, wherever it lies.
    Strided,
}

/// Everything that is fixed when a pipeline is built.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kernel {
    /// The formats and the options.
    pub recipe: Recipe,
    /// How it finds its values.
    pub shape: Shape,
    /// Whether it writes tallies.
    pub counting: Counting,
}

impl Kernel {
    /// The WGSL, whose entry point is `main`.
    pub fn source(&self) -> String {
        let (workgroup_size, rounds) = self.workgroup();
        let Recipe { from, to, coding, options } = self.recipe;
        let constants = [
            constant("SRC", name(from.name())),
            constant("DST", name(to.name())),
            constant("WORKGROUP_SIZE", format_args!("{workgroup_size}u")),
            constant("ROUNDS", format_args!("{rounds}u")),
        ];
        let access = match self.shape {
            Shape::Packed => {
                let loads = [shader!("kernel/packed/load_bytes"), shader!("kernel/packed/load")];
                let stores = [shader!("kernel/packed/store_bytes"), shader!("kernel/packed/store")];
                let [load, store] = [from, to].map(|format| usize::from(format.size() > 1));
                [shader!("kernel/packed"), loads[load], stores[store]].join("\n")
            }
            Shape::Strided => shader!("kernel/strided").into(),
        };
        let with = |packing: Packing, file: &str| constant("PACKING", name(packing.name())) + file;
        let coding = match coding {
            Coding::Pack(packing) => with(packing, shader!("kernel/coding/pack")),
            Coding::Unpack(packing) => with(packing, shader!("kernel/coding/unpack")),
            _ => shader!("kernel/coding/values").into(),
        };
        let entry = match self.counting {
            Counting::Off => shader!("kernel/plain"),
            Counting::On => shader!("kernel/counting"),
        };
        let (params, functions) = (shader!("kernel/params"), functions(&options));
        [&constants.concat(), params, &access, &coding, entry, &functions].join("\n")
    }

    /// The invocations in a workgroup, and the items that each takes.
    fn workgroup(&self) -> (u64, u64) {
        match self.counting {
            Counting::Off => (WORKGROUP_SIZE, 1),
            Counting::On => (COUNTING_WORKGROUP_SIZE, COUNTING_ROUNDS),
        }
    }

    /// The items that one workgroup converts.
    pub fn items_per_workgroup(&self) -> u64 {
        let (invocations, rounds) = self.workgroup();
        invocations * rounds
    }
}

/// `Params` in `shaders/kernel/params.wgsl`.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Params {
    pub items: u32,
    pub input_offset: u32,
    pub input_stride: u32,
    pub input_components: u32,
    pub output_offset: u32,
    pub output_stride: u32,
    pub output_components: u32,
    pub stamp: u32,
    pub input_pitch: u32,
    pub output_pitch: u32,
    pub workgroups_in_row: u32,
    pub unused: u32,
}

/// `Tally` in `shaders/kernel/counting.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Tally {
    inexact: u32,
    overflowed: u32,
    underflowed: u32,
    nans: u32,
    infinities: u32,
    largest_high: u32,
    largest_low: u32,
    stamp: u32,
}

pub(super) const TALLY_BYTES: u64 = size_of::<Tally>() as u64;

/// The stamp of tallies in a buffer that no other dispatch writes.
pub(super) const STAMP: u32 = 1;

/// The sum of some tallies, without `values`; `None` if a workgroup did not write its own.
pub(super) fn add_tallies(bytes: &[u8], from: Format, stamp: u32) -> Option<Report> {
    let report = |bytes| {
        let tally: Tally = bytemuck::pod_read_unaligned(bytes);
        let (high, low) = (u64::from(tally.largest_high), u64::from(tally.largest_low));
        let largest = if from == Format::F64 { high << 32 | low } else { high };
        (tally.stamp == stamp && largest < from.infinity()).then(|| Report {
            values: 0,
            inexact: tally.inexact.into(),
            overflowed: tally.overflowed.into(),
            underflowed: tally.underflowed.into(),
            nans: tally.nans.into(),
            infinities: tally.infinities.into(),
            max_magnitude: from.magnitude_as_f64(largest),
        })
    };
    bytes.chunks_exact(size_of::<Tally>()).map(report).sum()
}
