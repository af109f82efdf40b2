//! Hands a file's values to the converter, and verifies the results if the job asks for that.

use crate::blocking::block;
use crate::converter::Converter;
use crate::files::Job;
use crate::files::work::Work;
use crate::spec::{Counting, Format, Recipe, Report, Result, ScaledLayout, Span};

/// The conversion that a job asks for. It holds nothing mutable, so any thread may use it.
#[derive(Clone, Copy)]
pub(super) struct ValueConverter<'a> {
    job: &'a Job,
    converter: &'a Converter,
    pub to: Format,
}

impl<'a> ValueConverter<'a> {
    pub fn new(work: &Work<'a>, to: Format) -> Self {
        Self { job: work.job, converter: work.converter, to }
    }

    /// Converts `spans`, and returns each one's report, or the error that verifying it found.
    pub fn convert(self, from: Format, spans: &mut [Span<'_>]) -> Result<Vec<Result<Report>>> {
        let recipe = Recipe::new(from, self.to, &self.job.texture.options);
        block(self.converter.spans(&recipe, spans, Counting::On))?;
        let report = |span: &Span<'_>| match self.job.verify {
            true => self.converter.verify_span(&recipe, span).map(|()| span.report),
            false => Ok(span.report),
        };
        Ok(spans.iter().map(report).collect())
    }

    /// Dequantises one matrix.
    pub fn dequantize(
        self,
        layout: &ScaledLayout,
        codes: &[u8],
        scales: &[u8],
        target: &mut [u8],
    ) -> Result<Report> {
        let (Self { job, converter, to }, options) = (self, &self.job.texture.options);
        let report = block(converter.dequantize_bytes(codes, scales, target, to, layout, options))?;
        if job.verify {
            converter.verify_dequantized(codes, scales, target, to, layout, options, report)?;
        }
        Ok(report)
    }
}
