//! Makes a cube of a panorama, or of six faces.

use std::ops::Range;

use super::levels::GROUP_TEXELS;
use super::means::{self, format_of_means};
use super::recentre::recentre;
use super::resize::resample;
use crate::cpu::panorama::{BAND_ROWS, Projector};
use crate::cpu::reference::projection::ProjectionCheck;
use crate::spec::filter::{Planes, Slab};
use crate::spec::{Error, MAX_SIDE, Result, Setting, message, resize};
use crate::texture::{Context, Extent, Fact, Image, RowRequest, RowSource, Rows};

/// A cube of up to this size is projected in one pass over the panorama. A larger one takes a pass
/// for each pair of opposite faces, and a third of the memory.
const ONE_PASS_BYTES: u64 = 512 << 20;

/// `side` is `None` for the default.
pub(super) fn cube<'s>(
    context: &mut Context<'_>,
    mut input: RowSource<'s>,
    side: Option<u32>,
) -> Result<RowSource<'s>> {
    let (image, is_array) = (&input.images[0], context.is_array);
    let (default_side, is_panorama) = (default_side(image, is_array)?, image.slices(0) == 1);
    let side = side.unwrap_or(default_side);
    if !(1..=MAX_SIDE).contains(&side) {
        let refusal = message!(Setting::Cube, " needs a side of 1 to {MAX_SIDE}, not {side}");
        return Err(Error::usage(refusal));
    }
    if is_panorama {
        input = project(context, input, side)?;
    }
    let facts = &mut input.images[0].meaning.others;
    if facts.extract_if(.., |fact| *fact == Fact::CubeStrip).count() > 0
        && !is_panorama
        && !context.wanted.as_stored
    {
        input = recentre(context, input)?;
    }
    let image = &mut input.images[0];
    if image.dimensions == 3 {
        // The smaller levels of a volume mix its slices, which are now faces.
        means::drop_levels(context, image);
    }
    let layers = Some((image.slices(0) / 6) as u32).filter(|&cubes| is_array || cubes > 1);
    image.levels.iter_mut().for_each(|level| level.depth = 1);
    (image.layers, image.faces, image.dimensions) = (layers, 6, 2);
    image.edits.cube = true;
    resample(context, input, Setting::Cube, [side; 2])
}

/// Refuses an image that is not square faces, unless it is one picture: `unfold` has found that to
/// be a panorama.
fn default_side(image: &Image, is_array: bool) -> Result<u32> {
    let Extent { width, height, .. } = image.levels[0];
    Err(Error::unsupported(match image.slices(0) {
        1 if !is_array => return Ok(Projector::default_side(width as usize) as u32),
        count if width == height && count % 6 == 0 => return Ok(width),
        _ if is_array => message!(
            "an array of cubes needs crosses, strips, cubes, or six square faces for each: \
             make a cube of each panorama first, and then an array of those"
        ),
        6 => message!("its faces are {width} x {height}, and those of a cube are square"),
        count => message!(
            "has {count} images, and ",
            Setting::Cube,
            " needs one panorama or six faces: choose one with ",
            Setting::Layer
        ),
    }))
}

/// Projects a panorama onto faces, and holds the faces that were read last.
struct Projected<'s> {
    /// The panorama, which is closed once all six faces are made.
    panorama: Option<RowSource<'s>>,
    projector: Projector,
    /// The axes that one pass makes, and those whose faces `planes` hold.
    axes_a_pass: usize,
    held_axes: Range<usize>,
    planes: Planes,
    check: Option<ProjectionCheck>,
}

/// The panorama can have any width and height.
fn project<'s>(
    context: &mut Context<'_>,
    input: RowSource<'s>,
    side: u32,
) -> Result<RowSource<'s>> {
    let input = means::begin(context, input, Setting::Cube, context.converter.projection_device())?;
    let [width, height, _] = input.images[0].levels[0].size();
    let image = means::with_size(&input, [side; 2]);
    let (format, substitutes) = (format_of_means(&image), context.substitutes());
    let projector = Projector { width, height, side: side as usize, format, substitutes };

    let pair_bytes = image.slice_bytes(0).saturating_mul(2);
    // The levels of small faces are made together, so those must come from one pass.
    let one_pass = pair_bytes <= ONE_PASS_BYTES / 3 || (side as usize) < GROUP_TEXELS.isqrt();
    let axes_a_pass = if one_pass { 3 } else { 1 };
    context.budget.spend(pair_bytes.saturating_mul(axes_a_pass as u64));
    // Both hemispheres' bands as they are read, and then folded.
    context.budget.spend(input.memory(2 * BAND_ROWS as u64));
    let [across, down] = projector.enlargement();
    if across * down > 1 {
        let rows = 4 * BAND_ROWS * across;
        context.budget.spend(input.images[0].row_bytes(0).saturating_mul(rows as u64));
    }
    if context.verify {
        context.notices.remark(
            "the projection was checked by each channel's light and by samples of 24 texels, not bit for bit",
        );
    }
    if one_pass {
        context.budget.free_all_but(3 * pair_bytes);
    }
    let (panorama, planes) = (Some(input), vec![Vec::new(); image.channels.len()]);
    Ok(RowSource::single(
        image,
        Projected { panorama, projector, axes_a_pass, held_axes: 0..0, planes, check: None },
    ))
}

impl Rows for Projected<'_> {
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        let (Projector { side, format, .. }, axis) =
            (self.projector, wanted.surface.slice as usize / 2);
        if let Some(panorama) = self.panorama.as_mut().filter(|_| !self.held_axes.contains(&axis)) {
            let first = axis / self.axes_a_pass * self.axes_a_pass;
            self.held_axes = first..first + self.axes_a_pass;
            let bytes =
                side.saturating_mul(side).saturating_mul(2 * self.axes_a_pass * format.size());
            self.planes.iter_mut().try_for_each(|plane| resize(plane, bytes))?;
            let (converter, axes) = (context.converter, self.held_axes.clone());
            let verify = context.verify;
            {
                let rows = &mut panorama.slabs(context);
                converter.project(&self.projector, axes.clone(), rows, &mut self.planes).await?;
                if verify {
                    let check = (&self.projector, &mut self.check);
                    converter.verify_projection(check, axes, rows, &self.planes).await?;
                }
            }
            self.panorama.take_if(|_| self.axes_a_pass == 3);
        }
        let faces = 2 * self.held_axes.start..2 * self.held_axes.end;
        wanted.copy_from(&self.planes, &Slab { slices: faces, rows: 0..side });
        Ok(())
    }
}
