//! Makes a cube of a panorama, or of six faces.

use std::ops::Range;

use super::filtered::{Filtered, Reshape, copy_rows, substitutes};
use super::float_rows::{FloatRows, format_of_means};
use super::levels::GROUP_TEXELS;
use super::resize::resample;
use crate::DeviceInfo;
use crate::cpu::panorama::{BAND_ROWS, Projector};
use crate::files::images::meaning::Fact;
use crate::files::images::model::{Extent, Image};
use crate::files::work::Work;
use crate::spec::filter::Planes;
use crate::spec::filter::Slab;
use crate::spec::{Error, MAX_SIDE, Result, Setting, message, resize};

/// A cube of up to this size is projected in one pass over the panorama. A larger one takes a pass
/// for each pair of opposite faces, and a third of the memory.
const ONE_PASS_BYTES: u64 = 512 << 20;

/// `side` is `None` for the default.
pub(super) fn cube(work: &mut Work<'_>, file: &mut Filtered, side: Option<u32>) -> Result<()> {
    let (image, is_array) = (&mut file.images[0], work.job.array);
    let (default_side, is_panorama) = (default_side(image, is_array)?, image.slices(0) == 1);
    let side = side.unwrap_or(default_side);
    if !(1..=MAX_SIDE).contains(&side) {
        let refusal = message!(Setting::Cube, " needs a side of 1 to {MAX_SIDE}, not {side}");
        return Err(Error::usage(refusal));
    }
    if image.meaning.others.iter().any(|fact| matches!(fact, Fact::Orientation(_))) {
        return Err(Error::unsupported(message!(
            "its KTXorientation is not from the top left, as ",
            Setting::Cube,
            " needs: ",
            Setting::Flip,
            " rights one that starts at the bottom"
        )));
    }
    if is_panorama {
        project(work, file, side)?;
    }
    let image = &mut file.images[0];
    if image.dimensions == 3 {
        // The smaller levels of a volume mix its slices, which are now faces.
        image.levels.truncate(1);
    }
    let layers = is_array.then_some((image.slices(0) / 6) as u32);
    image.levels.iter_mut().for_each(|level| level.depth = 1);
    (image.layers, image.faces, image.dimensions) = (layers, 6, 2);
    image.edits.cube = true;
    resample(work, file, Setting::Cube, [side; 2])
}

/// Refuses an image that is not square faces, unless it is one picture: `unfold` has found that to
/// be a panorama.
fn default_side(image: &Image, is_array: bool) -> Result<u32> {
    let Extent { width, height, .. } = image.levels[0];
    Err(Error::unsupported(match image.slices(0) {
        1 if !is_array => return Ok(Projector::default_side(width as usize) as u32),
        count if width == height && (count == 6 || is_array && count % 6 == 0) => return Ok(width),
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

/// The faces of a panorama, of which those that were read last are held.
pub(super) struct Projected {
    projector: Projector,
    channels: usize,
    /// The axes that one pass makes, and those whose faces `planes` hold.
    axes_a_pass: usize,
    held_axes: Range<usize>,
    planes: Planes,
}

/// The panorama can have any width and height.
fn project(work: &mut Work<'_>, file: &mut Filtered, side: u32) -> Result<()> {
    file.add_step(work, Setting::Cube, DeviceInfo::cpu())?;
    let image = &file.images[0];
    let projector = Projector {
        width: image.levels[0].width as usize,
        height: image.levels[0].height as usize,
        side: side as usize,
        format: format_of_means(image),
        substitutes: substitutes(work),
    };
    let pair_bytes = (2 * u64::from(side).pow(2)).saturating_mul(image.pixel_bytes());
    // The levels of small faces are made together, so those must come from one pass.
    let one_pass = pair_bytes <= ONE_PASS_BYTES / 3 || (side as usize) < GROUP_TEXELS.isqrt();
    let axes_a_pass = if one_pass { 3 } else { 1 };
    work.budget.spend(pair_bytes * axes_a_pass as u64);
    // Both hemispheres' bands as they are read, and then folded.
    work.budget.spend(file.largest.input.memory(2 * BAND_ROWS as u64));
    if one_pass {
        // The panorama is closed once the cube is made.
        work.budget.free_all_but(3 * pair_bytes);
    }
    let channels = image.channels.len();
    let cube = Projected { projector, channels, axes_a_pass, held_axes: 0..0, planes: Vec::new() };
    file.reshape(Reshape::Project(cube), [side; 2]);
    Ok(())
}

impl Projected {
    /// The faces of `slab` must come from one pass, as any single face does.
    pub fn read(
        &mut self,
        work: &mut Work<'_>,
        input: &mut FloatRows,
        slab: &Slab,
        planes: &mut Planes,
    ) -> Result<()> {
        let (Projector { side, format, .. }, axis) = (self.projector, slab.slices.start / 2);
        if !self.held_axes.contains(&axis) {
            let first = axis / self.axes_a_pass * self.axes_a_pass;
            self.held_axes = first..first + self.axes_a_pass;
            let bytes =
                side.saturating_mul(side).saturating_mul(2 * self.axes_a_pass * format.size());
            self.planes.resize(self.channels, Vec::new());
            self.planes.iter_mut().try_for_each(|plane| resize(plane, bytes))?;
            let read = &mut |slab: &Slab, planes: &mut Planes| {
                input.read(slab, planes, &mut work.progress)
            };
            let threads = work.budget.threads;
            crate::blocking::block(self.projector.project(
                self.held_axes.clone(),
                read,
                &mut self.planes,
                threads,
            ))?;
            if self.axes_a_pass == 3 {
                input.close();
            }
        }
        let all = Slab { slices: 2 * self.held_axes.start..2 * self.held_axes.end, rows: 0..side };
        copy_rows(&self.planes, &all, slab, planes)
    }
}
