//! The kernel that converts values, and packs or unpacks texels.

mod known_answers;
mod runs;
mod tally;
mod windows;

use bytemuck::{Pod, Zeroable};

pub(in crate::gpu) use runs::runs;
pub(in crate::gpu) use tally::{TALLY_BYTES, add_tallies};
pub(in crate::gpu) use windows::Windows;

use super::{Description, KnownAnswers};
use crate::cpu::table::TABLES;
use crate::gpu::limits::Limits;
use crate::spec::{Coding, Counting, Encoding, Format, Method, Options, PackedColour};
use crate::wgsl::{constant, link, method_file, name, option_constants};

/// Invocations in a workgroup: the most that every WebGPU device allows.
pub(in crate::gpu) const WORKGROUP_SIZE: u64 = 128;

/// A kernel that counts has fewer invocations with more items each, to spread the cost of adding up
/// the tally. A million values must still make enough workgroups to fill a card.
pub(super) const COUNTING_WORKGROUP_SIZE: u64 = 64;
pub(super) const COUNTING_ROUNDS: u64 = 7;

/// Values in an item of the contiguous kernel.
pub(in crate::gpu) const ITEM_VALUES: u64 = 8;

/// Values that one workgroup of the contiguous kernel counts into one tally.
pub(in crate::gpu) const TILE_VALUES: u64 = ITEM_VALUES * COUNTING_WORKGROUP_SIZE * COUNTING_ROUNDS;

/// How a kernel finds its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Access {
    /// Whole vectors: the tuned kernel.
    Contiguous,
    /// One element at a time, wherever it lies.
    Strided,
}

/// One variant of the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Convert {
    /// The source and target encodings.
    pub coding: Coding,
    /// The options, with those that do not affect `coding` at their defaults.
    pub options: Options,
    /// How the kernel finds its values.
    pub access: Access,
    /// Whether the kernel writes tallies.
    pub counting: Counting,
}

impl Description for Convert {
    fn name(&self) -> String {
        let [from, to] = self.coding.sides();
        let access = if self.access == Access::Strided { "-strided" } else { "" };
        let counting = if self.counting == Counting::On { "-counting" } else { "" };
        format!("{from}-to-{to}{access}{counting}")
    }

    fn source(&self) -> String {
        let (workgroup_size, rounds) = self.workgroup();
        let [from, to] = self.coding.sides();
        let (coding, [from_name, to_name]) = match self.coding {
            Coding::Values(..) => ("kernel/coding/values", ["SRC", "DST"]),
            Coding::Pack(..) => ("kernel/coding/pack", ["SRC", "PACKING"]),
            Coding::Unpack(..) => ("kernel/coding/unpack", ["PACKING", "DST"]),
        };
        let constants = [
            constant(from_name, name(from.name())),
            constant(to_name, name(to.name())),
            constant("SRC_BYTES", format_args!("{}u", from.block().bytes)),
            constant("DST_BYTES", format_args!("{}u", to.block().bytes)),
            constant("WORKGROUP_SIZE", format_args!("{workgroup_size}u")),
            constant("ROUNDS", format_args!("{rounds}u")),
            option_constants(&self.options),
        ];
        let entry = match self.counting {
            Counting::Off => "kernel/plain",
            Counting::On => "kernel/counting",
        };
        let is_byte = |side: Encoding| side.block().bytes == 1;
        let access: &[&str] = match self.access {
            Access::Contiguous => &[
                "kernel/contiguous",
                if is_byte(from) {
                    "kernel/contiguous/load_bytes"
                } else {
                    "kernel/contiguous/load"
                },
                if is_byte(to) {
                    "kernel/contiguous/store_bytes"
                } else {
                    "kernel/contiguous/store"
                },
            ],
            Access::Strided => &["kernel/strided"],
        };
        link(&constants, &[&[entry, coding, method_file(self.options.method)], access].concat())
    }

    fn tables(&self) -> &'static [u8] {
        if self.options.method == Method::Table { bytemuck::bytes_of(&TABLES) } else { &[] }
    }

    fn known_answers(&self, limits: Limits) -> KnownAnswers {
        known_answers::new(*self, limits)
    }
}

impl Convert {
    /// The variant for `coding` under `options`.
    pub fn new(coding: Coding, options: &Options, access: Access, counting: Counting) -> Self {
        Self { coding, options: coding.relevant(options), access, counting }
    }

    pub(super) fn all(options: &Options) -> impl Iterator<Item = Self> {
        let mut variants = Vec::new();
        for &format in Format::ALL {
            for &to in Format::ALL {
                let values = Coding::Values(format, to);
                variants.extend([(values, Access::Contiguous), (values, Access::Strided)]);
            }
            variants
                .extend(PackedColour::ALL.map(|to| (Coding::Pack(format, to), Access::Strided)));
        }
        for from in PackedColour::ALL {
            variants
                .extend(Format::ALL.iter().map(|&to| (Coding::Unpack(from, to), Access::Strided)));
        }
        variants.into_iter().flat_map(|(coding, access)| {
            [Counting::Off, Counting::On]
                .map(|counting| Self::new(coding, options, access, counting))
        })
    }

    /// The format of the values that the kernel counts: `SRC` in the shader. Packed colour is
    /// counted as f32.
    pub(in crate::gpu) fn counted_format(&self) -> Format {
        self.coding.sides()[0].format().unwrap_or(Format::F32)
    }

    /// The invocations in a workgroup, and the items that each takes.
    fn workgroup(&self) -> (u64, u64) {
        match self.counting {
            Counting::Off => (WORKGROUP_SIZE, 1),
            Counting::On => (COUNTING_WORKGROUP_SIZE, COUNTING_ROUNDS),
        }
    }

    /// The items that one workgroup converts.
    pub(in crate::gpu) fn items_per_workgroup(&self) -> u64 {
        let (invocations, rounds) = self.workgroup();
        invocations * rounds
    }
}

/// `Params` in `shaders/kernel/params.wgsl`.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(in crate::gpu) struct Params {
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
