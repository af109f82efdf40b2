//! Decides where each channel of an image goes in the output, and whether it is converted.

use super::channels::{self, Origin};
use super::fit;
use super::meaning::Alpha;
use super::model::{Channel, Extent, Image, RGBA, Sample};
use crate::files::work::Work;
use crate::files::{Container, Part};
use crate::spec::{Error, Options, Packing, Report, Result, Setting, message};

/// One image of the output, and how it comes from the input's image of the same index.
pub(super) struct Plan {
    pub image: Image,
    /// One for each of its channels, or for red, green and blue if they are packed.
    pub origins: Vec<Origin>,
    /// For each channel of the input, its place in `Work::parts`.
    pub parts: Vec<usize>,
    /// The input's channel of alpha, if it goes into the output beside others.
    pub alpha: Option<usize>,
}

/// `output` is `None` for an inspection, which takes everything as it is.
pub(super) fn plan(
    work: &mut Work<'_>,
    images: &[Image],
    input: Container,
    output: Option<Container>,
) -> Result<Vec<Plan>> {
    let plan =
        |image| Plan::new(work, image, input, output).map_err(|error| image.name_part_in(error));
    images.iter().map(plan).collect()
}

impl Plan {
    fn new(
        work: &mut Work<'_>,
        input: &Image,
        from: Container,
        output: Option<Container>,
    ) -> Result<Self> {
        if let Some(output) = output {
            fit::shape(input, output)?;
        }
        if let Some(packing) = work.job.texture.packing() {
            return Self::packed(work, input, packing);
        }
        let origins = match output.filter(|&output| output != Container::Exr) {
            Some(output) => {
                let chosen = channels::choose(&input.channels, &work.job.channels)?;
                fit::texel(work.cast(), input, &chosen, from, output)?
            }
            None => (0..input.channels.len()).map(Origin::Channel).collect(),
        };
        let parts: Vec<usize> =
            input.channels.iter().map(|channel| add_part(work, input, channel)).collect();

        let sample = Sample::Float(work.to);
        let result = |(index, origin): (usize, &Origin)| match *origin {
            Origin::Channel(channel) if work.parts[parts[channel]].converted => {
                Ok(Channel { sample, ..input.channels[channel].clone() })
            }
            Origin::Channel(channel) => fit::kept(&input.channels[channel], work.to, output),
            _ => Ok(Channel::new(RGBA[index], sample, index)),
        };
        let channels = origins.iter().enumerate().map(result).collect::<Result<_>>()?;
        let mut image = Image { channels, ..input.clone() };

        let options = work.job.texture.options;
        let is_copy = Options { method: options.method, ..Options::default() } == options;
        let changes = |(channel, &part): (&Channel, &usize)| {
            work.parts[part].converted && !(is_copy && channel.sample == sample)
        };
        image.edits.values |= input.channels.iter().zip(&parts).any(changes);

        let is_alpha = |channel: &usize| channels::is_alpha(&input.channels[*channel].name);
        if matches!(origins.get(3), Some(Origin::Channel(fourth)) if !is_alpha(fourth)) {
            image.meaning.alpha = Alpha::Unstated;
        }
        let alpha = (0..input.channels.len()).find(is_alpha).filter(|_| input.channels.len() > 1);
        Ok(Self { image, origins, parts, alpha })
    }

    /// Red, green and blue are one part, and one channel of the output.
    fn packed(work: &mut Work<'_>, input: &Image, packing: Packing) -> Result<Self> {
        let (channels, wanted) = (&input.channels, &work.job.channels);
        let chosen = channels::choose(channels, wanted)?;
        let mut origins = channels::arrange(channels, &chosen, !wanted.is_empty(), packing.name())?;
        let channel_of = |origin: &Origin| {
            if let Origin::Channel(channel) = *origin { Some(channel) } else { None }
        };
        let alpha =
            origins.get(3).and_then(channel_of).filter(|_| input.meaning.alpha != Alpha::Opaque);
        // One channel that is no colour is grey.
        let is_grey = matches!(chosen[..], [one] if channels::place(&channels[one].name).is_none());
        origins.resize(Packing::CHANNELS, if is_grey { origins[0] } else { Origin::Zero });

        let mut used: Vec<usize> = origins.iter().filter_map(channel_of).collect();
        used.dedup();
        used.iter().try_for_each(|&at| channels[at].refuse_ids(Setting::To.with(packing)))?;
        let names: Vec<&str> = used.iter().map(|&at| channels[at].name.as_str()).collect();
        let name = if names == RGBA[..3] { names.concat() } else { names.join(",") };
        let part = add_part(work, input, &Channel { name, ..channels[chosen[0]].clone() });
        if !work.parts[part].converted || work.keep.matches(&names) {
            return Err(Error::usage(message!(
                Setting::Keep,
                " cannot leave a channel of {packing} as it is"
            )));
        }

        let texel = vec![Channel::new("RGB", Sample::Packed(packing), 0)];
        let mut image = Image { channels: texel, ..input.clone() };
        (image.meaning.alpha, image.edits.values, image.edits.padding) = (Alpha::Unstated, true, 0);
        if packing.encoding().is_compressed() {
            fit::blocks(&image, &mut work.notices)?;
        }
        Ok(Self { image, origins, parts: vec![part; channels.len()], alpha })
    }
}

/// Adds a part to the outcome for `channel`, and gives its index.
fn add_part(work: &mut Work<'_>, image: &Image, channel: &Channel) -> usize {
    let name = match &image.part {
        Some(part) => format!("{part}/{}", channel.name),
        None => channel.name.clone(),
    };
    let own_part = image.name.as_deref().unwrap_or_default();
    let dotted = format!("{own_part}.{}", channel.name);
    let mut names = vec![&name, &channel.name, channels::split(&channel.name).0, own_part];
    names.extend(image.name.as_ref().map(|_| dotted.as_str()));
    names.retain(|name| !name.is_empty());
    let kept = work.keep.matches(&names) || channel.holds_ids || channel.sample == Sample::Uint;

    let Extent { width, height, .. } = image.levels[0];
    let slices = Some(image.slices(0)).filter(|&slices| slices > 1);
    work.parts.push(Part {
        name,
        dtype: channel.dtype.into(),
        shape: slices.into_iter().chain([height.into(), width.into()]).collect(),
        levels: image.levels.len() as u32,
        converted: !kept,
        report: Report::default(),
        relative_error: None,
    });
    work.parts.len() - 1
}
