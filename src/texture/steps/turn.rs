//! Turns the faces of a cube whose edges then meet, and refuses those that need more. No value changes.

use std::ops::Range;

use super::seams::Edges;
use crate::spec::filter::Planes;
use crate::spec::{Result, Setting, message};
use crate::texture::{Context, FACE_NAMES, Image, RowRequest, RowSource, Rows, Surface};

/// Takes every six slices of `faces` as a cube. Also says whether the faces of each then meet.
pub(super) async fn turn<'s>(
    context: &mut Context<'_>,
    mut faces: RowSource<'s>,
) -> Result<(RowSource<'s>, bool)> {
    if context.wanted.as_stored {
        return Ok((faces, false));
    }
    let (cubes, mut quarters, mut all_meet) = (faces.images[0].slices(0) / 6, Vec::new(), true);
    for cube in 0..cubes {
        let Some(edges) = Edges::read(context, &mut faces, 6 * cube).await? else {
            return Ok((faces, false));
        };
        let verdict = edges.verdict();
        let of_cube = if cubes > 1 { format!(" of cube {cube}") } else { String::new() };
        if let Some(better) = verdict.better {
            context.refuse(message!(
                "the edges of the faces{of_cube} do not meet, and would with {better}: \
                 correct the faces, or pass ",
                Setting::AsStored,
                " to take them as they are"
            ))?;
        }
        for (name, quarters) in FACE_NAMES.iter().zip(verdict.quarters).filter(|it| it.1 > 0) {
            context.notices.remark(format!(
                "the face {name}{of_cube} was turned clockwise by {}°, so that its edges meet",
                90 * quarters
            ));
        }
        quarters.extend(verdict.quarters);
        all_meet &= verdict.meet;
    }
    if quarters.iter().any(|&quarters| quarters > 0) {
        let image = faces.images[0].clone();
        context.budget.spend(2 * u64::from(image.levels[0].height) * image.row_cost(0));
        faces =
            RowSource::single(image, Turned { faces, quarters, held: None, planes: Vec::new() });
    }
    Ok((faces, all_meet))
}

struct Turned<'s> {
    faces: RowSource<'s>,
    /// For each slice, how far it is turned clockwise.
    quarters: Vec<usize>,
    /// The turned face that was read last, which `planes` hold as it is stored.
    held: Option<Surface>,
    planes: Planes,
}

impl Rows for Turned<'_> {
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { image, surface, rows, planes } = wanted;
        let (quarters, side) =
            (self.quarters[surface.slice as usize], image.levels[surface.level].width);
        if quarters == 0 {
            return self.faces.read(context, surface, rows, planes).await;
        }
        if self.held != Some(surface) {
            self.faces.read(context, surface, 0..side, &mut self.planes).await?;
            self.held = Some(surface);
        }
        let (side, last) = (side as usize, side as usize - 1);
        for ((plane, face), channel) in planes.iter_mut().zip(&self.planes).zip(&image.channels) {
            let size = channel.sample.size();
            for (y, row) in (rows.start as usize..).zip(plane.chunks_exact_mut(side * size)) {
                for (x, value) in row.chunks_exact_mut(size).enumerate() {
                    let [x, y] = (0..quarters).fold([x, y], |[x, y], _| [y, last - x]);
                    value.copy_from_slice(&face[(y * side + x) * size..][..size]);
                }
            }
        }
        Ok(())
    }

    fn blocks(&mut self, _: &Image, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        match self.quarters[surface.slice as usize] {
            0 => self.faces.blocks(surface, rows),
            _ => Ok(None),
        }
    }
}
