//! Gathers what each part of the output held and lost, for the reports and for the judge of harm.

use super::OutputImage;
use crate::cpu::survey::survey;
use crate::spec::harm::{Role, Rounded, Survey};
use crate::spec::{Encoding, Format, Report};
use crate::texture::{Context, Image};

/// A channel of the source, or all those that are packed together.
pub(super) struct PartTally {
    channels: Vec<usize>,
    pub rounded: Rounded,
}

impl PartTally {
    /// The parts of `output`: one if it is packed, and otherwise one for each channel of `input`.
    pub fn list(context: &Context<'_>, input: &Image, output: &OutputImage) -> Vec<Self> {
        let part = |name: &str, channels: Vec<usize>, to: Option<Encoding>| {
            let from = input.channels[channels[0]].sample.format();
            let is_colour = channels.iter().all(|&channel| output.is_colour[channel]);
            // Alpha needs no survey, and neither does a format that holds every value of the
            // source.
            let is_alpha = is_colour && channels[..] == *output.alpha.as_slice();
            let holds_all =
                |to: Format| from.is_some_and(|from| from == to || from.bits() < to.bits());
            let needs_survey = !is_alpha
                && !context.is_raw
                && to.is_some_and(|to| !to.format().is_some_and(holds_all));
            let rounded = Rounded {
                name: input.name_of(name),
                role: if is_colour { Role::Colour } else { Role::Data },
                from,
                to: to.unwrap_or(context.to),
                report: Report::default(),
                survey: needs_survey.then(Survey::default),
            };
            Self { channels, rounded }
        };
        if context.to.packing().is_some() {
            return vec![part(
                &output.packed_name(input),
                output.used_channels(),
                Some(context.to),
            )];
        }
        let channels = input.channels.iter().zip(&output.formats).enumerate();
        channels
            .map(|(at, (channel, to))| part(&channel.name, vec![at], to.map(Encoding::from)))
            .collect()
    }

    /// Takes in some rows of level 0, as `planes` of `input`, before they are rounded.
    pub fn survey(&mut self, context: &Context<'_>, input: &Image, planes: &[Vec<u8>]) {
        let Rounded { survey: Some(total), to, .. } = &mut self.rounded else { return };
        for &channel in &self.channels {
            let Some(format) = input.channels[channel].sample.format() else { continue };
            *total += survey(
                &planes[channel],
                format,
                to.largest(),
                input.meaning.no_data,
                context.budget.threads,
            );
        }
    }

    /// Adds the report of rounding some rows of a `level`.
    pub fn add(&mut self, report: Report, level: usize) {
        self.rounded.report += report;
        if let Some(survey) = self.rounded.survey.as_mut().filter(|_| level == 0) {
            survey.is_inexact |= report.inexact > 0;
        }
    }

    /// Completes the report, leaving out the `padding`. If means were taken, the NaNs and
    /// infinities of the input's `census` replace those of the means.
    pub fn finish(self, padding: u64, census: &[Report]) -> Rounded {
        let mut report = self.rounded.report;
        if report.values > 0 && !census.is_empty() {
            report = report.with_input(self.channels.iter().map(|&channel| census[channel]).sum());
        }
        report.values = report.values.saturating_sub(padding);
        Rounded { report, ..self.rounded }
    }
}
