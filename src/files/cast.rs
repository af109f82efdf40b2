//! Hands a file's values to the converter, and verifies the results if the job asks for that.

use super::Job;
use crate::blocking::block;
pub(super) use crate::converter::widen;
use crate::converter::{Converter, Device};
use crate::spec::{Counting, Format, Recipe, Report, Result, Span};

/// Contiguous values of one part, and room for their results.
pub(super) struct Values<'a> {
    pub part: usize,
    pub from: Format,
    pub source: &'a [u8],
    pub target: &'a mut [u8],
}

/// For each of some [`Values`], the part, and its report or what verifying it found.
pub(super) type Verdicts = Vec<(usize, Result<Report>)>;

/// The conversion that a job asks for. It holds nothing mutable, so any thread may use it.
#[derive(Clone, Copy)]
pub(super) struct Cast<'a> {
    pub job: &'a Job,
    pub converter: &'a Converter,
    pub to: Format,
}

impl Cast<'_> {
    pub fn on_gpu(&self) -> bool {
        self.converter.device_info().kind == Device::Gpu
    }

    pub fn batch_bytes(&self) -> usize {
        self.converter.batch_bytes()
    }

    /// Converts a batch, in one call for each input format.
    pub fn run(&self, batch: &mut [Values<'_>]) -> Result<Verdicts> {
        let mut verdicts = Vec::new();
        for &from in Format::ALL {
            let recipe = Recipe::new(from, self.to, &self.job.texture.options);
            let of_format = batch.iter_mut().filter(|values| values.from == from);
            let (parts, mut spans): (Vec<usize>, Vec<Span<'_>>) = of_format
                .map(|values| (values.part, Span::new(values.source, values.target)))
                .unzip();
            if !spans.is_empty() {
                verdicts.extend(parts.into_iter().zip(self.spans(&recipe, &mut spans)?));
            }
        }
        Ok(verdicts)
    }

    /// Converts `spans`, and gives each one's report or what verifying it found.
    pub fn spans(&self, recipe: &Recipe, spans: &mut [Span<'_>]) -> Result<Vec<Result<Report>>> {
        block(self.converter.spans(recipe, spans, Counting::On))?;
        let verdict = |span: &Span<'_>| match self.job.verify {
            true => self.converter.verify_span(recipe, span).map(|()| span.report),
            false => Ok(span.report),
        };
        Ok(spans.iter().map(verdict).collect())
    }
}
