//! Owns the state of one conversion, and makes its [`Outcome`].
//!
//! Only the functions that direct a conversion take the whole [`Work`]. A reader, a writer or a
//! helper takes the fields that it needs.

use super::cast::{Cast, Verdicts};
use super::memory::Budget;
use super::names::Keep;
use super::notice::Notices;
use super::progress::Progress;
use super::watch::Watch;
use super::{Compression, Container, Job, Notice, NoticeKind, Outcome, Part, Step, TextureShape};
use crate::converter::Converter;
use crate::spec::{Encoding, Format, Result, Setting, SquaredError, message};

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
    pub kept_wide: Vec<String>,
    pub steps: Vec<Step>,
    /// Of all the weights that have been quantised.
    pub squared_error: SquaredError,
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
            kept_wide: Vec::new(),
            steps: Vec::new(),
            squared_error: SquaredError::default(),
            compression: None,
            texture: None,
            clamped: None,
            used_from: false,
        }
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

    /// The outcome for an input of this file format.
    pub fn finish(mut self, input: Container) -> Result<Outcome> {
        self.progress.check_cancelled()?;
        self.watch.check()?;
        self.warn_of_ignored_settings(input);
        let is_float = |part: &Part| part.converted || part.dtype.parse::<Format>().is_ok();
        if self.job.keep.is_empty() && !self.parts.iter().any(is_float) {
            let warning = "holds no f16, bf16, f32 or f64 values to convert";
            self.notices.warn(NoticeKind::NotConverted, warning);
        }
        let device = self.converter.device_info();
        let fallback = |why| Notice::new(NoticeKind::DeviceFallback, why);
        Ok(Outcome {
            container: input,
            faces_ordered_by_name: false,
            to: self.job.quantize.map_or(self.job.texture.encoding_or(self.to), Encoding::Scaled),
            steps: self.steps,
            compression: self.compression,
            texture: self.texture,
            clamped: self.clamped,
            report: self.parts.iter().map(|part| part.report).sum(),
            parts: self.parts,
            kept_wide: self.kept_wide,
            relative_error: self.job.quantize.map(|_| self.squared_error.relative()),
            notices: device.fallbacks.iter().map(fallback).chain(self.notices.0).collect(),
            device,
        })
    }

    fn warn_of_ignored_settings(&mut self, input: Container) {
        self.keep.warn_of_unmatched(&self.parts, &mut self.notices);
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
