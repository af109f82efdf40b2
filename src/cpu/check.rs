//! Compares results with the reference's, and says in hex where they differ.

use std::fmt;

use super::lighting::Texel;
use super::{filter, reference};
use crate::parallel;
use crate::spec::filter::Filtering;
use crate::spec::{Encoding, Format, Options, Recipe, Report};

/// The most differences that a check describes.
const SHOWN: usize = 8;

/// The bytes of input that one thread checks at a time.
const BYTES_PER_TASK: usize = 1 << 18;

/// The outcome of comparing a device with the reference. `Display` gives a line for it, and one
/// in hex for each of the first differences.
#[derive(Clone, Debug)]
pub struct Check {
    name: &'static str,
    recipe: Recipe,
    /// The source and target encodings that `Display` shows.
    sides: [Encoding; 2],
    values: u64,
    mismatches: u64,
    first: Vec<String>,
}

impl Check {
    /// Whether everything agreed.
    pub fn passed(&self) -> bool {
        self.mismatches == 0
    }

    /// The values compared.
    pub fn values(&self) -> u64 {
        self.values
    }

    /// The results and reports that differed.
    pub fn mismatches(&self) -> u64 {
        self.mismatches
    }

    pub(crate) fn new(name: &'static str, recipe: &Recipe) -> Self {
        Self {
            name,
            recipe: *recipe,
            sides: recipe.sides(),
            values: 0,
            mismatches: 0,
            first: Vec::new(),
        }
    }

    /// The first difference, on one line.
    pub(crate) fn failure(&self) -> Option<String> {
        self.first.first().map(|first| format!("{}: {first}", self.recipe))
    }

    /// Compares each of `attempts`, which are results of converting `input`, with the reference's.
    /// If there is a `report`, compares that too.
    pub(crate) fn compare(
        &mut self,
        input: &[u8],
        attempts: &[&[u8]],
        report: Option<Report>,
        threads: usize,
    ) {
        let [from, to] = self.recipe.sizes();
        let items = BYTES_PER_TASK.div_ceil(from);
        let tasks = input.chunks(items * from).enumerate();
        let checked = parallel::map(threads, tasks, |(index, input)| {
            let mut expected = vec![0; self.recipe.result_bytes(input.len())];
            let report = reference::convert_all(input, &mut expected, &self.recipe);
            let mut check = Self::new(self.name, &self.recipe);
            let mut results =
                attempts.iter().map(|all| &all[index * items * to..][..expected.len()]);
            if let Some(wrong) = results.find(|actual| **actual != expected) {
                check.list_differences(input, &expected, wrong);
            }
            (check, report)
        });
        let mut expected = Report::default();
        for (check, report) in checked {
            self.mismatches += check.mismatches;
            self.first.extend(check.first.into_iter().take(SHOWN - self.first.len()));
            expected += report;
        }
        self.values += expected.values;
        if let Some(actual) = report.filter(|actual| *actual != expected) {
            self.differs(|| format!("expected {expected:?}, got {actual:?}"));
        }
    }

    /// A check of the filter, whose source has this format.
    pub(crate) fn of_filter(name: &'static str, source: Format) -> Self {
        Self::new(name, &Recipe::new(source, Format::F64, &Options::default()))
    }

    /// Compares the bytes of some means with those that the filter's plain twin finds.
    pub(crate) fn compare_means(&mut self, job: &Filtering<'_>, source: &[u8], means: &[u8]) {
        let mut expected = vec![0.0; job.mean_count()];
        filter::plain(job, source, &mut expected);
        self.values += expected.len() as u64;
        for (index, (expected, actual)) in expected.iter().zip(means.as_chunks().0).enumerate() {
            let (expected, actual) = (expected.to_bits(), u64::from_le_bytes(*actual));
            if expected != actual {
                let (from, to) = (job.pass.from, job.pass.to);
                self.differs(|| {
                    format!("filter {from:?} to {to:?}, mean {index}: expected {expected:016x}, got {actual:016x}")
                });
            }
        }
    }

    /// A check of prefiltered lighting.
    pub(crate) fn of_lighting(name: &'static str) -> Self {
        Self::new(name, &Recipe::new(Format::F32, Format::F32, &Options::default()))
    }

    /// Compares prefiltered texels, from the one at `first` on, with the twin's.
    pub(crate) fn compare_texels(&mut self, first: usize, expected: &[Texel], actual: &[Texel]) {
        self.values += expected.as_flattened().len() as u64;
        let pairs = (first..).zip(expected.iter().zip(actual));
        for (index, (expected, actual)) in pairs.filter(|(_, pair)| pair.0 != pair.1) {
            self.differs(|| {
                format!("lighting, texel {index}: expected {expected:08x?}, got {actual:08x?}")
            });
        }
    }

    /// A check of scaled floats, which are compared a matrix at a time.
    pub(crate) fn of_scaled(name: &'static str, sides: [Encoding; 2]) -> Self {
        Self {
            sides,
            ..Self::new(name, &Recipe::new(Format::F64, Format::F64, &Options::default()))
        }
    }

    /// Counts a matrix of this many `values`, and the first difference in it if there is one.
    pub(crate) fn add_matrix(&mut self, values: usize, difference: Option<String>) {
        self.values += values as u64;
        if let Some(difference) = difference {
            self.differs(|| difference);
        }
    }

    fn list_differences(&mut self, input: &[u8], expected: &[u8], actual: &[u8]) {
        let ([from, to], [read, written]) = (self.recipe.sides(), self.recipe.sizes());
        // An item of BC6H is a whole row of blocks, so show each block by itself.
        let step = if to == Encoding::Bc6h { to.block().bytes } else { written };
        let results = expected.chunks_exact(step).zip(actual.chunks_exact(step)).enumerate();
        for (index, (expected, actual)) in
            results.filter(|(_, (expected, actual))| expected != actual)
        {
            self.differs(|| {
                let (expected, actual) = (to.hex(expected), to.hex(actual));
                if to == Encoding::Bc6h {
                    return format!("expected the block {expected}, got {actual}");
                }
                let input = from.hex(&input[index * read..][..read]);
                format!("input {input}: expected {expected}, got {actual}")
            });
        }
    }

    fn differs(&mut self, describe: impl FnOnce() -> String) {
        self.mismatches += 1;
        if self.first.len() < SHOWN {
            self.first.push(describe());
        }
    }
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, sides: [from, to], values, mismatches, first, .. } = self;
        let verdict = if self.passed() { "ok" } else { "FAILED" };
        write!(
            f,
            "{verdict:<6} {from:>7} -> {to:<7} {name}: {values} values, {mismatches} mismatches"
        )?;
        first.iter().try_for_each(|difference| write!(f, "\n         {difference}"))
    }
}
