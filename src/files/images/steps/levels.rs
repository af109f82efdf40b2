//! Makes every smaller level anew, each from the unrounded one above it.

use std::collections::HashMap;
use std::ops::Range;

use super::filtered::{Filtered, LargestLevel, LazyFilter, copy_rows, size_of_image};
use crate::blocking::block;
use crate::files::work::Work;
use crate::spec::filter::Planes;
use crate::spec::filter::{Filter, Slab};
use crate::spec::{Error, Result, Setting, message};

/// Small layers are filtered together, up to about this many texels.
pub(super) const GROUP_TEXELS: usize = 1 << 16;

/// The smaller levels. All those of a group of layers or faces are made when one is first read, and
/// each is dropped when its last row has been read.
pub(super) struct Levels {
    filter: LazyFilter,
    /// The layers and faces in all, and in a group.
    items: usize,
    group_items: usize,
    /// By group and level.
    held: HashMap<(usize, usize), Planes>,
}

pub(super) fn levels(work: &mut Work<'_>, file: &mut Filtered) -> Result<()> {
    let image = &file.images[0];
    let (size @ [width, height, depth], is_cube) = (size_of_image(image), image.faces == 6);
    if is_cube && width != height {
        return Err(Error::unsupported(message!(
            "its cube faces are {width} x {height}, and ",
            Setting::Mips,
            " needs square ones"
        )));
    }
    file.add_step(work, Setting::Mips, work.converter.filter_device())?;
    let image = &mut file.images[0];
    let filter = LazyFilter::new(work, Filter::levels(size, is_cube), image, &file.largest);
    image.levels = image.levels[0].mip_chain();
    image.edits.levels = true;
    (1..image.levels.len()).for_each(|level| work.budget.spend(image.level_bytes(level)));

    let group_items = (GROUP_TEXELS / width / height / depth).max(1);
    let items = image.items() as usize;
    file.levels = Some(Levels { filter, items, group_items, held: HashMap::new() });
    Ok(())
}

impl Levels {
    /// `slab` has one slice, of a level above 0.
    pub fn read(
        &mut self,
        work: &mut Work<'_>,
        largest: &mut LargestLevel,
        level: usize,
        slab: &Slab,
        planes: &mut Planes,
    ) -> Result<()> {
        let [_, height, depth] = self.filter.filter.sizes[level];
        let group = slab.slices.start / depth / self.group_items;
        let items = group * self.group_items..self.items.min((group + 1) * self.group_items);
        let all = Slab { slices: items.start * depth..items.end * depth, rows: 0..height };
        if !self.held.contains_key(&(group, level)) {
            self.make(work, largest, group, items)?;
        }
        copy_rows(&self.held[&(group, level)], &all, slab, planes)?;
        if (slab.slices.end, slab.rows.end) == (all.slices.end, all.rows.end) {
            self.held.remove(&(group, level));
        }
        Ok(())
    }

    fn make(
        &mut self,
        work: &mut Work<'_>,
        largest: &mut LargestLevel,
        group: usize,
        items: Range<usize>,
    ) -> Result<()> {
        let (filter, converter) = (self.filter.get(work)?, work.converter);
        let read = &mut |slab: &Slab, planes: &mut Planes| {
            work.progress.check_cancelled()?;
            largest.read(work, slab, planes)
        };
        let levels = block(filter.levels(converter, items, read))?;
        self.held.extend((1..).map(|level| (group, level)).zip(levels));
        Ok(())
    }
}
