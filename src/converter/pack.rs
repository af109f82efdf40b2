//! Rounds planes of red, green and blue for packed colour or BC6H, and reports all that is lost.

use super::Converter;
use crate::cpu;
use crate::cpu::census::negatives;
use crate::cpu::interleave::interleave;
use crate::spec::{
    Counting, Format, Options, Packing, Picture, Recipe, Report, Result, Span, resize,
};

/// Packs one band of rows after another, in buffers that it keeps.
pub(crate) struct ColourPacker {
    packing: Packing,
    options: Options,
    /// Whether every result is compared with the reference's.
    verify: bool,
    halves: [Vec<u8>; 3],
    /// The last band with its channels interleaved. For BC6H, these are the encoder's halves.
    pub texels: Vec<u8>,
    /// The values below zero so far, all of which became zero.
    pub negatives: u64,
}

impl ColourPacker {
    pub fn new(packing: Packing, options: Options, verify: bool) -> Self {
        let (halves, texels) = Default::default();
        Self { packing, options, verify, halves, texels, negatives: 0 }
    }

    /// Fills `words` with packed colour.
    pub async fn pack_words(
        &mut self,
        converter: &Converter,
        (colours, from): ([&[u8]; 3], Format),
        words: &mut [u8],
    ) -> Result<Report> {
        resize(&mut self.texels, colours.len() * colours[0].len())?;
        interleave(&colours, from.size(), &mut self.texels, converter.thread_limit());
        let recipe = Recipe::pack(from, self.packing, &self.options);
        let spans = &mut [Span::new(&self.texels, words)];
        let report = converter.convert_spans(&recipe, spans, self.verify).await?;
        if report.underflowed + report.infinities > 0 {
            self.negatives += (negatives(&self.texels, from).len() / from.size()) as u64;
        }
        Ok(report)
    }

    /// Fills `texels` with the halves that the BC6H encoder takes. The report counts a finite
    /// negative value as underflowed, since the encoder makes it zero.
    pub async fn round_for_blocks(
        &mut self,
        converter: &Converter,
        (colours, from): ([&[u8]; 3], Format),
    ) -> Result<Report> {
        let recipe = Recipe::new(from, Picture::FORMAT, &self.options);
        let mut spans = Vec::new();
        for (source, target) in colours.into_iter().zip(&mut self.halves) {
            resize(target, recipe.result_bytes(source.len()))?;
            spans.push(Span::new(source, target));
        }
        let mut report = converter.convert_spans(&recipe, &mut spans, self.verify).await?;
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
        interleave(&planes, Picture::FORMAT.size(), &mut self.texels, converter.thread_limit());
        Ok(report)
    }
}
