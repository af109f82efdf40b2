//! Gives an image another size. Rows are filtered as they are read.

use super::means::{self, LazyFilter};
use crate::spec::filter::{Filter, Planes, Slab};
use crate::spec::{Error, MAX_SIDE, Result, Setting, message};
use crate::texture::{Context, Fact, RowRequest, RowSource, Rows};

/// Making levels reads the result a second time, so a result up to this size is held in memory.
const HELD_BYTES: u64 = 256 << 20;

struct Resized<'s> {
    input: RowSource<'s>,
    filter: LazyFilter,
    /// All rows of a result that is held, and their planes once they are made.
    held: Option<(Slab, Planes)>,
}

/// With no `height`, the aspect is kept.
pub(super) fn resize<'s>(
    context: &mut Context<'_>,
    mut input: RowSource<'s>,
    width: u32,
    height: Option<u32>,
) -> Result<RowSource<'s>> {
    let image = &input.images[0];
    if image.faces == 6
        || context.wanted.cube.is_some()
        || image.meaning.others.contains(&Fact::CubeStrip)
    {
        let advice = Setting::Cube.with("SIDE");
        return Err(Error::usage(message!(Setting::Resize, " is not for a cube: pass ", advice)));
    }
    let [from_width, from_height, _] = image.levels[0].size().map(|side| side as u64);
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
        input.images[0].dimensions = input.images[0].dimensions.max(2);
    }
    input.images[0].edits.size = true;
    resample(context, input, Setting::Resize, [width, height as u32])
}

/// Gives each picture or face of `input` this size, as the step that `setting` asks for.
pub(super) fn resample<'s>(
    context: &mut Context<'_>,
    input: RowSource<'s>,
    setting: Setting,
    size: [u32; 2],
) -> Result<RowSource<'s>> {
    let (from, to) = (input.images[0].levels[0].size(), size.map(|side| side as usize));
    if from[..2] == to {
        return Ok(input);
    }
    let input = means::begin(context, input, setting, context.converter.filter_device())?;
    let image = means::with_size(&input, size);
    let filter = LazyFilter::new(context, Filter::resize(from, to, image.faces == 6), &input);
    let all = Slab { slices: 0..image.slices(0) as usize, rows: 0..to[1] };
    let held = (context.wanted.mips && image.bytes() <= HELD_BYTES).then(|| (all, Planes::new()));
    context.budget.spend(if held.is_some() { image.bytes() } else { 0 });
    Ok(RowSource::single(image, Resized { input, filter, held }))
}

impl Rows for Resized<'_> {
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        let (filter, converter) = (self.filter.get(context)?, context.converter);
        let input = &mut self.input.slabs(context);
        let Some((all, held)) = &mut self.held else {
            *wanted.planes = filter.rows(converter, wanted.slab(), input).await?;
            return Ok(());
        };
        if held.is_empty() {
            *held = filter.rows(converter, all.clone(), input).await?;
        }
        wanted.copy_from(held, all);
        Ok(())
    }
}
