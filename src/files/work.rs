//! Owns the state of one conversion, and makes its [`Outcome`].
//!
//! Only the functions that direct a conversion take the whole [`Work`]. A reader, a writer or a
//! helper takes the fields that it needs.

use super::memory::Budget;
use super::names::{Keep, matches_nothing};
use super::notice::Notices;
use super::progress::Progress;
use super::watch::Watch;
use super::{Compression, Container, Job, Notice, NoticeKind, Outcome, Part, Step, TextureShape};
use crate::converter::Converter;
use crate::spec::harm::{Holder, HolderKind, Role, Rounded, Verdict, Widths, judge};
use crate::spec::{Encoding, Error, Format, Report, Result, Setting, SquaredError, message};

/// Each entry is the index of a part, with a report on some of its values, or with the error that
/// verifying them found.
pub(super) type PartReports = Vec<(usize, Result<Report>)>;

pub(super) struct Work<'a> {
    pub job: &'a Job,
    pub converter: &'a Converter,
    pub to: Format,
    pub keep: Keep<'a>,
    /// Every input file goes in here before it is opened.
    pub watch: &'a mut Watch,
    pub budget: Budget,
    pub progress: Progress<'a>,
    pub notices: Notices,
    pub parts: Vec<Part>,
    /// The parts again, in the form that the judge of harm needs, if they are a picture's.
    pub rounded: Vec<Rounded>,
    /// The wider formats that earlier attempts found to be needed.
    pub widths: Widths,
    pub kept_wide: Vec<String>,
    pub steps: Vec<Step>,
    /// The error of all the weights that have been quantised.
    pub squared_error: SquaredError,
    pub quantized_share: Option<f64>,
    pub compression: Option<Compression>,
    pub texture: Option<TextureShape>,
    pub clamped: Option<u64>,
    /// Whether the job's `from` has given an array of bare bytes its format.
    pub used_from: bool,
}

impl<'a> Work<'a> {
    pub fn new(
        job: &'a Job,
        converter: &'a Converter,
        to: Format,
        watch: &'a mut Watch,
        on_progress: &'a mut (dyn FnMut(u64, Option<u64>) + Send),
    ) -> Self {
        Self {
            job,
            converter,
            to,
            watch,
            keep: Keep::new(&job.keep),
            budget: Budget::new(job.max_memory, converter.thread_limit()),
            progress: Progress::new(on_progress, job.cancelled.as_deref()),
            notices: Notices::default(),
            parts: Vec::new(),
            rounded: Vec::new(),
            widths: Widths::default(),
            kept_wide: Vec::new(),
            steps: Vec::new(),
            squared_error: SquaredError::default(),
            quantized_share: None,
            compression: None,
            texture: None,
            clamped: None,
            used_from: false,
        }
    }

    /// Adds to the parts' reports, or says which part failed its check.
    pub fn record(&mut self, reports: PartReports) -> Result<()> {
        for (part, report) in reports {
            let part = &mut self.parts[part];
            part.report += report.map_err(|error| error.within(&part.name))?;
        }
        Ok(())
    }

    /// Refuses a `keep` that has matched nothing, since the typo would round what it was meant to
    /// protect. `names` are those that it could have matched.
    pub fn check_keep<'n>(&self, names: impl Iterator<Item = &'n str> + Clone) -> Result<()> {
        match self.keep.unmatched().next().filter(|_| !self.job.is_one_of_many) {
            Some(pattern) => Err(Error::usage(matches_nothing(pattern, names))),
            None => Ok(()),
        }
    }

    /// Calls `attempt` until a result has ruined no values. Arrays have this `role`, and go into
    /// `holder`.
    pub fn until_unharmed<T>(
        &mut self,
        (holder, role): (Holder, Role),
        mut attempt: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let earlier_notices = self.notices.clone();
        loop {
            let made = attempt(self)?;
            let names = self.parts.iter().map(|part| part.name.as_str());
            if holder.kind == HolderKind::Inspection {
                for pattern in self.keep.unmatched() {
                    self.notices
                        .warn(NoticeKind::IgnoredSetting, matches_nothing(pattern, names.clone()));
                }
            } else {
                self.check_keep(names)?;
            }
            // A loss that the job forbids is no cause to start again: it ends the job.
            let report = self.parts.iter().map(|part| part.report).sum();
            let is_forbidden = self.job.fail_on.iter().any(|loss| loss.count(&report) > 0);
            let (parts, mut wanted) = (self.take_rounded(role), self.job.texture);
            wanted.convert_all |= is_forbidden;
            if judge(&parts, holder, &wanted, &mut self.widths, &mut self.notices)? == Verdict::Done
            {
                let names = self.parts.iter().map(|part| &part.name);
                self.kept_wide
                    .extend(names.filter(|&name| self.widths.parts.contains_key(name)).cloned());
                return Ok(made);
            }
            self.to = self.widths.all.unwrap_or(self.to);
            self.budget = Budget::new(self.job.max_memory, self.budget.threads);
            self.progress.start_again();
            self.notices = earlier_notices.clone();
            (self.parts, self.kept_wide, self.squared_error) = Default::default();
        }
    }

    /// The format that the part of this name is converted to.
    pub fn format_of(&self, name: &str) -> Format {
        self.widths.all.or(self.widths.parts.get(name).copied()).unwrap_or(self.to)
    }

    /// The channels of a picture, or else the arrays that have lost anything.
    fn take_rounded(&mut self, role: Role) -> Vec<Rounded> {
        if !self.rounded.is_empty() {
            return std::mem::take(&mut self.rounded);
        }
        // Codes that saturate are a part of quantising, which its relative error covers.
        let lossy = self
            .parts
            .iter()
            .filter(|part| part.report.inexact > 0 && part.relative_error.is_none());
        let rounded = |Part { name, dtype, report, .. }: &Part| Rounded {
            name: name.clone(),
            role,
            from: dtype.parse().ok(),
            to: self.format_of(name).into(),
            report: *report,
            survey: None,
        };
        lossy.map(rounded).collect()
    }

    /// The outcome for an input of this file format.
    pub fn finish(mut self, input: Container) -> Result<Outcome> {
        self.progress.check_cancelled()?;
        self.watch.check()?;
        self.warn_of_ignored_settings(input);
        let is_float = |part: &Part| part.converted || part.dtype.parse::<Format>().is_ok();
        if self.job.keep.is_empty() && !self.job.reads && !self.parts.iter().any(is_float) {
            let warning = "holds no f16, bf16, f32 or f64 values to convert";
            self.notices.warn(NoticeKind::NotConverted, warning);
        }
        self.notices.0.sort_by_key(|notice| notice.kind() == NoticeKind::Overflow);
        let device = self.converter.device_info();
        let fallback = |why| Notice::new(NoticeKind::DeviceFallback, why);
        Ok(Outcome {
            container: input,
            faces_ordered_by_name: false,
            remarks: self.notices.take_remarks(),
            to: self.job.quantize.map_or(self.job.texture.encoding_or(self.to), Encoding::Scaled),
            steps: self.steps,
            compression: self.compression,
            texture: self.texture,
            clamped: self.clamped,
            report: self.parts.iter().map(|part| part.report).sum(),
            parts: self.parts,
            kept_wide: self.kept_wide,
            unmatched_keeps: self.keep.unmatched().map(String::from).collect(),
            relative_error: self.job.quantize.map(|_| self.squared_error.relative()),
            quantized_share: self.quantized_share,
            notices: device.fallbacks.iter().map(fallback).chain(self.notices.0).collect(),
            device,
        })
    }

    fn warn_of_ignored_settings(&mut self, input: Container) {
        let mut warn = |warning| self.notices.warn(NoticeKind::IgnoredSetting, warning);
        let not_raw = format!(" is for raw input alone, and is ignored: this .{input} file has");
        if self.job.from.is_some() && input != Container::Raw && !self.used_from {
            warn(message!(Setting::From, "{not_raw} types of its own"));
        }
        if self.job.shape.is_some() && input != Container::Raw {
            warn(message!(Setting::Shape, "{not_raw} its own"));
        }
        if self.job.dequantize && input != Container::Safetensors {
            warn(message!(Setting::Dequantize, " is for safetensors alone, and is ignored"));
        }
    }
}
