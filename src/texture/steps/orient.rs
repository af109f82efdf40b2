//! Turns and mirrors each picture: upright as its file says, and upside down if that is wanted.

use crate::spec::filter::Planes;
use crate::spec::notice::NoticeKind;
use crate::spec::{Error, Result, Setting, message};
use crate::texture::{
    Context, Fact, Image, Orientation, RowRequest, RowSource, Rows, Surface, flip_rows, interleave,
};

/// Applies the orientation that the file has `stated`, and then any flip.
pub(super) fn orient<'s>(
    context: &mut Context<'_>,
    mut input: RowSource<'s>,
    stated: Orientation,
) -> Result<RowSource<'s>> {
    let mut mirrored = stated.mirrored;
    if context.wanted.flip {
        let is_cube =
            |image: &&Image| image.faces == 6 || image.meaning.others.contains(&Fact::CubeStrip);
        if let Some(cube) = input.images.iter().find(is_cube) {
            let why = message!(
                "is a cube, whose faces would no longer meet after ",
                Setting::Flip,
                ": leave that out"
            );
            return Err(cube.name_part_in(Error::unsupported(why)));
        }
        if stated != Orientation::default() {
            let warning = message!(
                "it was turned upright as its header says, and then upside down by ",
                Setting::Flip,
                ": leave that out for an upright picture"
            );
            context.notices.warn(NoticeKind::LayoutChanged, warning);
        }
        mirrored[1] = !mirrored[1];
    }
    if stated.transposed {
        input = transpose(context, input);
    }
    if mirrored == [false; 3] {
        return Ok(input);
    }
    let mut images = input.images.clone();
    for image in &mut images {
        // The whole display window is flipped, so the stored pixels move within it.
        if let Some(display) = image.display.as_mut().filter(|_| mirrored[1]) {
            display.y = i64::from(image.levels[0].height) - display.y - display.height as i64;
        }
        image.edits.flip = true;
    }
    Ok(RowSource::new(images, Mirrored { input, axes: mirrored }))
}

struct Mirrored<'s> {
    input: RowSource<'s>,
    axes: [bool; 3],
}

impl Rows for Mirrored<'_> {
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { image, mut surface, mut rows, planes } = wanted;
        let ([across, down, in_depth], extent) = (self.axes, image.levels[surface.level]);
        if down {
            rows = extent.height - rows.end..extent.height - rows.start;
        }
        if in_depth {
            let (depth, z) = (u64::from(extent.depth), surface.slice % u64::from(extent.depth));
            surface.slice = surface.slice - z + (depth - 1 - z);
        }
        self.input.read(context, surface, rows, planes).await?;
        for (plane, channel) in planes.iter_mut().zip(&image.channels) {
            let size = channel.sample.size();
            let row = extent.width as usize * size;
            if down {
                flip_rows(plane, row);
            }
            if across {
                plane.chunks_exact_mut(row).for_each(|row| flip_rows(row, size));
            }
        }
        Ok(())
    }
}

/// A row of the result is a column of the input, so one whole picture is held.
struct Transposed<'s> {
    input: RowSource<'s>,
    held: Option<Surface>,
    planes: Planes,
}

fn transpose<'s>(context: &mut Context<'_>, input: RowSource<'s>) -> RowSource<'s> {
    let mut image = input.images[0].clone();
    // The reader needs as much again to decode the picture.
    context.budget.spend(2 * u64::from(image.levels[0].height) * image.row_cost(0));
    image.levels.iter_mut().for_each(|level| std::mem::swap(&mut level.width, &mut level.height));
    image.meaning.pixel_aspect = image.meaning.pixel_aspect.recip();
    (image.block_rows, image.input_row, image.edits.flip) = (1, 0, true);
    RowSource::single(image, Transposed { input, held: None, planes: Planes::new() })
}

impl Rows for Transposed<'_> {
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { image, surface, rows, planes } = wanted;
        let [width, height, _] = image.levels[surface.level].size();
        if self.held != Some(surface) {
            self.input.read(context, surface, 0..width as u32, &mut self.planes).await?;
            self.held = Some(surface);
        }
        for ((plane, stored), channel) in planes.iter_mut().zip(&self.planes).zip(&image.channels) {
            let size = channel.sample.size();
            let columns = rows.start as usize * size..rows.end as usize * size;
            let stored_rows = stored.chunks_exact(height * size);
            let pieces: Vec<&[u8]> = stored_rows.map(|row| &row[columns.clone()]).collect();
            interleave(&pieces, size, plane, context.budget.threads);
        }
        Ok(())
    }
}
