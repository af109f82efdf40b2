//! Leaves out the parts, levels, layers and channels that the job does not take.

use std::ops::Range;

use crate::files::images::channels::choose;
use crate::files::images::meaning::Fact;
use crate::files::images::model::{Image, ImageFile, Pixels, Surface, Window};
use crate::files::names::{find_part, listed};
use crate::files::work::Work;
use crate::files::{Container, NoticeKind};
use crate::spec::{Error, Result, Setting, message};

/// Where one image lies in the input.
struct Choice {
    image: usize,
    level: Option<usize>,
    slice: Option<u64>,
    channels: Vec<usize>,
}

impl Choice {
    fn in_input(&self, surface: Surface) -> Surface {
        let level = self.level.unwrap_or(surface.level);
        Surface { image: self.image, level, slice: self.slice.unwrap_or(surface.slice) }
    }
}

struct Selected {
    input: ImageFile,
    choices: Vec<Choice>,
    planes: Vec<Vec<u8>>,
}

/// The channels stay in the file's order. Only OpenEXR output, and none, takes several images.
pub(super) fn select(
    work: &mut Work<'_>,
    input: ImageFile,
    output: Option<Container>,
) -> Result<ImageFile> {
    let job = work.job;
    let name =
        |(index, image): (usize, &Image)| image.name.clone().unwrap_or_else(|| index.to_string());
    let names: Vec<String> = input.images.iter().enumerate().map(name).collect();
    let (mut images, mut choices) = (Vec::new(), Vec::new());
    for index in parts(job.part.as_deref(), &names, output)? {
        let mut image = input.images[index].clone();
        image.part = (names.len() > 1).then(|| names[index].clone());
        let mut narrow = || {
            if let Some(refusal) = &image.refusal {
                return Err(Error::unsupported(message!(
                    "{refusal}; choose another part with ",
                    Setting::Part
                )));
            }
            let level = job.texture.level.map(|level| take_level(&mut image, level)).transpose()?;
            let slice = job.texture.layer.map(|layer| take_layer(&mut image, layer)).transpose()?;
            let channels = take_channels(work, &mut image)?;
            Ok(Choice { image: index, level, slice, channels })
        };
        choices.push(narrow().map_err(|error| image.name_part_in(error))?);
        images.push(image);
    }
    if let Some(level) = job.texture.level.filter(|&level| level > 0 && output.is_some())
        && needs_display(choices.iter().map(|choice| &input.images[choice.image]))
    {
        let warning = message!(
            "its display window is not applied to level {level}, which is written whole, as its \
             data window: only ",
            Setting::Level.with(0),
            " has one"
        );
        work.notices.warn(NoticeKind::NotApplied, warning);
    }
    Ok(ImageFile { images, pixels: Box::new(Selected { input, choices, planes: Vec::new() }) })
}

fn parts(wanted: Option<&str>, names: &[String], output: Option<Container>) -> Result<Vec<usize>> {
    let names: Vec<&str> = names.iter().map(String::as_str).collect();
    match (wanted, output) {
        (Some(wanted), _) => Ok(vec![find_part(wanted, &names)?]),
        (None, Some(output)) if output != Container::Exr && names.len() > 1 => {
            let (count, names) = (names.len(), listed(names));
            Err(Error::unsupported(message!(
                "has {count} parts ({names}), and a .{output} file holds one: choose it with ",
                Setting::Part
            )))
        }
        (None, _) => Ok((0..names.len()).collect()),
    }
}

/// Whether the display window says more than that it is as large as the largest of the images.
fn needs_display<'a>(mut images: impl Iterator<Item = &'a Image> + Clone) -> bool {
    let cover = images.clone().fold((0, 0), |(width, height), image| {
        (image.levels[0].width.max(width), image.levels[0].height.max(height))
    });
    let cover = Window { x: 0, y: 0, width: cover.0.into(), height: cover.1.into() };
    images.any(|image| image.display.is_some_and(|display| display != cover))
}

/// Gives the level's place among those that the image had.
fn take_level(image: &mut Image, level: u32) -> Result<usize> {
    // A ripmap's levels by that name are those that shrink both ways.
    let columns = image.rip_columns.take().unwrap_or(1);
    let rows = image.levels.len() / columns;
    let (level, count) = (level as usize, rows.max(columns));
    if level >= count {
        return Err(Error::usage(format!("has no level {level}: it has {count}, counted from 0")));
    }
    let index = level.min(rows - 1) * columns + level.min(columns - 1);
    image.levels = vec![image.levels[index]];
    image.display = image.display.filter(|_| level == 0);
    image.edits.level = Some(level);
    Ok(index)
}

fn take_layer(image: &mut Image, layer: u32) -> Result<u64> {
    let count = image.slices(0);
    if u64::from(layer) >= count {
        return Err(Error::usage(format!("has no layer {layer}: it has {count}, counted from 0")));
    }
    if image.levels[0].depth > 1 && image.levels.len() > 1 {
        return Err(Error::usage(message!(
            "the levels of a 3D texture have different slices: add ",
            Setting::Level
        )));
    }
    image.levels.iter_mut().for_each(|level| level.depth = 1);
    (image.layers, image.faces, image.dimensions) = (None, 1, image.dimensions.min(2));
    image.edits.layer = true;
    Ok(layer.into())
}

fn take_channels(work: &mut Work<'_>, image: &mut Image) -> Result<Vec<usize>> {
    let mut chosen = choose(&image.channels, &work.job.channels)?;
    image.edits.channels = chosen != choose(&image.channels, &[])?;
    let is_stale = |fact: &mut Fact| image.edits.channels && matches!(fact, Fact::Swizzle(_));
    if image.meaning.others.extract_if(.., is_stale).count() > 0 {
        let warning = message!(
            "its key KTXswizzle is removed, since ",
            Setting::Channels,
            " moves or drops channels: list them as they are stored, in the order in which they \
             are to be seen"
        );
        work.notices.warn(NoticeKind::MetadataLost, warning);
    }
    chosen.sort_unstable();
    chosen.dedup();
    if chosen.len() < image.channels.len() {
        image.input_row = image.row_cost(0);
    }
    image.channels = chosen.iter().map(|&index| image.channels[index].clone()).collect();
    Ok(chosen)
}

impl Pixels for Selected {
    fn read(
        &mut self,
        _: &Image,
        surface: Surface,
        rows: Range<u32>,
        planes: &mut [Vec<u8>],
    ) -> Result<()> {
        let choice = &self.choices[surface.image];
        let surface = choice.in_input(surface);
        // The caller's planes are lent to the input, so nothing is copied.
        self.planes.resize(self.input.images[choice.image].channels.len(), Vec::new());
        let mut swap_chosen = |all: &mut [Vec<u8>]| {
            for (plane, &channel) in planes.iter_mut().zip(&choice.channels) {
                std::mem::swap(plane, &mut all[channel]);
            }
        };
        swap_chosen(&mut self.planes);
        self.input.read(surface, rows, &mut self.planes)?;
        swap_chosen(&mut self.planes);
        Ok(())
    }

    fn blocks(&mut self, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        self.input.pixels.blocks(self.choices[surface.image].in_input(surface), rows)
    }
}
