//! Widens packed colour and BC6H to three channels that hold them exactly.

use std::ops::Range;

use crate::spec::{Packing, Result};
use crate::texture::decode::decode_rows;
use crate::texture::{Channel, Context, Image, RGBA, RowRequest, RowSource, Rows, Sample, Surface};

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
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { image, surface, rows, planes } = wanted;
        self.input.read(context, surface, rows.clone(), &mut self.stored).await?;
        let width = image.levels[surface.level].width as usize;
        decode_rows(self.sample, &self.stored[0], width, rows, planes)
    }

    fn blocks(&mut self, _: &Image, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        self.input.blocks(surface, rows)
    }
}
