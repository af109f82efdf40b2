//! Checks an image against the capacity of the output's file format, so that no pixels are lost
//! unasked.

use super::channels;
use super::exr::ExrHeader;
use crate::files::{Container, Job};
use crate::spec::{Encoding, Error, Format, Result, Setting, message};
use crate::texture::channels::is_alpha;
use crate::texture::{Channel, Image, Origin, Sample};

/// Checks that `output` can hold the levels and the slices.
pub(super) fn shape(image: &Image, output: Container) -> Result<()> {
    let (slices, levels, chain) =
        (image.slices(0), image.levels.len(), image.levels[0].mip_chain());
    let capacity = output.capacity();
    if capacity.mixed_types && !capacity.image {
        let message = format!("an image cannot become a .{output} file: write .npy");
        return Err(Error::unsupported(message));
    }
    let is_volume = image.dimensions == 3;
    let mut lost = Vec::new();
    if output == Container::Dds && is_volume && image.items() > 1 {
        lost.push(message!(
            "an array of 3D textures (choose a slice with ",
            Setting::Layer,
            " and ",
            Setting::Level,
            ")"
        ));
    } else if slices > 1 && !capacity.texture && !(capacity.depth && image.items() == 1) {
        let what = match image.faces {
            6 => "cube faces",
            _ if is_volume => "depth slices",
            _ => "layers",
        };
        lost.push(message!("its {slices} {what} (choose one with ", Setting::Layer, ")"));
    }
    let levels_fit = match capacity.texture {
        true => chain.starts_with(&image.levels) && image.display.is_none(),
        false => image.extras::<ExrHeader>().is_some() || image.levels == chain,
    };
    if levels > 1 && !(capacity.levels && levels_fit) {
        lost.push(message!(
            "its {levels} levels as they are (choose one with ",
            Setting::Level,
            ")"
        ));
    }
    match lost.into_iter().reduce(|first, second| message!(first, ", nor ", second)) {
        Some(lost) => Err(Error::unsupported(message!("a .{output} file cannot hold ", lost))),
        None => Ok(()),
    }
}

/// Checks that the output can hold a channel as it is.
pub(super) fn kept(channel: &Channel, to: Encoding, output: Option<Container>) -> Result<()> {
    let (name, sample) = (&channel.name, channel.sample);
    match output {
        Some(Container::Exr) if sample == Sample::Float(Format::F64) => {
            Err(Error::unsupported(format!("the channel {name} cannot stay f64 in a .exr file")))
        }
        Some(output) if output != Container::Exr && sample.format() != to.format() => {
            let why = if channel.holds_ids { " to keep its Cryptomatte IDs" } else { "" };
            let own = sample.name();
            Err(Error::unsupported(message!(
                "the channel {name} must stay {own}{why}, and this .{output} file holds {to} alone: \
                 leave it out with ",
                Setting::Channels,
                ", or write .exr"
            )))
        }
        _ => Ok(()),
    }
}

/// The channels of an output that interleaves them.
pub(super) fn texel(
    job: &Job,
    to: Encoding,
    input: &Image,
    chosen: &[usize],
    from: Container,
    output: Container,
) -> Result<Vec<Origin>> {
    // TIFF takes any channels in any order but keeps no names, so that is done only where no names
    // are needed.
    let is_grey = matches!(chosen, &[_, alpha] if is_alpha(&input.channels[alpha].name));
    let needs_no_names = from == Container::Tiff || !job.channels.is_empty() || is_grey;
    if !output.capacity().image || output == Container::Tiff && needs_no_names {
        return Ok(chosen.iter().copied().map(Origin::Channel).collect());
    }
    let holder = format!("a .{output} file");
    let mut origins =
        channels::arrange(&input.channels, chosen, !job.channels.is_empty(), &holder)?;
    let was_packed = input.channels[0].dtype.parse::<Format>().is_err();
    let from_texture = from.capacity().texture && !was_packed;
    match (output, &origins[..]) {
        (Container::Pfm, [_, _]) => origins.push(Origin::Zero),
        (Container::Pfm, [_, _, _, _]) => {
            let names = channels::names(&input.channels, chosen);
            return Err(Error::unsupported(message!(
                "{holder} has no alpha, and would lose one of {names}: choose one or three with ",
                Setting::Channels
            )));
        }
        (Container::Pfm | Container::Tiff, _) => {}
        // GPUs have no RGB16F, and neither has DDS.
        (_, [_, _, _]) if !from_texture || output == Container::Dds && to == Format::F16.into() => {
            origins.push(Origin::One);
        }
        _ => {}
    }
    Ok(origins)
}
