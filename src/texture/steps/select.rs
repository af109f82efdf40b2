//! Leaves out the parts, levels, layers and channels that are not wanted.

use std::ops::Range;

use super::ChooseChannels;
use crate::spec::{Error, Result, Setting, message};
use crate::texture::channels::in_order;
use crate::texture::{Context, Image, RowRequest, RowSource, Rows, Surface};

/// Where one image lies in the input.
struct Selection {
    image: usize,
    level: Option<usize>,
    slice: Option<u64>,
    channels: Vec<usize>,
}

impl Selection {
    fn in_input(&self, surface: Surface) -> Surface {
        let level = self.level.unwrap_or(surface.level);
        Surface { image: self.image, level, slice: self.slice.unwrap_or(surface.slice) }
    }
}

struct Selected<'s> {
    input: RowSource<'s>,
    selections: Vec<Selection>,
    planes: Vec<Vec<u8>>,
}

/// Takes the images with these `indices`. Their channels stay in the input's order.
pub(super) fn select<'s>(
    context: &Context<'_>,
    input: RowSource<'s>,
    indices: &[usize],
    choose_channels: &ChooseChannels<'_>,
) -> Result<RowSource<'s>> {
    let (wanted, mut images, mut selections) = (context.wanted, Vec::new(), Vec::new());
    for &index in indices {
        let mut image = input.images[index].clone();
        let mut narrow = || {
            let level = wanted.level.map(|level| take_level(&mut image, level)).transpose()?;
            let slice = wanted.layer.map(|layer| take_layer(&mut image, layer)).transpose()?;
            let chosen = choose_channels(&image.channels)?;
            let channels = take_channels(&mut image, chosen);
            Ok(Selection { image: index, level, slice, channels })
        };
        selections.push(narrow().map_err(|error| image.name_part_in(error))?);
        images.push(image);
    }
    Ok(RowSource::new(images, Selected { input, selections, planes: Vec::new() }))
}

/// Keeps only `level`, and returns its index among the levels that the image had.
fn take_level(image: &mut Image, level: u32) -> Result<usize> {
    // In a ripmap, a level's number refers to the levels that shrink in both directions.
    let columns = image.rip_columns.take().unwrap_or(1);
    let rows = image.levels.len() / columns;
    let (level, count) = (level as usize, rows.max(columns));
    if level >= count {
        return Err(Error::usage(format!("has no level {level}: it has {count}, counted from 0")));
    }
    let index = level.min(rows - 1) * columns + level.min(columns - 1);
    image.levels = vec![image.levels[index]];
    image.display = image.display.filter(|_| level == 0);
    image.edits.level = Some(level);
    Ok(index)
}

fn take_layer(image: &mut Image, layer: u32) -> Result<u64> {
    let count = image.slices(0);
    if u64::from(layer) >= count {
        return Err(Error::usage(format!("has no layer {layer}: it has {count}, counted from 0")));
    }
    if image.levels[0].depth > 1 && image.levels.len() > 1 {
        return Err(Error::usage(message!(
            "the levels of a 3D texture have different slices: add ",
            Setting::Level
        )));
    }
    image.levels.iter_mut().for_each(|level| level.depth = 1);
    (image.layers, image.faces, image.dimensions) = (None, 1, image.dimensions.min(2));
    image.edits.layer = true;
    Ok(layer.into())
}

fn take_channels(image: &mut Image, mut chosen: Vec<usize>) -> Vec<usize> {
    image.edits.channels |= chosen != in_order(&image.channels);
    chosen.sort_unstable();
    chosen.dedup();
    if chosen.len() < image.channels.len() {
        image.input_row = image.row_cost(0);
    }
    image.channels = chosen.iter().map(|&index| image.channels[index].clone()).collect();
    chosen
}

impl Rows for Selected<'_> {
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { surface, rows, planes, .. } = wanted;
        let selection = &self.selections[surface.image];
        let surface = selection.in_input(surface);
        // The caller's planes are lent to the input, so nothing is copied.
        self.planes.resize(self.input.images[selection.image].channels.len(), Vec::new());
        let mut swap_chosen = |all: &mut [Vec<u8>]| {
            for (plane, &channel) in planes.iter_mut().zip(&selection.channels) {
                std::mem::swap(plane, &mut all[channel]);
            }
        };
        swap_chosen(&mut self.planes);
        self.input.read(context, surface, rows, &mut self.planes).await?;
        swap_chosen(&mut self.planes);
        Ok(())
    }

    fn blocks(&mut self, _: &Image, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        self.input.blocks(self.selections[surface.image].in_input(surface), rows)
    }
}
