//! Makes every smaller level anew, each from the unrounded one above it.

use std::collections::HashMap;
use std::ops::Range;

use super::means::{self, LazyFilter};
use crate::spec::filter::{Filter, Planes, Slab};
use crate::spec::{Error, Result, Setting, message};
use crate::texture::{Context, Image, RowRequest, RowSource, Rows, Surface};

/// Small layers are filtered together, up to about this many texels.
pub(super) const GROUP_TEXELS: usize = 1 << 16;

/// Level 0 is the input's. All the smaller levels of a group of layers or faces are made when one is
/// first read, and each is dropped when its last row has been read.
struct Levels<'s> {
    input: RowSource<'s>,
    filter: LazyFilter,
    /// The layers or faces in a group.
    group_items: usize,
    /// The planes that have been made and not yet read to their end, by group and level.
    held: HashMap<(usize, usize), Planes>,
}

pub(super) fn levels<'s>(context: &mut Context<'_>, input: RowSource<'s>) -> Result<RowSource<'s>> {
    let image = &input.images[0];
    let (size @ [width, height, depth], is_cube) = (image.levels[0].size(), image.faces == 6);
    if is_cube && width != height {
        return Err(Error::unsupported(message!(
            "its cube faces are {width} x {height}, and ",
            Setting::Mips,
            " needs square ones"
        )));
    }
    let input = means::begin(context, input, Setting::Mips, context.converter.filter_device())?;
    let filter = LazyFilter::new(context, Filter::levels(size, is_cube), &input);
    let mut image = input.images[0].clone();
    (image.levels, image.edits.levels) = (image.levels[0].mip_chain(), true);

    let group_items = (GROUP_TEXELS / width / height / depth).max(1);
    // A writer works on up to six layers or faces at a time, or on small ones from three groups.
    let held_items = image.items().min((3 * group_items as u64).max(6));
    context.budget.spend((image.bytes() - image.level_bytes(0)) / image.items() * held_items);
    Ok(RowSource::single(image, Levels { input, filter, group_items, held: HashMap::new() }))
}

impl Rows for Levels<'_> {
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        let RowRequest { image, surface: surface @ Surface { level, slice, .. }, .. } = wanted;
        if level == 0 {
            return self.input.read(context, surface, wanted.rows, wanted.planes).await;
        }
        let [_, height, depth] = image.levels[level].size();
        let group = slice as usize / depth / self.group_items;
        let first = group * self.group_items;
        let items = first..(first + self.group_items).min(image.items() as usize);
        let all = Slab { slices: items.start * depth..items.end * depth, rows: 0..height };
        if !self.held.contains_key(&(group, level)) {
            let (filter, converter) = (self.filter.get(context)?, context.converter);
            let levels = filter.levels(converter, items, &mut self.input.slabs(context)).await?;
            self.held.extend((1..).map(|level| (group, level)).zip(levels));
        }
        let slab = wanted.slab();
        wanted.copy_from(&self.held[&(group, level)], &all);
        if (slab.slices.end, slab.rows.end) == (all.slices.end, all.rows.end) {
            self.held.remove(&(group, level));
        }
        Ok(())
    }

    fn blocks(&mut self, _: &Image, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        if surface.level == 0 { self.input.blocks(surface, rows) } else { Ok(None) }
    }
}
