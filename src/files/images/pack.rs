//! The one step between planes and a writer of packed colour: red, green and blue become words,
//! or blocks.

use super::blocks::Compressor;
use super::channels::Feed;
use super::interleave::interleave;
use super::model::{Image, Sample};
use super::plan::Plan;
use crate::files::cast::{Values, widen};
use crate::files::memory;
use crate::files::work::Work;
use crate::spec::Format::F16;
use crate::spec::{Format, Nan, Options, Overflow, Packing, Picture, Report, Result};

#[derive(Default)]
pub(super) struct Packer {
    /// Red, green and blue, where the input's own plane will not do.
    planes: [Vec<u8>; Packing::CHANNELS],
    /// For BC6H, the same as halves.
    halves: [Vec<u8>; Packing::CHANNELS],
    /// The last band, with its channels interleaved.
    pub texels: Vec<u8>,
    negatives: u64,
    compressor: Compressor,
}

/// Some rows of the input.
pub(super) struct Band<'a> {
    pub plan: &'a Plan,
    pub input: &'a Image,
    pub planes: &'a [Vec<u8>],
    pub picture: Picture,
    /// The blocks that they were decoded from.
    pub old_blocks: Option<Vec<u8>>,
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
    /// Makes words or blocks of a band.
    pub fn pack(
        &mut self,
        work: &mut Work<'_>,
        band: Band<'_>,
        packed: &mut Vec<u8>,
    ) -> Result<()> {
        let Band { plan, input, planes, picture, old_blocks } = band;
        let area = (picture.width * picture.height) as u64;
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

        let part = plan.parts[0];
        let vanished = |work: &Work<'_>| {
            let report = work.parts[part].report;
            report.underflowed + report.infinities
        };
        if plan.image.grain() == 1 {
            memory::resize(&mut self.texels, Packing::CHANNELS as u64 * bytes)?;
            interleave(&colours, from.size(), &mut self.texels);
            memory::resize(packed, area * plan.image.pixel_bytes())?;
            let before = vanished(work);
            let mut batch = [Values { part, from, source: &self.texels, target: packed }];
            work.record(work.cast().run(&mut batch)?)?;
            if vanished(work) > before {
                self.negatives += negatives(&self.texels, from);
            }
            return Ok(());
        }

        let mut batch = Vec::new();
        for (source, target) in colours.into_iter().zip(&mut self.halves) {
            memory::resize(target, area * F16.size() as u64)?;
            batch.push(Values { part, from, source, target });
        }
        work.record(work.cast().run(&mut batch)?)?;
        self.negatives += self.halves.iter().map(|halves| negatives(halves, F16)).sum::<u64>();
        memory::resize(&mut self.texels, picture.texel_bytes() as u64)?;
        // The encoder passes over the fourth.
        interleave(&[0, 1, 2, 2].map(|at| &self.halves[at][..]), F16.size(), &mut self.texels);
        memory::resize(packed, picture.block_bytes() as u64)?;
        self.compressor.compress(work, (picture.width, &self.texels), old_blocks, packed)
    }

    /// Tells what was lost. `translucent` is whether an alpha was dropped that is not 1 everywhere.
    pub fn finish(&self, work: &mut Work<'_>, packing: Packing, translucent: bool) {
        let Options { nan, overflow, .. } = work.job.options;
        let Report { nans, infinities, .. } = work.parts.iter().map(|part| part.report).sum();
        let largest = packing.largest();
        let mut changes = vec![(self.negatives, "negative", "0".to_owned(), "negatives")];
        // Where an option asks for the same, it is no news.
        if packing != Packing::Rg11b10 && nan != Nan::Zero {
            changes.push((nans, "NaN", "0".into(), "NaN"));
        }
        if packing != Packing::Rg11b10 && overflow != Overflow::Clamp {
            changes.push((
                infinities,
                "infinite",
                format!("{largest}, or 0 if negative"),
                "infinity",
            ));
        }
        for (count, kind, result, noun) in changes.into_iter().filter(|change| change.0 > 0) {
            let values = if count == 1 { "value is" } else { "values are" };
            work.warn(format!(
                "{count} {values} {kind} and became {result}, since {packing} holds no {noun}: \
                 pass --to f16 to keep them"
            ));
        }
        if translucent {
            work.warn(format!(
                "its alpha is not 1 everywhere and is dropped, since {packing} has none: \
                 pass --to f16 to keep it, or --channels R,G,B to leave it out"
            ));
        }
        work.compression = (packing == Packing::Bc6h).then(|| self.compressor.finish(work));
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
        // Most pictures have no sign bit at all, which is quick to see.
        let all = values.as_chunks::<SIZE>().0.iter().map(|value| value[SIZE - 1]);
        if all.fold(0, |any, byte| any | byte) < 0x80 {
            return 0;
        }
        values.as_chunks::<SIZE>().0.iter().filter(is_negative).count() as u64
    }
    match format.size() {
        1 => count::<1>(values, format),
        2 => count::<2>(values, format),
        4 => count::<4>(values, format),
        _ => count::<8>(values, format),
    }
}
