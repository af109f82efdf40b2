//! Widens packed colour and BC6H to three channels that hold them exactly.

use std::ops::Range;

use crate::blocking::BoxFuture;
use crate::cpu;
use crate::spec::Format::F32;
use crate::spec::{Counting, Encoding, Options, Packing, Picture, Recipe, Result, memory};
use crate::texture::encode::decode_block;
use crate::texture::{
    Channel, Context, Image, RGBA, Request, RowSource, Rows, Sample, Surface, deinterleave,
};

struct Unpacked<'s> {
    input: RowSource<'s>,
    sample: Sample,
    stored: Vec<Vec<u8>>,
}

pub(super) fn unpack(input: RowSource<'_>) -> RowSource<'_> {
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
    RowSource::single(image, Unpacked { input, sample, stored: Vec::new() })
}

impl Rows for Unpacked<'_> {
    fn read<'a>(&'a mut self, context: &'a mut Context<'_>, wanted: Request<'a>) -> BoxFuture<'a> {
        Box::pin(async move {
            let Request { image, surface, rows, planes } = wanted;
            self.input.read(context, surface, rows.clone(), &mut self.stored).await?;
            let width = image.levels[surface.level].width as usize;
            decode_rows(self.sample, &self.stored[0], width, rows, planes)
        })
    }

    fn blocks(&mut self, _: &Image, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        self.input.blocks(surface, rows)
    }
}

/// Fills three planes of `sample.decoded_format()` with `rows`, from the stored rows that hold them.
pub(crate) fn decode_rows(
    sample: Sample,
    stored: &[u8],
    width: usize,
    rows: Range<u32>,
    planes: &mut [Vec<u8>],
) -> Result<()> {
    match sample {
        Sample::Packed(packing) if let Encoding::Colour(colour) = packing.into() => {
            let mut texels = memory::zeroed(Packing::CHANNELS * planes[0].len())?;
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
        for (at, texel) in decode_block(block, signed).iter().enumerate() {
            let (x, y) = (left + at % SIDE, (top + at / SIDE).wrapping_sub(above));
            if x < width && y < rows.len() {
                for (plane, half) in planes.iter_mut().zip(texel) {
                    plane.as_chunks_mut().0[y * width + x] = half.to_le_bytes();
                }
            }
        }
    }
}
