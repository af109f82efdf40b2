//! Conversions whose results are compared with the reference's.

use super::{Converter, DeviceInfo};
use crate::cpu::check::Check;
use crate::spec::{Counting, Error, ErrorKind, Recipe, Report, Result, Span};

impl Converter {
    /// Converts `spans`, verifies them if asked to, and gives the sum of their reports.
    pub(crate) async fn convert_spans(
        &self,
        recipe: &Recipe,
        spans: &mut [Span<'_>],
        verify: bool,
    ) -> Result<Report> {
        self.spans(recipe, spans, Counting::On).await?;
        spans.iter().filter(|_| verify).try_for_each(|span| self.verify_span(recipe, span))?;
        Ok(spans.iter().map(|span| span.report).sum())
    }

    /// Compares the results and the report of a span that has been converted.
    pub(crate) fn verify_span(&self, recipe: &Recipe, span: &Span<'_>) -> Result<()> {
        let mut check = Check::new("file", recipe);
        check.compare(span.source, &[span.target], Some(span.report), self.thread_limit());
        let is_encoder = matches!(recipe, Recipe::Bc6h { .. });
        must_match(check.failure(), || {
            if is_encoder { self.encoder_info() } else { self.device_info() }
        })
    }
}

/// Fails with `ErrorKind::Mismatch` if there is a `difference` between `device` and the reference.
pub(super) fn must_match(
    difference: Option<String>,
    device: impl FnOnce() -> DeviceInfo,
) -> Result<()> {
    let Some(difference) = difference else { return Ok(()) };
    let message = format!("{} differs from the reference: {difference}", device());
    Err(Error::new(ErrorKind::Mismatch, message))
}
