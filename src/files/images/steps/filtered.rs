//! The last steps, which take means: resizing or a cube, and then levels. They work when their rows
//! are first read, and hold as little as they can.

use std::ops::Range;

use super::cube::Projected;
use super::float_rows::{FloatRows, format_of_means};
use super::levels::Levels;
use super::resize::Resized;
use crate::DeviceInfo;
use crate::converter::filter::PlaneFilter;
use crate::files::images::model::{Channel, Edits, Image, ImageFile, Sample, Surface};
use crate::files::work::Work;
use crate::files::{Step, memory};
use crate::spec::filter::Planes;
use crate::spec::filter::{Filter, Size, Slab, Substitutes};
use crate::spec::{Encoding, Packing, Report, Result, Setting};

/// An input after all its steps. It is no `Pixels`, so no other step can follow.
pub(in crate::files::images) struct Filtered {
    pub images: Vec<Image>,
    pub(super) largest: LargestLevel,
    pub(super) levels: Option<Levels>,
}

/// Level 0: the input, and the step that changes its shape, if any.
pub(super) struct LargestLevel {
    pub input: FloatRows,
    pub reshape: Option<Reshape>,
}

pub(super) enum Reshape {
    Resize(Box<Resized>),
    Project(Projected),
}

impl Filtered {
    /// The input as it is.
    pub(super) fn new(file: ImageFile) -> Self {
        let images = file.images.clone();
        let largest = LargestLevel { input: FloatRows::new(file), reshape: None };
        Self { images, largest, levels: None }
    }

    /// Records that `step` takes means on `device`, and makes the image one level of floats that can
    /// hold them.
    pub(super) fn add_step(
        &mut self,
        work: &mut Work<'_>,
        step: Setting,
        device: DeviceInfo,
    ) -> Result<()> {
        let takes_means = self.takes_means();
        let image = &mut self.images[0];
        image.channels.iter().try_for_each(|channel| channel.refuse_ids(step))?;
        if !takes_means {
            work.progress.add_to_total(image.level_bytes(0));
        }
        let sample = Sample::Float(format_of_means(image));
        image
            .channels
            .iter_mut()
            .for_each(|channel| *channel = Channel { sample, ..channel.clone() });
        image.levels.truncate(1);
        image.edits = Edits { values: true, padding: 0, ..image.edits };
        work.steps.push(Step { setting: step, device });
        Ok(())
    }

    /// Puts `reshape` between the input and level 0, which then has this size.
    pub(super) fn reshape(&mut self, reshape: Reshape, [width, height]: [u32; 2]) {
        let image = &mut self.images[0];
        (image.levels[0].width, image.levels[0].height) = (width, height);
        (image.block_rows, image.input_row) = (1, 0);
        self.largest.reshape = Some(reshape);
    }

    fn takes_means(&self) -> bool {
        self.largest.reshape.is_some() || self.levels.is_some()
    }

    /// Makes `planes` one for each channel, holding `rows` of `surface`.
    pub fn read(
        &mut self,
        work: &mut Work<'_>,
        surface: Surface,
        rows: Range<u32>,
        planes: &mut Planes,
    ) -> Result<()> {
        if !self.takes_means() {
            return self.largest.input.file.read(surface, rows, planes);
        }
        let slice = surface.slice as usize;
        let slab = Slab { slices: slice..slice + 1, rows: rows.start as usize..rows.end as usize };
        match &mut self.levels {
            Some(levels) if surface.level > 0 => {
                levels.read(work, &mut self.largest, surface.level, &slab, planes)
            }
            _ => self.largest.read(work, &slab, planes),
        }
    }

    /// The blocks of unsigned BC6H that `rows` were decoded from, if no step has changed them.
    pub fn blocks(&mut self, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        match self.largest.reshape.is_some() || self.levels.is_some() && surface.level > 0 {
            true => Ok(None),
            false => self.largest.input.file.pixels.blocks(surface, rows),
        }
    }

    /// What each channel of the input held, if means were taken of it.
    pub fn census(&self) -> Option<&[Report]> {
        self.takes_means().then_some(&self.largest.input.census)
    }
}

impl LargestLevel {
    pub fn read(&mut self, work: &mut Work<'_>, slab: &Slab, planes: &mut Planes) -> Result<()> {
        match &mut self.reshape {
            None => self.input.read(slab, planes, &mut work.progress),
            Some(Reshape::Resize(resized)) => resized.read(work, &mut self.input, slab, planes),
            Some(Reshape::Project(cube)) => cube.read(work, &mut self.input, slab, planes),
        }
    }
}

/// A filter whose weights are made at its first use, once the job is known to fit in memory.
pub(super) struct LazyFilter {
    pub filter: Filter,
    image: Image,
    weighted: Option<PlaneFilter>,
}

impl LazyFilter {
    /// A filter for the floats of `image`. It takes from the budget what the filter works in.
    pub fn new(work: &mut Work<'_>, filter: Filter, image: &Image, largest: &LargestLevel) -> Self {
        let step = work.converter.filter_step_texels();
        let (source_rows, means) = filter.working_set(step, image.items() as usize);
        let means = means.saturating_mul(8 * image.channels.len() as u64);
        let source = match largest.reshape {
            Some(_) => source_rows * image.row_bytes(0),
            None => largest.input.memory(source_rows),
        };
        work.budget.spend(means.saturating_add(source).saturating_add(filter.weight_bytes()));
        Self { filter, image: image.clone(), weighted: None }
    }

    pub fn get(&mut self, work: &Work<'_>) -> Result<&PlaneFilter> {
        let planes = (format_of_means(&self.image), self.image.channels.len());
        let make = || PlaneFilter::new(&self.filter, planes, substitutes(work), work.job.verify);
        let weighted = self.weighted.take().map_or_else(make, Ok)?;
        Ok(self.weighted.insert(weighted))
    }
}

/// What the job's options make of a NaN and an infinity before any mean is taken.
pub(super) fn substitutes(work: &Work<'_>) -> Substitutes {
    let target = work.job.texture.packing().map_or(Encoding::from(work.to), Packing::encoding);
    Substitutes::new(&work.job.texture.options, target)
}

/// The size of the largest level of `image`.
pub(super) fn size_of_image(image: &Image) -> Size {
    let extent = image.levels[0];
    [extent.width, extent.height, extent.depth].map(|side| side as usize)
}

/// Fills `planes` with `wanted`, from `held` planes that hold the rows `all`.
pub(super) fn copy_rows(
    held: &Planes,
    all: &Slab,
    wanted: &Slab,
    planes: &mut Planes,
) -> Result<()> {
    planes.resize(held.len(), Vec::new());
    for (plane, held) in planes.iter_mut().zip(held) {
        let pitch = held.len() / all.row_count();
        memory::resize(plane, (wanted.row_count() * pitch) as u64)?;
        let slices = plane.chunks_exact_mut(wanted.rows.len() * pitch);
        for (slice, rows) in wanted.slices.clone().zip(slices) {
            rows.copy_from_slice(
                &held[all.index([slice, wanted.rows.start]) * pitch..][..rows.len()],
            );
        }
    }
    Ok(())
}
