//! Widens packed colour to three channels of f32, which hold it exactly.

use std::ops::Range;

use crate::cpu;
use crate::files::images::interleave::deinterleave;
use crate::files::images::model::{Channel, Image, ImageFile, Pixels, RGBA, Sample, Surface};
use crate::files::memory;
use crate::spec::Format::F32;
use crate::spec::{Counting, Options, Packing, Recipe, Result};

struct Unpacked {
    input: ImageFile,
    packing: Packing,
    words: Vec<Vec<u8>>,
    texels: Vec<u8>,
}

pub(super) fn unpack(input: ImageFile) -> ImageFile {
    let stored = &input.images[0];
    let Sample::Packed(packing) = stored.channels[0].sample else { return input };
    let channel = |index: usize| Channel {
        dtype: packing.name(),
        ..Channel::new(RGBA[index], Sample::Float(F32), index)
    };
    let image = Image { channels: (0..Packing::CHANNELS).map(channel).collect(), ..stored.clone() };
    ImageFile::single(image, Unpacked { input, packing, words: Vec::new(), texels: Vec::new() })
}

impl Pixels for Unpacked {
    fn read(
        &mut self,
        _: &Image,
        surface: Surface,
        rows: Range<u32>,
        planes: &mut [Vec<u8>],
    ) -> Result<()> {
        self.input.read(surface, rows, &mut self.words)?;
        memory::resize(&mut self.texels, (Packing::CHANNELS * planes[0].len()) as u64)?;
        let recipe = Recipe::unpack(self.packing, F32, &Options::default());
        cpu::convert(&recipe, &self.words[0], &mut self.texels, Counting::Off, 1);
        deinterleave(&self.texels, F32.size(), planes);
        Ok(())
    }
}
