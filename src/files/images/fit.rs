//! What each file format can hold. Nothing is lost unasked.

use super::channels::{self, Feed};
use super::extras::Extras;
use super::model::{Channel, Extent, Image, Sample};
use crate::files::Container;
use crate::files::work::Work;
use crate::spec::{Error, Format, Result};

/// Checks that `output` can hold the levels and the slices.
pub(super) fn shape(image: &Image, output: Container) -> Result<()> {
    let (slices, levels, chain) =
        (image.slices(0), image.levels.len(), image.levels[0].mip_chain());
    let is_texture = matches!(output, Container::Ktx2 | Container::Dds);
    let mut lost = Vec::new();
    match output {
        Container::Safetensors | Container::Npz => {
            return Err(Error::unsupported(format!(
                "an image cannot become a .{output} file: write .npy"
            )));
        }
        Container::Dds if image.dimensions == 3 && image.items() > 1 => {
            lost.push("an array of 3D textures (choose a slice with --layer and --level)".into());
        }
        Container::Npy | Container::Raw if image.dimensions == 3 && image.items() == 1 => {}
        _ if !is_texture && slices > 1 => {
            let what = match (image.faces, image.dimensions) {
                (6, _) => "cube faces",
                (_, 3) => "depth slices",
                _ => "layers",
            };
            lost.push(format!("its {slices} {what} (choose one with --layer)"));
        }
        _ => {}
    }
    let holds_levels = match output {
        Container::Exr => matches!(image.extras, Extras::Exr(_)) || image.levels == chain,
        _ => is_texture && chain.starts_with(&image.levels) && image.display.is_none(),
    };
    if levels > 1 && !holds_levels {
        lost.push(format!("its {levels} levels as they are (choose one with --level)"));
    }
    if !lost.is_empty() {
        return Err(Error::unsupported(format!(
            "a .{output} file cannot hold {}",
            lost.join(", nor ")
        )));
    }
    Ok(())
}

/// Checks that `image` can be made of blocks, and warns if an engine would not load those.
pub(super) fn blocks(work: &mut Work<'_>, image: &Image) -> Result<()> {
    if image.dimensions == 1 {
        return Err(Error::unsupported("is a 1D texture, which bc6h cannot hold"));
    }
    let Extent { width, height, .. } = image.levels[0];
    if !(width | height).is_multiple_of(image.grain()) {
        work.warn(format!(
            "its size of {width} x {height} is no multiple of 4, and wgpu and Direct3D refuse such \
             a bc6h texture: resize it, or pass --to rgb9e5"
        ));
    }
    Ok(())
}

/// A channel that stays as it is, if the output can hold that.
pub(super) fn kept(channel: &Channel, to: Format, output: Option<Container>) -> Result<Channel> {
    let (name, sample) = (&channel.name, channel.sample);
    match output {
        Some(Container::Exr) if sample == Sample::Float(Format::F64) => {
            Err(Error::unsupported(format!("the channel {name} cannot stay f64 in a .exr file")))
        }
        Some(output) if output != Container::Exr && sample != Sample::Float(to) => {
            let why = if channel.holds_ids { " to keep its Cryptomatte IDs" } else { "" };
            Err(Error::unsupported(format!(
                "the channel {name} must stay {}{why}, and this .{output} file holds {to} alone: \
                 leave it out with --channels, or write .exr",
                sample.name()
            )))
        }
        _ => Ok(channel.clone()),
    }
}

/// The channels of an output that interleaves them.
pub(super) fn texel(
    work: &Work<'_>,
    input: &Image,
    chosen: &[usize],
    from: Container,
    output: Container,
) -> Result<Vec<Feed>> {
    if !output.is_image() {
        return Ok(chosen.iter().copied().map(Feed::Channel).collect());
    }
    let holder = format!("a .{output} file");
    let mut feeds =
        channels::arrange(&input.channels, chosen, !work.job.channels.is_empty(), &holder)?;
    let was_packed = input.channels[0].dtype.parse::<Format>().is_err();
    let from_texture = matches!(from, Container::Ktx2 | Container::Dds) && !was_packed;
    match (output, &feeds[..]) {
        (Container::Pfm, [_, _]) => feeds.push(Feed::Zero),
        (Container::Pfm, [_, _, _, _]) => {
            let names = channels::names(&input.channels, chosen);
            return Err(Error::unsupported(format!(
                "{holder} has no alpha, and would lose one of {names}: choose one or three with --channels"
            )));
        }
        (Container::Pfm, _) => {}
        // GPUs have no RGB16F, and neither has DDS.
        (_, [_, _, _]) if !from_texture || output == Container::Dds && work.to == Format::F16 => {
            feeds.push(Feed::One);
        }
        _ => {}
    }
    Ok(feeds)
}
