//! One file's conversion in progress: what was asked, and the record of what happened.

use globset::{Glob, GlobMatcher};

use super::cast::{Cast, Verdicts};
use super::memory::Budget;
use super::{Compression, Container, Job, Outcome, Part};
use crate::converter::Converter;
use crate::spec::{Error, Format, Result};

/// A name, or a glob. A name that is not a valid glob still matches itself.
pub(super) struct Pattern<'a> {
    text: &'a str,
    glob: Option<GlobMatcher>,
}

impl<'a> Pattern<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, glob: Glob::new(text).ok().map(|glob| glob.compile_matcher()) }
    }

    pub fn matches(&self, name: &str) -> bool {
        name == self.text || self.glob.as_ref().is_some_and(|glob| glob.is_match(name))
    }

    /// The warning for a `--keep` that matches none of `parts`, with those that it comes near.
    fn matches_nothing(&self, parts: &[Part]) -> String {
        let (text, wanted) = (self.text, self.text.trim_matches('*').to_lowercase());
        let near = |fits: &dyn Fn(&str) -> bool| {
            let names = parts.iter().map(|part| part.name.as_str());
            Some(listed(names.filter(|name| fits(&name.to_lowercase()))))
                .filter(|names| !names.is_empty())
        };
        let by_word = near(&|name| name.split(['.', '/']).any(|word| word == wanted));
        match by_word.or_else(|| near(&|name| name.contains(&wanted))) {
            Some(names) => format!(
                "--keep {text} matches nothing: it takes a whole name or a glob, and there is {names}"
            ),
            None => format!("--keep {text} matches nothing"),
        }
    }
}

pub(super) struct Work<'a> {
    pub job: &'a Job,
    pub to: Format,
    pub budget: Budget,
    pub parts: Vec<Part>,
    /// The bytes of input values, if that is known.
    pub total: Option<u64>,
    /// Whether `--from` has given an array of bare bytes its format.
    pub used_from: bool,
    pub compression: Option<Compression>,
    converter: &'a Converter,
    /// Each `--keep`, and whether it has matched.
    keep: Vec<(Pattern<'a>, bool)>,
    warnings: Vec<String>,
    done: u64,
    progress: &'a mut dyn FnMut(u64, Option<u64>),
}

impl<'a> Work<'a> {
    pub fn new(
        job: &'a Job,
        converter: &'a Converter,
        to: Format,
        progress: &'a mut dyn FnMut(u64, Option<u64>),
    ) -> Self {
        Self {
            job,
            to,
            budget: Budget::new(job.max_memory),
            parts: Vec::new(),
            total: None,
            used_from: false,
            compression: None,
            converter,
            keep: job.keep.iter().map(|text| (Pattern::new(text), false)).collect(),
            warnings: Vec::new(),
            done: 0,
            progress,
        }
    }

    pub fn threads(&self) -> usize {
        self.converter.thread_limit()
    }

    pub fn on_gpu(&self) -> bool {
        self.cast().on_gpu()
    }

    /// The bytes of input worth gathering for one call: what stays in the cache for the CPU, and
    /// enough to fill its ring for a GPU.
    pub fn batch_bytes(&self) -> usize {
        if self.on_gpu() { 8 << 20 } else { 2 << 20 }
    }

    /// Whether something that goes by any of these names is to stay as it is.
    pub fn keeps(&mut self, names: &[&str]) -> bool {
        let mut kept = false;
        for (pattern, matched) in &mut self.keep {
            let matches = names.iter().any(|name| pattern.matches(name));
            *matched |= matches;
            kept |= matches;
        }
        kept
    }

    pub fn warn(&mut self, warning: impl Into<String>) {
        let warning = warning.into();
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Adds to the bytes that progress counts up to.
    pub fn expect(&mut self, bytes: u64) {
        self.total = Some(self.total.unwrap_or(0).saturating_add(bytes));
    }

    pub fn advance(&mut self, bytes: u64) {
        self.done += bytes;
        (self.progress)(self.done, self.total);
    }

    pub fn cast(&self) -> Cast<'a> {
        Cast { job: self.job, converter: self.converter, to: self.to }
    }

    /// Adds to the parts' reports, or says which part failed its check.
    pub fn record(&mut self, verdicts: Verdicts) -> Result<()> {
        for (part, verdict) in verdicts {
            let part = &mut self.parts[part];
            part.report += verdict.map_err(|error| error.within(&part.name))?;
        }
        Ok(())
    }

    pub fn finish(mut self, container: Container) -> Outcome {
        let idle = self.keep.iter().filter(|(_, matched)| !matched);
        self.warnings.extend(idle.map(|(pattern, _)| pattern.matches_nothing(&self.parts)));
        let is_float = |part: &Part| part.converted || part.dtype.parse::<Format>().is_ok();
        if self.keep.is_empty() && !self.parts.iter().any(is_float) {
            self.warnings.push("holds no f16, bf16, f32 or f64 values to convert".into());
        }
        if self.job.from.is_some() && container != Container::Raw && !self.used_from {
            self.warn(format!("--from is for raw input alone, and is ignored: this .{container} file has types of its own"));
        }
        if self.job.shape.is_some() && container != Container::Raw {
            self.warn(format!(
                "--shape is for raw input alone, and is ignored: this .{container} file has its own"
            ));
        }
        if self.job.dequantize && container != Container::Safetensors {
            self.warn("--dequantize is for safetensors alone, and is ignored");
        }
        Outcome {
            container,
            to: self.to,
            packing: self.job.packing,
            compression: self.compression,
            device: self.converter.device_info(),
            report: self.parts.iter().map(|part| part.report).sum(),
            parts: self.parts,
            warnings: self.warnings,
        }
    }
}

/// The first few of some names, for a message.
pub fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    const SHOWN: usize = 8;
    let names: Vec<&str> = names.into_iter().collect();
    let shown = names[..names.len().min(SHOWN)].join(", ");
    match names.len().saturating_sub(SHOWN) {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// The index of what `--part` names.
pub(super) fn find_part(wanted: &str, names: &[&str]) -> Result<usize> {
    let by_index = || wanted.parse().ok().filter(|&index| index < names.len());
    names.iter().position(|&name| name == wanted).or_else(by_index).ok_or_else(|| {
        let (count, names) = (names.len(), listed(names.iter().copied()));
        Error::usage(format!("has no part `{wanted}`; it has {count}: {names}"))
    })
}
