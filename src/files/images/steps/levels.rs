//! `--mips`: makes every smaller level anew, each from the unrounded one above it.

use std::ops::Range;

use super::light;
use super::resize::resize;
use crate::files::cast::widen;
use crate::files::images::model::{Extent, Image, ImageFile, Pixels, Surface};
use crate::files::work::Work;
use crate::spec::{Error, Result};

/// Each level as an input of its own. The first is the real input, and is not held.
struct Levels {
    levels: Vec<ImageFile>,
    planes: Vec<Vec<u8>>,
}

pub(super) fn levels(work: &mut Work<'_>, input: ImageFile) -> Result<ImageFile> {
    let mut image = light::of_means(&input.images[0], "--mips")?;
    let Extent { width, height, .. } = image.levels[0];
    if image.faces == 6 && width != height {
        return Err(Error::unsupported(format!(
            "its cube faces are {width} x {height}, and --mips needs square ones"
        )));
    }
    image.levels = image.levels[0].mip_chain();
    image.edits.levels = true;
    for level in 1..image.levels.len() {
        work.budget.spend(image.level_bytes(level))?;
        work.expect(if level == 1 { &input.images[0] } else { &image }.level_bytes(level - 1));
    }
    Ok(ImageFile::single(image, Levels { levels: vec![input], planes: Vec::new() }))
}

impl Pixels for Levels {
    fn prepare(&mut self, work: &mut Work<'_>, image: &Image) -> Result<()> {
        self.levels[0].prepare(work)?;
        for (above, &extent) in image.levels[1..].iter().enumerate() {
            let level =
                Image { levels: vec![extent], block_rows: 1, input_row: 0, ..image.clone() };
            let held = resize(work, &mut self.levels[above], &level)?;
            self.levels.push(ImageFile::single(level, held));
        }
        Ok(())
    }

    fn read(
        &mut self,
        image: &Image,
        surface: Surface,
        rows: Range<u32>,
        planes: &mut [Vec<u8>],
    ) -> Result<()> {
        let level = &mut self.levels[surface.level];
        level.read(Surface { level: 0, ..surface }, rows, &mut self.planes)?;
        let to = image.channels[0].sample.format();
        let stored = self.planes.iter_mut().zip(&level.images[0].channels);
        for (plane, (values, channel)) in planes.iter_mut().zip(stored) {
            match channel.sample.format() {
                from if from == to => std::mem::swap(plane, values),
                from => widen(values, from, plane, to),
            }
        }
        Ok(())
    }

    fn blocks(&mut self, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        self.levels[surface.level].pixels.blocks(Surface { level: 0, ..surface }, rows)
    }
}
