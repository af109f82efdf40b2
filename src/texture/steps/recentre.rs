//! Resamples the faces of an OpenEXR cube. Their outer pixels are centred on their edges, and a
//! texture's lie half a texel within.

use super::means::{self, format_of_means};
use crate::cpu::panorama::Interpolation;
use crate::spec::{Result, Setting};
use crate::texture::{Context, RowRequest, RowSource, Rows};

pub(super) fn recentre<'s>(
    context: &mut Context<'_>,
    faces: RowSource<'s>,
) -> Result<RowSource<'s>> {
    let faces = means::begin(context, faces, Setting::Cube, context.converter.projection_device())?;
    let image = faces.images[0].clone();
    let (side, format) = (image.levels[0].width as usize, format_of_means(&image));
    let interpolation = Interpolation::to_texel_centres(side, format, context.substitutes());
    Ok(RowSource::single(image, Recentred { faces, interpolation }))
}

struct Recentred<'s> {
    faces: RowSource<'s>,
    interpolation: Interpolation,
}

impl Rows for Recentred<'_> {
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        let (converter, rows) = (context.converter, wanted.slab());
        let faces = &mut self.faces.slabs(context);
        converter.interpolate(&self.interpolation, faces, &rows, wanted.planes).await
    }

    fn memory(&self, rows: u64) -> u64 {
        self.faces.memory(rows + 2)
    }
}
