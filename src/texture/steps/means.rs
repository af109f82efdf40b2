//! What the steps that take means share: their input as f32 or f64, a count of what that input
//! holds, and a filter whose weights are made late.

use std::ops::Range;

use super::alpha;
use crate::converter::filter::PlaneFilter;
use crate::converter::{DeviceInfo, widen};
use crate::cpu::census::census;
use crate::spec::filter::{Filter, Planes, mean_format};
use crate::spec::notice::NoticeKind;
use crate::spec::{Format, Nan, Overflow, Report, Result, Setting, message};
use crate::texture::{
    Context, CountedRows, Image, RowRequest, RowSource, Rows, Sample, Step, Surface,
};

/// The format that holds the means of `image`.
pub(super) fn format_of_means(image: &Image) -> Format {
    mean_format(image.channels.iter().filter_map(|channel| channel.sample.format()))
}

/// Records that the step `setting` takes means of `input` on `device`, and gives level 0 of that
/// input as floats that can hold them.
pub(super) fn begin<'s>(
    context: &mut Context<'_>,
    input: RowSource<'s>,
    setting: Setting,
    device: DeviceInfo,
) -> Result<RowSource<'s>> {
    context.steps.push(Step { setting, device });
    let mut image = input.images[0].clone();
    if image.edits.means {
        return Ok(input);
    }
    image.channels.iter().try_for_each(|channel| channel.refuse_ids(setting))?;
    if image.meaning.is_colour_table && !context.wanted.as_stored {
        context.refuse(message!(
            "is a colour table, whose first and last entries lie on the ends of its domain, so ",
            setting,
            " would change its colours: make the table at the size that you need"
        ))?;
    }
    context.progress.add_to_total(image.level_bytes(0));
    context.census = vec![Report::default(); image.channels.len()];
    let sample = Sample::Float(format_of_means(&image));
    image.channels.iter_mut().for_each(|channel| channel.sample = sample);
    drop_levels(context, &mut image);
    (image.edits.means, image.edits.values, image.edits.padding) = (true, true, 0);
    let floats = WidenedInput { input, counted: Default::default(), recent: Default::default() };
    Ok(alpha::weigh(context, RowSource::single(image, floats)))
}

/// Drops every level of `image` but level 0, with a warning if there were others.
pub(super) fn drop_levels(context: &mut Context<'_>, image: &mut Image) {
    let warning = match (context.wanted.maker_of_levels(), context.wanted.resize) {
        (Some(setting), _) => {
            message!("its smaller levels are left out, and ", setting, " makes them anew")
        }
        (None, resize) => message!(
            "its smaller levels are left out by ",
            if resize.is_some() { Setting::Resize } else { Setting::Cube },
            ": for a texture, ",
            Setting::Mips,
            " makes them anew"
        ),
    };
    if image.levels.len() > 1 {
        context.notices.warn(NoticeKind::LeftOut, warning);
    }
    image.levels.truncate(1);
    image.rip_columns = None;
}

/// Refuses the NaNs and infinities that the census has found, since each would spread to every mean
/// that covers it. If the caller has chosen to keep them, it warns instead, once the census `is_whole`.
pub(in crate::texture) fn check_spread(
    context: &mut Context<'_>,
    image: &Image,
    is_whole: bool,
) -> Result<()> {
    let (found, options): (Report, _) =
        (context.census.iter().copied().sum(), context.wanted.options);
    // Missing data is meant to spread.
    let spreads_nans = image.meaning.no_data.is_none() && options.nan != Nan::Zero;
    let keeps_infinities = options.chosen_overflow() == Some(Overflow::Ieee);
    let kinds = [
        (
            found.nans,
            spreads_nans,
            options.chosen_nan().is_some(),
            "NaN",
            Setting::Nan.with(Nan::Zero),
        ),
        (
            found.infinities,
            options.overflow != Overflow::Clamp,
            keeps_infinities,
            "infinite",
            Setting::Overflow.with(Overflow::Clamp),
        ),
    ];
    for (count, _, is_chosen, kind, remedy) in kinds.into_iter().filter(|kind| kind.0 > 0 && kind.1)
    {
        let advice =
            message!(" to every mean that covers one: pass ", remedy, " to replace them first");
        if is_chosen && is_whole {
            let values = if count == 1 { "value is" } else { "values are" };
            let warning = message!("{count} {values} {kind} in the input and spread", advice);
            context.notices.warn(NoticeKind::ValuesChanged, warning);
        } else if !is_chosen {
            context.refuse(message!("has values that are {kind}, which would spread", advice))?;
        }
    }
    Ok(())
}

/// The image that a step makes of `input` by giving each picture or face this size.
pub(super) fn with_size(input: &RowSource<'_>, [width, height]: [u32; 2]) -> Image {
    let mut image = Image { block_rows: 1, input_row: 0, ..input.images[0].clone() };
    (image.levels[0].width, image.levels[0].height) = (width, height);
    image
}

struct WidenedInput<'s> {
    input: RowSource<'s>,
    counted: CountedRows,
    /// The last two reads, the later first. A projection reads two hemispheres in turn.
    recent: [DecodedRows; 2],
}

/// Rows as the input gave them.
#[derive(Default)]
struct DecodedRows {
    slice: u64,
    rows: Range<u32>,
    planes: Planes,
}

impl WidenedInput<'_> {
    /// Makes the first of `recent` hold `rows`. It reads whole blocks, so that few are decoded twice.
    async fn decode(
        &mut self,
        context: &mut Context<'_>,
        slice: u64,
        rows: &Range<u32>,
    ) -> Result<()> {
        let holds = |it: &DecodedRows| {
            it.slice == slice && it.rows.start <= rows.start && rows.end <= it.rows.end
        };
        if !holds(&self.recent[0]) && (holds(&self.recent[1]) || !self.recent[0].rows.is_empty()) {
            self.recent.swap(0, 1);
        }
        if holds(&self.recent[0]) {
            return Ok(());
        }
        let (image, decoded) = (&self.input.images[0], &mut self.recent[0]);
        let (unit, height) = (image.block_rows, image.levels[0].height);
        let whole = rows.start / unit * unit..rows.end.next_multiple_of(unit).min(height);
        (decoded.slice, decoded.rows) = (slice, whole.clone());
        self.input
            .read(context, Surface { slice, ..Surface::FIRST }, whole, &mut decoded.planes)
            .await
    }

    /// Adds the rows that are new to the census, and to the progress.
    fn count(&mut self, context: &mut Context<'_>, read: &RowRequest<'_>) -> Result<()> {
        let format = format_of_means(read.image);
        let (pitch, mut new_rows) = (read.image.levels[0].width as usize * format.size(), 0);
        for (index, _) in self.counted.add(read).into_iter().enumerate().filter(|row| row.1) {
            new_rows += 1;
            for (total, plane) in context.census.iter_mut().zip(read.planes.iter()) {
                *total += census(&plane[index * pitch..][..pitch], format);
            }
        }
        check_spread(context, read.image, false)?;
        context.progress.advance(new_rows * self.input.images[0].row_bytes(0))
    }
}

impl Rows for WidenedInput<'_> {
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        self.decode(context, wanted.surface.slice, &wanted.rows).await?;
        let (input, decoded) = (&self.input.images[0], &mut self.recent[0]);
        let (format, width) = (format_of_means(input), input.levels[0].width as usize);
        let first = (wanted.rows.start - decoded.rows.start) as usize * width;
        let is_exact = decoded.rows == wanted.rows;
        let stored = input.channels.iter().filter_map(|channel| channel.sample.format());
        for ((plane, values), from) in wanted.planes.iter_mut().zip(&mut decoded.planes).zip(stored)
        {
            if is_exact && from == format {
                std::mem::swap(plane, values);
                decoded.rows = 0..0;
            } else {
                let bytes = wanted.rows.len() * width * from.size();
                widen(&values[first * from.size()..][..bytes], from, plane, format);
            }
        }
        self.count(context, &wanted)
    }

    fn blocks(&mut self, _: &Image, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        self.input.blocks(surface, rows)
    }

    /// The reader's own copy of the rows, and two recent reads.
    fn memory(&self, rows: u64) -> u64 {
        let input = &self.input.images[0];
        let rows = input.all_rows().min(rows + 2 * u64::from(input.block_rows));
        rows.saturating_mul(3 * input.row_cost(0))
    }
}

/// A filter whose weights are made at its first use, once the work is known to fit in memory.
pub(super) struct LazyFilter {
    pub filter: Filter,
    planes: (Format, usize),
    weighted: Option<PlaneFilter>,
}

impl LazyFilter {
    /// Prepares a filter for `input`, and charges the budget for the filter's working memory.
    pub fn new(context: &mut Context<'_>, filter: Filter, input: &RowSource<'_>) -> Self {
        let (image, step) = (&input.images[0], context.converter.filter_step_texels());
        let (source_rows, means) = filter.working_set(step, image.items() as usize);
        context.budget.spend(means.saturating_mul(8 * image.channels.len() as u64));
        context.budget.spend(input.memory(source_rows).saturating_add(filter.weight_bytes()));
        Self { filter, planes: (format_of_means(image), image.channels.len()), weighted: None }
    }

    pub fn get(&mut self, context: &Context<'_>) -> Result<&PlaneFilter> {
        let target = (context.to, &context.wanted.options);
        let make = || PlaneFilter::new(&self.filter, self.planes, target, context.verify);
        let weighted = self.weighted.take().map_or_else(make, Ok)?;
        Ok(self.weighted.insert(weighted))
    }
}
