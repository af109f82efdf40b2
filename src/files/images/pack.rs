//! The one step between planes and a writer of packed colour: red, green and blue become words.

use super::channels::Feed;
use super::interleave::interleave;
use super::model::{Image, Sample};
use super::plan::Plan;
use crate::files::cast::{Values, widen};
use crate::files::memory;
use crate::files::work::Work;
use crate::spec::{Format, Packing, Result};

#[derive(Default)]
pub(super) struct Packer {
    /// Red, green and blue, where the input's own plane will not do.
    planes: [Vec<u8>; Packing::CHANNELS],
    /// The last band, with its channels interleaved.
    pub texels: Vec<u8>,
    negatives: u64,
}

/// A format that holds all three of the plan's channels.
pub(super) fn common_format(plan: &Plan, input: &Image) -> Format {
    let formats = plan.feeds.iter().filter_map(|feed| match *feed {
        Feed::Channel(channel) => Some(input.channels[channel].sample.format()),
        _ => None,
    });
    formats.max_by_key(|format| format.size()).unwrap_or(Format::F32)
}

impl Packer {
    /// Makes `words` of `area` pixels of the input's `planes`.
    pub fn pack(
        &mut self,
        work: &mut Work<'_>,
        (plan, input): (&Plan, &Image),
        (planes, area): (&[Vec<u8>], u64),
        words: &mut Vec<u8>,
    ) -> Result<()> {
        let from = common_format(plan, input);
        let bytes = area * from.size() as u64;
        let mut colours: Vec<&[u8]> = Vec::new();
        for (feed, own) in plan.feeds.iter().zip(&mut self.planes) {
            let stored = match *feed {
                Feed::Channel(at) => Some((&planes[at], input.channels[at].sample)),
                _ => None,
            };
            if let Some((plane, _)) = stored.filter(|stored| stored.1 == Sample::Float(from)) {
                colours.push(plane);
                continue;
            }
            memory::resize(own, bytes)?;
            match stored {
                Some((plane, sample)) => widen(plane, sample.format(), own, from),
                None => own.fill(0),
            }
            colours.push(own);
        }
        memory::resize(&mut self.texels, Packing::CHANNELS as u64 * bytes)?;
        interleave(&colours, from.size(), &mut self.texels);

        memory::resize(words, area * plan.image.pixel_bytes())?;
        let part = plan.parts[0];
        let vanished = |work: &Work<'_>| {
            let report = work.parts[part].report;
            report.underflowed + report.infinities
        };
        let before = vanished(work);
        let mut batch = [Values { part, from, source: &self.texels, target: words }];
        work.record(work.cast().run(&mut batch)?)?;
        if vanished(work) > before {
            self.negatives += negatives(&self.texels, from);
        }
        Ok(())
    }

    /// `translucent` is whether an alpha was dropped that is not 1 everywhere.
    pub fn warn(&self, work: &mut Work<'_>, packing: Packing, translucent: bool) {
        if self.negatives > 0 {
            let values = if self.negatives == 1 { "value is" } else { "values are" };
            work.warn(format!(
                "{} {values} negative and became 0, since {packing} holds no negatives: pass --to f16 to keep them",
                self.negatives
            ));
        }
        if translucent {
            work.warn(format!(
                "its alpha is not 1 everywhere and is dropped, since {packing} has none: \
                 pass --to f16 to keep it, or --channels R,G,B to leave it out"
            ));
        }
    }
}

fn negatives(values: &[u8], format: Format) -> u64 {
    fn count<const SIZE: usize>(values: &[u8], format: Format) -> u64 {
        let below_zero = format.sign_bit() + 1..format.sign_bit() + format.first_nan();
        let is_negative = |value: &&[u8; SIZE]| {
            let mut word = [0; 8];
            word[..SIZE].copy_from_slice(*value);
            below_zero.contains(&u64::from_le_bytes(word))
        };
        values.as_chunks::<SIZE>().0.iter().filter(is_negative).count() as u64
    }
    match format.size() {
        1 => count::<1>(values, format),
        2 => count::<2>(values, format),
        4 => count::<4>(values, format),
        _ => count::<8>(values, format),
    }
}
