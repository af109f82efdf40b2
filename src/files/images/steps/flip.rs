//! Turns each picture upside down.

use std::ops::Range;

use crate::files::images::meaning::Fact;
use crate::files::images::model::{Image, ImageFile, Pixels, Surface};
use crate::files::images::stored;
use crate::spec::{Error, Result, Setting, message};

struct Flipped(ImageFile);

pub(super) fn flip(input: ImageFile) -> Result<ImageFile> {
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
    Ok(ImageFile { images, pixels: Box::new(Flipped(input)) })
}

impl Pixels for Flipped {
    fn read(
        &mut self,
        image: &Image,
        surface: Surface,
        rows: Range<u32>,
        planes: &mut [Vec<u8>],
    ) -> Result<()> {
        let (ImageFile { images, pixels }, extent) = (&mut self.0, image.levels[surface.level]);
        let mirrored = extent.height - rows.end..extent.height - rows.start;
        pixels.read(&images[surface.image], surface, mirrored, planes)?;
        for (plane, channel) in planes.iter_mut().zip(&image.channels) {
            stored::flip(plane, extent.width as usize * channel.sample.size());
        }
        Ok(())
    }
}
