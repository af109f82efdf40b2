//! The one step between planes and a writer of packed colour: red, green and blue become words,
//! or blocks.

use super::blocks::Compressor;
use super::channels::Origin;
use super::model::Image;
use super::plan::Plan;
use crate::blocking::block;
use crate::converter::pack::ColourPacker;
use crate::cpu::census::census;
use crate::files::cast::widen;
use crate::files::work::Work;
use crate::files::{Job, NoticeKind, memory};
use crate::spec::Format::F16;
use crate::spec::{
    Format, Nan, Options, Overflow, Packing, Picture, Report, Result, Setting, message,
};

pub(super) struct Packer {
    packing: Packing,
    /// Red, green and blue, where the input has no such plane in their common format.
    planes: [Vec<u8>; 3],
    colours: ColourPacker,
    compressor: Compressor,
}

/// Some rows of the input.
pub(super) struct PlanesToPack<'a> {
    pub plan: &'a Plan,
    pub input: &'a Image,
    pub planes: &'a [Vec<u8>],
    pub picture: Picture,
    /// The blocks that they were decoded from.
    pub old_blocks: Option<Vec<u8>>,
}

/// A format that holds all three of the plan's channels.
pub(super) fn common_format(plan: &Plan, input: &Image) -> Format {
    let formats = plan.origins.iter().filter_map(|origin| match *origin {
        Origin::Channel(channel) => input.channels[channel].sample.format(),
        Origin::Zero | Origin::One => None,
    });
    formats.max_by_key(|format| format.size()).unwrap_or(Format::F32)
}

impl Packer {
    pub fn new(packing: Packing, job: &Job) -> Self {
        let colours = ColourPacker::new(packing, job.texture.options, job.verify);
        Self { packing, planes: Default::default(), colours, compressor: Compressor::default() }
    }

    /// The last rows that became words, with their channels interleaved.
    pub fn texels(&self) -> &[u8] {
        &self.colours.texels
    }

    /// Fills `packed` with the words or the blocks of `rows`.
    pub fn pack(
        &mut self,
        work: &mut Work<'_>,
        rows: PlanesToPack<'_>,
        packed: &mut Vec<u8>,
    ) -> Result<()> {
        let PlanesToPack { plan, input, planes, picture, old_blocks } = rows;
        let (area, from) = ((picture.width * picture.height) as u64, common_format(plan, input));
        let mut colours: [&[u8]; 3] = Default::default();
        for ((origin, own), colour) in plan.origins.iter().zip(&mut self.planes).zip(&mut colours) {
            let stored = match *origin {
                Origin::Channel(at) => {
                    input.channels[at].sample.format().map(|format| (&planes[at], format))
                }
                Origin::Zero | Origin::One => None,
            };
            if let Some((plane, _)) = stored.filter(|stored| stored.1 == from) {
                *colour = plane;
                continue;
            }
            memory::resize(own, area * from.size() as u64)?;
            match stored {
                Some((plane, format)) => widen(plane, format, own, from),
                None => own.fill(0),
            }
            *colour = own;
        }

        let in_blocks = self.packing.encoding().is_compressed();
        let mut report = if in_blocks {
            block(self.colours.round_for_blocks(work.converter, (colours, from)))
        } else {
            memory::resize(packed, area * plan.image.pixel_bytes())?;
            block(self.colours.pack_words(work.converter, (colours, from), packed))
        };
        // A channel that origins several colours, as a grey one does, holds its NaNs only once.
        let repeats = (1..3).filter(|&at| plan.origins[..at].contains(&plan.origins[at]));
        let repeated: Report = repeats.map(|at| census(colours[at], from)).sum();
        if let Ok(report) = &mut report {
            report.nans -= repeated.nans;
            report.infinities -= repeated.infinities;
        }
        work.record(vec![(plan.parts[0], report)])?;
        if in_blocks {
            memory::resize(packed, picture.block_bytes() as u64)?;
            let halves = (picture.width, &self.colours.texels[..]);
            self.compressor.compress(work, halves, old_blocks, packed)?;
        }
        Ok(())
    }

    /// Warns of what was lost. `translucent` is whether an alpha was dropped that is not 1 everywhere.
    pub fn finish(&self, work: &mut Work<'_>, translucent: bool) {
        let Options { nan, overflow, .. } = work.job.texture.options;
        let Report { nans, infinities, .. } = work.parts.iter().map(|part| part.report).sum();
        let (packing, keep_them) = (self.packing, Setting::To.with(F16));
        let mut changes = vec![(self.colours.negatives, "negative", "0".to_owned(), "negatives")];
        // An option that asks for the same change needs no warning.
        if !packing.encoding().has_infinity() && nan != Nan::Zero {
            changes.push((nans, "NaN", "0".into(), "NaN"));
        }
        if !packing.encoding().has_infinity() && overflow != Overflow::Clamp {
            let result = format!("{}, or 0 if negative", packing.largest());
            changes.push((infinities, "infinite", result, "infinity"));
        }
        for (count, kind, result, noun) in changes.into_iter().filter(|change| change.0 > 0) {
            let values = if count == 1 { "value is" } else { "values are" };
            let warning = message!(
                "{count} {values} {kind} and became {result}, since {packing} holds no {noun}: pass ",
                keep_them.clone(),
                " to keep them"
            );
            work.notices.warn(NoticeKind::ValuesChanged, warning);
        }
        if translucent {
            let warning = message!(
                "its alpha is not 1 everywhere and is dropped, since {packing} has none: pass ",
                keep_them,
                " to keep it, or ",
                Setting::Channels.with("R,G,B"),
                " to leave it out"
            );
            work.notices.warn(NoticeKind::LeftOut, warning);
        }
        work.compression = packing.encoding().is_compressed().then(|| self.compressor.finish(work));
    }
}
