//! Widens packed colour and BC6H to three channels that hold them exactly.

use std::ops::Range;

use crate::cpu;
use crate::files::images::blocks::decode;
use crate::files::images::model::{Channel, Image, ImageFile, Pixels, RGBA, Sample, Surface};
use crate::files::images::stored::deinterleave;
use crate::files::memory;
use crate::spec::Format::F32;
use crate::spec::{Counting, Encoding, Options, Packing, Picture, Recipe, Result};

struct Unpacked {
    input: ImageFile,
    sample: Sample,
    stored: Vec<Vec<u8>>,
}

pub(super) fn unpack(input: ImageFile) -> ImageFile {
    let stored = &input.images[0];
    // A part that cannot be read may have no channel.
    let sample = stored.channels.first().map_or(Sample::Uint, |channel| channel.sample);
    let Some(format) = sample.decoded_format() else { return input };
    let channel = |index: usize| Channel {
        dtype: sample.name(),
        ..Channel::new(RGBA[index], Sample::Float(format), index)
    };
    let channels = (0..Packing::CHANNELS).map(channel).collect();
    let image = Image { channels, block_rows: stored.block_side(), ..stored.clone() };
    ImageFile::single(image, Unpacked { input, sample, stored: Vec::new() })
}

impl Pixels for Unpacked {
    fn read(
        &mut self,
        image: &Image,
        surface: Surface,
        rows: Range<u32>,
        planes: &mut [Vec<u8>],
    ) -> Result<()> {
        self.input.read(surface, rows.clone(), &mut self.stored)?;
        let width = image.levels[surface.level].width as usize;
        decode_rows(self.sample, &self.stored[0], width, rows, planes)
    }

    fn blocks(&mut self, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        if self.sample != Sample::Packed(Packing::Bc6h) {
            return Ok(None);
        }
        self.input.read(surface, rows, &mut self.stored)?;
        Ok(self.stored.pop())
    }
}

/// Fills three planes of `sample.decoded_format()` with `rows`, from the stored rows that hold them.
pub(in crate::files::images) fn decode_rows(
    sample: Sample,
    stored: &[u8],
    width: usize,
    rows: Range<u32>,
    planes: &mut [Vec<u8>],
) -> Result<()> {
    match sample {
        Sample::Packed(packing) if let Encoding::Colour(colour) = packing.into() => {
            let mut texels = memory::zeroed((Packing::CHANNELS * planes[0].len()) as u64)?;
            let recipe = Recipe::unpack(colour, F32, &Options::default());
            cpu::convert(&recipe, stored, &mut texels, Counting::Off, 1);
            deinterleave(&texels, F32.size(), planes);
        }
        _ => decode_blocks(stored, sample == Sample::SignedBlock, width, rows, planes),
    }
    Ok(())
}

fn decode_blocks(
    blocks: &[u8],
    signed: bool,
    width: usize,
    rows: Range<u32>,
    planes: &mut [Vec<u8>],
) {
    const SIDE: usize = Picture::BLOCK_SIDE;
    let (columns, above) = (width.div_ceil(SIDE), rows.start as usize % SIDE);
    for (index, block) in blocks.as_chunks().0.iter().enumerate() {
        let (left, top) = (index % columns * SIDE, index / columns * SIDE);
        for (at, texel) in decode(block, signed).iter().enumerate() {
            let (x, y) = (left + at % SIDE, (top + at / SIDE).wrapping_sub(above));
            if x < width && y < rows.len() {
                for (plane, half) in planes.iter_mut().zip(texel) {
                    plane.as_chunks_mut().0[y * width + x] = half.to_le_bytes();
                }
            }
        }
    }
}
