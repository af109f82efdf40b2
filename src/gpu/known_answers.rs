//! Hands out pipelines, each only after it has given known answers: some drivers compile a shader
//! wrongly and report nothing.

use std::ops::Range;

use super::Gpu;
use super::buffer::{SCRATCH, Transient};
use super::dispatch::{Batch, Windows};
use super::kernel::{Kernel, PACKED_VALUES, Shape};
use super::pipeline::Pipeline;
use super::plan::{self, Grid, VECTOR};
use crate::blocking::block;
use crate::cpu::check::Check;
use crate::cpu::probes;
use crate::parallel::lock;
use crate::spec::{
    Coding, Counting, Error, ErrorKind, Format, Options, Recipe, Report, Result, Side,
};

/// What both buffers hold outside their elements. No format takes it for zero or for one.
const UNTOUCHED: u8 = 0xa5;

impl Gpu {
    /// The dispatches that convert `source` into `target`.
    pub(super) async fn windows(
        &self,
        source: Grid,
        target: Grid,
        options: &Options,
        counting: Counting,
    ) -> Result<Windows> {
        let recipe = Recipe::between(&source.row, &target.row, options);
        let mut runs = Vec::new();
        for run in plan::runs(source, target) {
            runs.push((run, self.pipeline(Kernel { recipe, shape: run.shape, counting }).await?));
        }
        Ok(Windows::new(self, &runs))
    }

    pub(super) async fn pipeline(&self, kernel: Kernel) -> Result<Pipeline> {
        let known = lock(&self.shared.pipelines.checked).get(&kernel).cloned();
        match known {
            Some(pipeline) => Ok(pipeline),
            None => Box::pin(self.admit(kernel, &kernel.source())).await,
        }
    }

    /// Builds `source`, checks it against the reference, and keeps it as `kernel`'s pipeline.
    async fn admit(&self, kernel: Kernel, source: &str) -> Result<Pipeline> {
        let pipeline = Pipeline { kernel, program: self.build(source).await? };
        let exam = Exam::new(kernel);
        let (answers, report) = self.sit(&exam, &pipeline).await?;
        if let Some(failure) = exam.failure(answers, report) {
            return Err(self.refuse(&failure).await);
        }
        lock(&self.shared.pipelines.checked).insert(kernel, pipeline.clone());
        Ok(pipeline)
    }

    /// The error for a wrong answer.
    pub(super) async fn refuse(&self, failure: &str) -> Error {
        let what = format!("is refused, because it fails the known-answer check: {failure}");
        self.diagnose(self.fault(ErrorKind::AdapterRefused, what)).await
    }

    /// Runs `pipeline` on an exam, and gives the whole target buffer and the report.
    async fn sit(&self, exam: &Exam, pipeline: &Pipeline) -> Result<(Vec<u8>, Option<Report>)> {
        let buffers = exam.buffers();
        if buffers.iter().any(|bytes| bytes.len() as u64 > self.shared.limits.max_buffer_size) {
            return Err(self.limits_too_small());
        }
        let runs = exam.cases.iter().flat_map(|&[source, target]| plan::runs(source, target));
        let runs: Vec<_> = runs.map(|run| (run, pipeline.clone())).collect();
        let prepare = || {
            let make = |bytes| self.buffer_with("halfpipe exam", bytes, SCRATCH).map(Transient);
            let (source, target) = (make(&buffers[0])?, make(&buffers[1])?);
            Ok((Batch::new(self, Windows::new(self, &runs), [&source, &target])?, source, target))
        };
        let (batch, _source, target) = self.guarded(prepare).await?;
        let answers = self.read_after(|encoder| Batch::record([&batch], encoder, None), &target);
        let answers = answers.await?;
        let report = match pipeline.kernel.counting {
            Counting::Off => None,
            Counting::On => Some(batch.report(self).await?.unwrap_or_default()),
        };
        Ok((answers, report))
    }
}

/// Offers `source` as the code of `kernel`, as a driver that miscompiles it would.
pub fn admit(gpu: &Gpu, kernel: Kernel, source: &str) -> Result<()> {
    block(gpu.admit(kernel, source)).map(drop)
}

/// Hard values, in layouts that show a wrong index or mask: at odd offsets, with gaps and padding,
/// in two rows, and the first across three workgroups.
struct Exam {
    recipe: Recipe,
    /// Sources and their targets, each after the one before in its buffer.
    cases: Vec<[Grid; 2]>,
    /// The sources' values, packed.
    values: Vec<u8>,
}

impl Exam {
    fn new(kernel: Kernel) -> Self {
        const ROWS: u64 = 2;
        const FEW_ITEMS: u64 = 11;
        let Recipe { from, to, coding, .. } = kernel.recipe;
        // The values, or words, that an element reads and writes.
        let elements: &[[u32; 2]] = match (kernel.shape, coding) {
            (Shape::Packed, _) => &[[PACKED_VALUES as u32; 2]],
            (_, Coding::Pack(_)) => &[[3, 1]],
            (_, Coding::Unpack(_)) => &[[1, 4], [1, 3]],
            _ => &[[4, 4], [3, 4], [3, 3], [2, 2], [1, 1]],
        };
        let place = |after: u64, format: Format, components: u32, count: u64, odd: u64| {
            let packed = Side::packed(format, components, count);
            let (unit, gap) = match kernel.shape {
                Shape::Packed => (VECTOR, 0),
                Shape::Strided => (format.size() as u64, odd * format.size() as u64),
            };
            let offset = after.next_multiple_of(2 * VECTOR) + odd * unit;
            let row = Side { offset, stride: packed.stride + gap, ..packed };
            Grid {
                row,
                rows: ROWS,
                pitch: (count * row.stride).next_multiple_of(VECTOR) + odd * VECTOR,
            }
        };

        let mut values = match coding {
            Coding::Pack(_) => probes::texels(from, 2000),
            Coding::Unpack(packing) => probes::words(packing)[..8000].to_vec(),
            _ => probes::known_hard(from, to),
        };
        let hard = (values.len() / from.size()) as u64;
        let mut cases: Vec<[Grid; 2]> = Vec::new();
        for &[reads, writes] in elements {
            let (count, ends) = match cases.last() {
                Some(last) => (FEW_ITEMS, last.map(|grid| grid.bytes().end)),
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
        let total: u64 = cases.iter().map(|[source, _]| source.values()).sum();
        values.extend(probes::scattered(from, (total - hard) as usize, 0));
        if let Coding::Unpack(packing) = coding {
            cases.iter_mut().for_each(|[source, _]| source.row.packing = Some(packing));
        }
        Self { recipe: kernel.recipe, cases, values }
    }

    /// The bytes of each element of the sources and of its target, in the order of `values`.
    fn elements(&self) -> impl Iterator<Item = [Range<usize>; 2]> {
        self.cases.iter().flat_map(|case @ [source, _]| {
            let places = (0..source.rows).flat_map(|y| (0..source.row.count).map(move |x| (x, y)));
            places.map(move |(x, y)| {
                let bytes = case.map(|grid| grid.band(y, 1).columns(x, 1).bytes());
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
        let one = self.recipe.to.pack([self.recipe.to.one()]);
        let (mut results, mut padded) = (Vec::new(), true);
        for [input, output] in self.elements() {
            let element = &mut answers[output];
            let (converted, padding) = element.split_at(self.recipe.result_bytes(input.len()));
            results.extend_from_slice(converted);
            padded &= padding.is_empty() || padding == one;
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
