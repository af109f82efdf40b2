//! Gives an image another size. Rows are filtered as they are read.

use super::filtered::{Filtered, LazyFilter, Reshape, copy_rows, size_of_image};
use super::float_rows::FloatRows;
use crate::blocking::block;
use crate::files::images::meaning::Fact;
use crate::files::work::Work;
use crate::spec::filter::Planes;
use crate::spec::filter::{Filter, Slab};
use crate::spec::{Error, MAX_SIDE, Result, Setting, message};

/// Levels read the result a second time. If it is no larger than this, it is held for that.
const HELD_BYTES: u64 = 256 << 20;

pub(super) struct Resized {
    filter: LazyFilter,
    /// All rows of a result that is held, and their planes once they are made.
    held: Option<(Slab, Planes)>,
}

/// With no `height`, the aspect is kept.
pub(super) fn resize(
    work: &mut Work<'_>,
    file: &mut Filtered,
    width: u32,
    height: Option<u32>,
) -> Result<()> {
    let image = &file.images[0];
    if image.faces == 6
        || work.job.texture.cube.is_some()
        || image.meaning.others.contains(&Fact::CubeStrip)
    {
        let advice = Setting::Cube.with("SIDE");
        return Err(Error::usage(message!(Setting::Resize, " is not for a cube: pass ", advice)));
    }
    let [from_width, from_height, _] = size_of_image(image).map(|side| side as u64);
    let in_proportion = (u64::from(width) * from_height + from_width / 2) / from_width;
    let height = match height {
        Some(height) => height.into(),
        None if image.dimensions == 1 => 1,
        None => in_proportion.max(1),
    };
    if ![width.into(), height].iter().all(|side| (1..=MAX_SIDE.into()).contains(side)) {
        return Err(Error::usage(message!(
            Setting::Resize,
            " cannot make {width} x {height}: a side has 1 to {MAX_SIDE} pixels"
        )));
    }
    if height > 1 {
        file.images[0].dimensions = file.images[0].dimensions.max(2);
    }
    file.images[0].edits.size = true;
    resample(work, file, Setting::Resize, [width, height as u32])
}

/// Gives each picture or face of `file` this size, as the step that `setting` asks for.
pub(super) fn resample(
    work: &mut Work<'_>,
    file: &mut Filtered,
    setting: Setting,
    size: [u32; 2],
) -> Result<()> {
    let (from, to) = (size_of_image(&file.images[0]), size.map(|side| side as usize));
    if from[..2] == to {
        return Ok(());
    }
    file.add_step(work, setting, work.converter.filter_device())?;
    let image = &file.images[0];
    let filter = Filter::resize(from, to, image.faces == 6);
    let filter = LazyFilter::new(work, filter, image, &file.largest);
    let all = Slab { slices: 0..image.slices(0) as usize, rows: 0..to[1] };
    let bytes = (u64::from(size[0]) * u64::from(size[1]))
        .saturating_mul(image.slices(0))
        .saturating_mul(image.pixel_bytes());
    let held = (work.job.texture.mips && bytes <= HELD_BYTES).then(|| (all, Planes::new()));
    work.budget.spend(if held.is_some() { bytes } else { 0 });
    file.reshape(Reshape::Resize(Box::new(Resized { filter, held })), size);
    Ok(())
}

impl Resized {
    pub fn read(
        &mut self,
        work: &mut Work<'_>,
        input: &mut FloatRows,
        slab: &Slab,
        planes: &mut Planes,
    ) -> Result<()> {
        let (filter, converter) = (self.filter.get(work)?, work.converter);
        let read =
            &mut |slab: &Slab, planes: &mut Planes| input.read(slab, planes, &mut work.progress);
        let Some((all, held)) = &mut self.held else {
            *planes = block(filter.rows(converter, slab.clone(), read))?;
            return Ok(());
        };
        if held.is_empty() {
            *held = block(filter.rows(converter, all.clone(), read))?;
        }
        copy_rows(held, all, slab, planes)
    }
}
