//! The known answers of the kernel that converts.

use std::ops::Range;

use super::{Access, Convert, ITEM_VALUES, Windows, runs};
use crate::cpu::check::Check;
use crate::cpu::probes;
use crate::gpu::kernels::{BufferContents, KnownAnswers, STAMP, UNTOUCHED};
use crate::gpu::limits::{Limits, VECTOR};
use crate::gpu::region::Region;
use crate::spec::{Coding, Encoding, Format, Recipe, Report, Side};

pub(super) fn new(kernel: Convert, limits: Limits) -> KnownAnswers {
    let inputs = Inputs::new(kernel);
    let runs = inputs.cases.iter().flat_map(|&[source, target]| runs(source, target));
    let windows = Windows::new(limits, runs.collect(), |_| kernel);
    let [input, output] = inputs.buffers();
    let tallies = vec![0; windows.tally_bytes() as usize];
    KnownAnswers {
        buffers: [("input", input), ("output", output), ("tallies", tallies)].into(),
        dispatches: windows.iter().map(|window| window.dispatch(limits, STAMP)).collect(),
        failure: Box::new(move |written: BufferContents| {
            let report =
                written.get("tallies").map(|it| windows.report(it, STAMP).unwrap_or_default());
            inputs.failure(written["output"].clone(), report)
        }),
    }
}

/// Hard values, in layouts that expose a wrong index or mask: two rows at odd offsets, with gaps
/// and padding. The first layout spans three workgroups.
struct Inputs {
    recipe: Recipe,
    /// Sources and their targets, each after the one before in its buffer.
    cases: Vec<[Region; 2]>,
    /// The sources' values, without gaps.
    values: Vec<u8>,
}

impl Inputs {
    fn new(kernel: Convert) -> Self {
        const ROWS: u64 = 2;
        const FEW_ITEMS: u64 = 11;
        let (coding, [from, to]) = (kernel.coding, kernel.coding.sides());
        // The values, or words, that an element reads and writes.
        let elements: &[[u32; 2]] = match (kernel.access, coding) {
            (Access::Contiguous, _) => &[[ITEM_VALUES as u32; 2]],
            (_, Coding::Pack(..)) => &[[3, 1]],
            (_, Coding::Unpack(..)) => &[[1, 4], [1, 3]],
            (_, Coding::Values(..)) => &[[4, 4], [3, 4], [3, 3], [2, 2], [1, 1]],
        };
        let place = |after: u64, encoding: Encoding, components: u32, count: u64, odd: u64| {
            let tight = Side::contiguous(encoding, components, count);
            let (unit, gap) = match kernel.access {
                Access::Contiguous => (VECTOR, 0),
                Access::Strided => (tight.block_size(), odd * tight.block_size()),
            };
            let offset = after.next_multiple_of(2 * VECTOR) + odd * unit;
            let row = Side { offset, stride: tight.stride + gap, ..tight };
            Region {
                row,
                rows: ROWS,
                pitch: (count * row.stride).next_multiple_of(VECTOR) + odd * VECTOR,
            }
        };

        let mut values = match coding {
            Coding::Values(from, to) => probes::known_hard(from, to),
            Coding::Pack(from, _) => probes::texels(from, 2000),
            Coding::Unpack(from, _) => probes::words(from)[..8000].to_vec(),
        };
        let hard = (values.len() / from.block().bytes) as u64;
        let mut cases: Vec<[Region; 2]> = Vec::new();
        for &[reads, writes] in elements {
            let (count, ends) = match cases.last() {
                Some(last) => (FEW_ITEMS, last.map(|region| region.bytes().end)),
                None => {
                    let three_workgroups = 2 * kernel.items_per_workgroup() + FEW_ITEMS;
                    (three_workgroups.max(hard.div_ceil(ROWS * u64::from(reads))), [0, 0])
                }
            };
            cases.push([
                place(ends[0], from, reads, count, 3),
                place(ends[1], to, writes, count, 1),
            ]);
        }
        let blocks =
            |[source, _]: &[Region; 2]| ROWS * source.row.count * u64::from(source.row.components);
        let total: u64 = cases.iter().map(blocks).sum();
        values.extend(probes::scattered(kernel.counted_format(), (total - hard) as usize, 0));
        Self { recipe: Recipe::Convert(coding, kernel.options), cases, values }
    }

    /// The bytes of each element of the sources and of its target, in the order of `values`.
    fn elements(&self) -> impl Iterator<Item = [Range<usize>; 2]> {
        self.cases.iter().flat_map(|case @ [source, _]| {
            let places = (0..source.rows).flat_map(|y| (0..source.row.count).map(move |x| (x, y)));
            places.map(move |(x, y)| {
                let bytes = case.map(|region| region.band(y, 1).columns(x, 1).bytes());
                bytes.map(|bytes| bytes.start as usize..bytes.end as usize)
            })
        })
    }

    /// The source buffer and the target buffer, which have room for a stray write at their ends.
    fn buffers(&self) -> [Vec<u8>; 2] {
        let [mut source, target] = [0, 1].map(|side| {
            let end = self.cases.last().map_or(0, |last| last[side].bytes().end);
            vec![UNTOUCHED; (end + VECTOR).next_multiple_of(VECTOR) as usize]
        });
        let mut values = &self.values[..];
        for [element, _] in self.elements() {
            let own;
            (own, values) = values.split_at(element.len());
            source[element].copy_from_slice(own);
        }
        [source, target]
    }

    /// The first thing that is wrong in the target buffer or the report.
    fn failure(&self, mut answers: Vec<u8>, report: Option<Report>) -> Option<String> {
        let one = self.recipe.sides()[1].format().map(|to: Format| to.pack([to.one()]));
        let (mut results, mut padded) = (Vec::new(), true);
        for [input, output] in self.elements() {
            let element = &mut answers[output];
            let (converted, padding) = element.split_at(self.recipe.result_bytes(input.len()));
            results.extend_from_slice(converted);
            padded &= padding.is_empty() || Some(padding) == one.as_deref();
            element.fill(UNTOUCHED);
        }
        let mut check = Check::new("known answers", &self.recipe);
        check.compare(&self.values, &[&results], report, 1);
        let stray = answers.iter().position(|&byte| byte != UNTOUCHED);
        (check.failure())
            .or_else(|| (!padded).then(|| format!("{}: the padding is not 1", self.recipe)))
            .or_else(|| Some(format!("{}: byte {} is no result, but changed", self.recipe, stray?)))
    }
}
