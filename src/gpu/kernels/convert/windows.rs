//! Splits runs into windows, each of which fits one binding and one dispatch.

use std::ops::Range;

use super::runs::Run;
use super::{Access, Convert, Params, TALLY_BYTES, add_tallies};
use crate::gpu::kernels::Dispatch;
use crate::gpu::limits::{Limits, split};
use crate::gpu::region::Region;
use crate::spec::{Counting, Report};

/// The dispatches of a conversion, whose tallies follow each other in one buffer.
#[derive(Clone)]
pub(in crate::gpu) struct Windows(Vec<Window>);

/// As much of a run as one dispatch can take.
#[derive(Clone)]
pub(in crate::gpu) struct Window {
    pub kernel: Convert,
    source: Region,
    target: Region,
    workgroups_in_row: u64,
    tallies: Range<u64>,
}

impl Windows {
    pub fn new(limits: Limits, runs: Vec<Run>, kernel_for: impl Fn(Access) -> Convert) -> Self {
        let Limits { alignment, max_workgroups: most, .. } = limits;
        // A binding starts up to one alignment before its first item, and ends on a word.
        let room = limits.max_binding.saturating_sub(alignment + 4);
        let fit = |size: u64, step: u64| room.saturating_sub(size) / step.max(1) + 1;

        let mut windows: Vec<Window> = Vec::new();
        for Run { access, source, target } in &runs {
            let kernel = kernel_for(*access);
            let per_workgroup = kernel.items_per_workgroup();
            let across = |region: &Region| fit(region.row.element_size(), region.row.stride);
            let items = across(source).min(across(target)).min(most * per_workgroup);
            for (first, items) in split(source.row.count, items) {
                let [source, target] = [source, target].map(|region| region.columns(first, items));
                let workgroups_in_row = items.div_ceil(per_workgroup);
                let down =
                    |region: Region| fit(region.row.bytes().end - region.row.offset, region.pitch);
                let tallied = room / (workgroups_in_row * TALLY_BYTES);
                let rows = down(source).min(down(target)).min(tallied.clamp(1, most));
                for (first, rows) in split(source.rows, rows) {
                    let tallies = match kernel.counting {
                        Counting::Off => 0..0,
                        Counting::On => {
                            let used = windows.last().map_or(0, |window| window.tallies.end);
                            let start = used.next_multiple_of(alignment);
                            start..start + rows * workgroups_in_row * TALLY_BYTES
                        }
                    };
                    let [source, target] = [source, target].map(|region| region.band(first, rows));
                    windows.push(Window { kernel, source, target, workgroups_in_row, tallies });
                }
            }
        }
        Self(windows)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Window> {
        self.0.iter()
    }

    pub fn tally_bytes(&self) -> u64 {
        self.0.last().map_or(0, |window| window.tallies.end)
    }

    /// Adds up the tallies of a run; `None` if any lacks its `stamp`.
    pub fn report(&self, tallies: &[u8], stamp: u32) -> Option<Report> {
        let report = |Window { kernel, source, tallies: own, .. }: &Window| {
            let own = &tallies[own.start as usize..own.end as usize];
            Some(Report {
                values: source.values(),
                ..add_tallies(own, kernel.counted_format(), stamp)?
            })
        };
        self.0.iter().map(report).sum()
    }
}

impl Window {
    pub fn dispatch(&self, limits: Limits, stamp: u32) -> Dispatch {
        let [input, output] =
            [self.source, self.target].map(|region| limits.bindable(region.bytes()));
        let (reads, writes) = (self.source.row, self.target.row);
        // A stride that is too long for 32 bits has one item in its window, and is not used.
        let params = Params {
            items: reads.count as u32,
            input_offset: (reads.offset - input.start) as u32,
            input_stride: reads.stride as u32,
            input_components: reads.components,
            output_offset: (writes.offset - output.start) as u32,
            output_stride: writes.stride as u32,
            output_components: writes.components,
            stamp,
            input_pitch: self.source.pitch as u32,
            output_pitch: self.target.pitch as u32,
            workgroups_in_row: self.workgroups_in_row as u32,
            unused: 0,
        };
        Dispatch {
            params: bytemuck::bytes_of(&params).to_vec(),
            ranges: vec![("input", input), ("output", output), ("tallies", self.tallies.clone())],
            workgroups: [self.workgroups_in_row, self.source.rows],
        }
    }
}
