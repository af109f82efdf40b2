//! Turns each picture upside down.

use crate::blocking::BoxFuture;
use crate::spec::{Error, Result, Setting, message};
use crate::texture::{Context, Fact, Request, RowSource, Rows, flip_rows};

struct Flipped<'s>(RowSource<'s>);

pub(super) fn flip(input: RowSource<'_>) -> Result<RowSource<'_>> {
    let mut images = input.images.clone();
    for image in &mut images {
        if image.faces == 6 || image.meaning.others.contains(&Fact::CubeStrip) {
            return Err(image.name_part_in(Error::unsupported(message!(
                "is a cube, whose faces would no longer meet after ",
                Setting::Flip,
                ": leave that out"
            ))));
        }
        // What is seen turns over, so the stored pixels move within the display window.
        if let Some(display) = &mut image.display {
            display.y = i64::from(image.levels[0].height) - display.y - display.height as i64;
        }
        // A picture that was stored from the bottom up is now as every format expects it.
        let is_upright = |letters: &str| "rui".starts_with(letters);
        image
            .meaning
            .others
            .retain(|fact| !matches!(fact, Fact::Orientation(to) if is_upright(to)));
        image.edits.flip = true;
    }
    Ok(RowSource::new(images, Flipped(input)))
}

impl Rows for Flipped<'_> {
    fn read<'a>(&'a mut self, context: &'a mut Context<'_>, wanted: Request<'a>) -> BoxFuture<'a> {
        Box::pin(async move {
            let Request { image, surface, rows, planes } = wanted;
            let extent = image.levels[surface.level];
            let mirrored = extent.height - rows.end..extent.height - rows.start;
            self.0.read(context, surface, mirrored, planes).await?;
            for (plane, channel) in planes.iter_mut().zip(&image.channels) {
                flip_rows(plane, extent.width as usize * channel.sample.size());
            }
            Ok(())
        })
    }
}
