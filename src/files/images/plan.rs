//! Decides which images and channels of a file are taken, where each goes in the output, and whether
//! it is converted.

use super::meaning::FormatRoute;
use super::{channels, fit};
use crate::files::names::{Keep, find_part, listed};
use crate::files::notice::{NoticeKind, Notices};
use crate::files::{Container, Job, Part};
use crate::spec::harm::Widths;
use crate::spec::{Error, Packing, Report, Result, Setting, message};
use crate::texture::channels::{place, split};
use crate::texture::{Channel, Context, Extent, Image, Origin, OutputImage, Sample, Window};

/// The indices of the `images` that the job takes. Only OpenEXR output and an inspection take
/// several.
pub(super) fn choose_images(
    job: &Job,
    images: &mut [Image],
    output: Option<Container>,
    notices: &mut Notices,
) -> Result<Vec<usize>> {
    let name =
        |(index, image): (usize, &Image)| image.name.clone().unwrap_or_else(|| index.to_string());
    let names: Vec<String> = images.iter().enumerate().map(name).collect();
    let chosen = match (&job.part, output) {
        (Some(wanted), _) => {
            vec![find_part(wanted, &Vec::from_iter(names.iter().map(String::as_str)))?]
        }
        (None, Some(output)) if output != Container::Exr && names.len() > 1 => {
            let (count, names) = (names.len(), listed(names));
            let holder = job.holder(output);
            return Err(Error::unsupported(message!(
                "has {count} parts ({names}), and {holder} holds one: choose it with ",
                Setting::Part
            )));
        }
        (None, _) => (0..names.len()).collect(),
    };
    for &index in &chosen {
        let image = &mut images[index];
        image.part = (names.len() > 1).then(|| names[index].clone());
        if let Some(refusal) = &image.refusal {
            let advice = message!("{refusal}; choose another part with ", Setting::Part);
            return Err(image.name_part_in(Error::unsupported(advice)));
        }
    }
    if let Some(level) = job.texture.level.filter(|&level| level > 0 && output.is_some())
        && needs_display(chosen.iter().map(|&index| &images[index]))
    {
        let warning = message!(
            "its display window is not applied to level {level}, which is written whole, as its \
             data window: only ",
            Setting::Level.with(0),
            " has one"
        );
        notices.warn(NoticeKind::NotApplied, warning);
    }
    Ok(chosen)
}

/// Whether any display window differs from the smallest window that covers all the images.
fn needs_display<'a>(mut images: impl Iterator<Item = &'a Image> + Clone) -> bool {
    let cover = images.clone().fold((0, 0), |(width, height), image| {
        (image.levels[0].width.max(width), image.levels[0].height.max(height))
    });
    let cover = Window { x: 0, y: 0, width: cover.0.into(), height: cover.1.into() };
    images.any(|image| image.display.is_some_and(|display| display != cover))
}

/// Lays out the images of the output, and lists the parts of the outcome in the order of their reports.
pub(super) struct OutputPlanner<'a, 'w> {
    pub route: FormatRoute<'a>,
    pub keep: &'a mut Keep<'w>,
    pub parts: &'a mut Vec<Part>,
    pub widths: &'a Widths,
}

impl OutputPlanner<'_, '_> {
    pub fn plan(&mut self, context: &mut Context<'_>, input: &Image) -> Result<OutputImage> {
        let FormatRoute { job, from, output } = self.route;
        if let Some(output) = output.filter(|_| !job.reads) {
            fit::shape(input, output)?;
        }
        let chosen = channels::choose(&input.channels, &job.channels)?;
        // What the input says of its colours can depend on the order in which they are written.
        let channels = chosen.iter().map(|&at| input.channels[at].clone()).collect();
        self.route.check(context, &Image { channels, ..input.clone() })?;
        if let Some(packing) = context.to.packing() {
            return self.plan_packed(context, input, &chosen, packing);
        }
        let origins = match output.filter(|&output| output != Container::Exr) {
            Some(output) => fit::texel(job, context.to, input, &chosen, from, output)?,
            None => (0..input.channels.len()).map(Origin::Channel).collect(),
        };
        let mut formats = Vec::new();
        let reads_integers =
            job.keeps_type() && input.channels.iter().all(|it| it.sample == Sample::Uint);
        for channel in &input.channels {
            let wide = self
                .widths
                .parts
                .get(&input.name_of(&channel.name))
                .filter(|_| self.widths.all.is_none());
            let own = context.to.format().filter(|_| job.keeps_type());
            let stays = wide.copied().or(own).is_some_and(|it| channel.sample == Sample::Float(it));
            let kept = self.add_part(input, channel, stays);
            if kept && !reads_integers {
                fit::kept(channel, context.to, output)?;
            }
            formats.push(wide.copied().or(context.to.format()).filter(|_| !kept));
        }
        OutputImage::new(context, input, origins, formats)
    }

    /// Plans an output of packed colour, whose red, green and blue count as one part.
    fn plan_packed(
        &mut self,
        context: &mut Context<'_>,
        input: &Image,
        chosen: &[usize],
        packing: Packing,
    ) -> Result<OutputImage> {
        let (channels, is_listed) = (&input.channels, !self.route.job.channels.is_empty());
        let origins = match *chosen {
            // One channel that is no colour is grey.
            [one] if place(&channels[one].name).is_none() => vec![Origin::Channel(one); 3],
            _ => channels::arrange(channels, chosen, is_listed, packing.name())?,
        };
        let output = OutputImage::new(context, input, origins, Vec::new())?;
        let names: Vec<&str> =
            output.used_channels().iter().map(|&at| &*channels[at].name).collect();
        let name = output.packed_name(input);
        if self.add_part(input, &Channel { name, ..channels[chosen[0]].clone() }, false)
            || self.keep.matches(&names)
        {
            let refusal = message!(Setting::Keep, " cannot leave a channel of {packing} as it is");
            return Err(Error::usage(refusal));
        }
        Ok(output)
    }

    /// Adds a part to the outcome for `channel`, and returns whether the channel is kept as it is.
    /// A channel that `stays` wide is always kept.
    fn add_part(&mut self, image: &Image, channel: &Channel, stays: bool) -> bool {
        let (name, own_part) =
            (image.name_of(&channel.name), image.name.as_deref().unwrap_or_default());
        let dotted = format!("{own_part}.{}", channel.name);
        let mut names = vec![&name, &channel.name, split(&channel.name).0, own_part];
        names.extend(image.name.as_ref().map(|_| dotted.as_str()));
        names.retain(|name| !name.is_empty());
        let kept = self.keep.matches(&names)
            || stays
            || channel.holds_ids
            || channel.sample == Sample::Uint;

        let Extent { width, height, .. } = image.levels[0];
        let slices = Some(image.slices(0)).filter(|&slices| slices > 1);
        self.parts.push(Part {
            name,
            dtype: channel.dtype.into(),
            shape: slices.into_iter().chain([height.into(), width.into()]).collect(),
            levels: image.levels.len() as u32,
            converted: !kept,
            report: Report::default(),
            relative_error: None,
        });
        kept
    }
}
