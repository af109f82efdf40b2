//! Makes words of packed colour, or blocks of BC6H, from planes of red, green and blue.

use super::bc6h::{Compression, Compressor};
use super::{Origin, OutputImage};
use crate::converter::widen;
use crate::cpu;
use crate::cpu::census::{census, negatives};
use crate::spec::Format::F16;
use crate::spec::notice::NoticeKind;
use crate::spec::{
    Bc6hGrid, Counting, Encoding, Format, Nan, Options, Overflow, Packing, Recipe, Report, Result,
    Setting, Span, message, resize,
};
use crate::texture::{Context, Image, interleave};

/// Packs one band of rows after another, in buffers that it keeps.
pub(super) struct Packer {
    packing: Packing,
    /// Red, green and blue, where the source has no such plane in their common format.
    widened: [Vec<u8>; 3],
    halves: [Vec<u8>; 3],
    /// The last band with its channels interleaved. For BC6H, these are the encoder's halves.
    pub texels: Vec<u8>,
    /// The values below zero so far, all of which became zero.
    negatives: u64,
    compressor: Compressor,
}

/// Some rows of the source.
pub(super) struct PlanesToPack<'a> {
    pub output: &'a OutputImage,
    pub input: &'a Image,
    pub planes: &'a [Vec<u8>],
    pub picture: Bc6hGrid,
    /// The input's BC6H blocks, if the rows were decoded from some.
    pub old_blocks: Option<Vec<u8>>,
}

/// A format that holds all three channels of `input` that are packed.
pub(super) fn common_format(output: &OutputImage, input: &Image) -> Format {
    let formats =
        output.origins.iter().filter_map(|it| input.channels[it.channel()?].sample.format());
    formats.max_by_key(|format| format.size()).unwrap_or(Format::F32)
}

impl Packer {
    pub fn new(packing: Packing) -> Self {
        let (widened, halves, texels, compressor) = Default::default();
        Self { packing, widened, halves, texels, negatives: 0, compressor }
    }

    /// Fills `packed` with the words or the blocks of `band`.
    pub async fn pack(
        &mut self,
        context: &mut Context<'_>,
        band: PlanesToPack<'_>,
        packed: &mut Vec<u8>,
    ) -> Result<Report> {
        let PlanesToPack { output, input, planes, picture, old_blocks } = band;
        let (area, from) = (picture.width * picture.height, common_format(output, input));
        let mut widened = std::mem::take(&mut self.widened);
        let mut colours: [&[u8]; 3] = Default::default();
        for ((origin, own), colour) in output.origins.iter().zip(&mut widened).zip(&mut colours) {
            let stored = origin
                .channel()
                .and_then(|at| Some((&planes[at], input.channels[at].sample.format()?)));
            if let Some((plane, _)) = stored.filter(|stored| stored.1 == from) {
                *colour = plane;
                continue;
            }
            resize(own, area * from.size())?;
            match stored {
                Some((plane, format)) => widen(plane, format, own, from),
                None => own.fill(0),
            }
            *colour = own;
        }

        let options = context.options(
            output.origins.iter().all(|it| it.channel().is_some_and(|at| output.is_colour[at])),
        );
        let mut report = match self.packing {
            Packing::Rg11b10 | Packing::Rgb9e5 => {
                resize(packed, area as u64 * output.image.pixel_bytes())?;
                self.pack_words(context, (colours, from), &options, packed).await?
            }
            Packing::Bc6h => {
                let report = self.round_to_halves(context, (colours, from), &options).await?;
                resize(packed, picture.block_bytes())?;
                self.compressor
                    .compress(context, (picture.width, &self.texels), old_blocks, packed)
                    .await?;
                report
            }
        };
        // A grey channel fills red, green and blue, so count its NaNs once, not three times.
        let origins: &[Origin] = &output.origins;
        for repeated in (1..3).filter(|&at| origins[..at].contains(&origins[at])) {
            let Report { nans, infinities, .. } = census(colours[repeated], from);
            report.nans -= nans;
            report.infinities -= infinities;
        }
        self.widened = widened;
        Ok(report)
    }

    async fn pack_words(
        &mut self,
        context: &mut Context<'_>,
        (colours, from): ([&[u8]; 3], Format),
        options: &Options,
        words: &mut [u8],
    ) -> Result<Report> {
        resize(&mut self.texels, colours.len() * colours[0].len())?;
        interleave(&colours, from.size(), &mut self.texels, context.budget.threads);
        let recipe = Recipe::pack(from, self.packing, options);
        let spans = &mut [Span::new(&self.texels, words)];
        let report = context.converter.convert_spans(&recipe, spans, context.verify).await?;
        if report.underflowed + report.infinities > 0 {
            self.negatives += (negatives(&self.texels, from).len() / from.size()) as u64;
        }
        Ok(report)
    }

    /// Fills `texels` with the halves that the BC6H encoder takes. The report counts a finite
    /// negative value as underflowed, since the encoder makes it zero.
    async fn round_to_halves(
        &mut self,
        context: &mut Context<'_>,
        (colours, from): ([&[u8]; 3], Format),
        options: &Options,
    ) -> Result<Report> {
        let recipe = Recipe::new(from, Bc6hGrid::FORMAT, options);
        let mut spans = Vec::new();
        for (source, target) in colours.into_iter().zip(&mut self.halves) {
            resize(target, recipe.result_bytes(source.len()))?;
            spans.push(Span::new(source, target));
        }
        let mut report =
            context.converter.convert_spans(&recipe, &mut spans, context.verify).await?;
        for plane in colours {
            let below_zero = negatives(plane, from);
            let mut halves = vec![0; recipe.result_bytes(below_zero.len())];
            let counted = cpu::convert(&recipe, &below_zero, &mut halves, Counting::On, 1);
            let finite = counted.values - counted.infinities;
            report.inexact += finite - counted.inexact;
            report.underflowed += finite - counted.underflowed;
            report.overflowed -= counted.overflowed;
            self.negatives += counted.values;
        }
        // The encoder ignores the fourth half.
        let planes = [0, 1, 2, 2].map(|at| &self.halves[at][..]);
        resize(&mut self.texels, planes.len() * planes[0].len())?;
        interleave(&planes, Bc6hGrid::FORMAT.size(), &mut self.texels, context.budget.threads);
        Ok(report)
    }

    /// Warns of what was lost, and returns the error of BC6H. `translucent` says whether an alpha
    /// was dropped that is not 1 everywhere.
    pub fn finish(
        &self,
        context: &mut Context<'_>,
        report: Report,
        translucent: bool,
    ) -> Option<Compression> {
        let Options { nan, overflow, .. } = context.wanted.options;
        let Report { nans, infinities, .. } = report;
        let (packing, keep_them) = (self.packing, Setting::To.with(F16));
        let mut changes = vec![(self.negatives, "negative", "0".to_owned(), "negatives")];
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
            context.notices.warn(NoticeKind::ValuesChanged, warning);
        }
        if translucent {
            let warning = message!(
                "its alpha is not 1 everywhere and is dropped, since {packing} has none: pass ",
                keep_them,
                " to keep it, or ",
                Setting::Channels.with("R,G,B"),
                " to leave it out"
            );
            context.notices.warn(NoticeKind::LeftOut, warning);
        }
        (packing.encoding() == Encoding::Bc6h).then(|| self.compressor.finish(context))
    }
}
