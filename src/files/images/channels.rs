//! Which channels go into an output, and into which of a texture's places.

use crate::files::names::{Pattern, listed};
use crate::spec::{Error, Result, Setting, message};
use crate::texture::channels::{GREY, GREY_NAMES, VECTOR, among, in_order, is_alpha, place, split};
use crate::texture::{Channel, Origin};

/// The channels that `--channels` names, in that order, or all channels if it names none. Where one
/// name stands for several channels, they come [`in_order`].
pub(super) fn choose(channels: &[Channel], wanted: &[String]) -> Result<Vec<usize>> {
    let all = in_order(channels);
    let mut chosen = Vec::new();
    for wanted in wanted {
        let pattern = Pattern::new(wanted);
        let tests: [&dyn Fn(&str) -> bool; 3] = [
            &|name| name == wanted,
            &|name| pattern.matches(name) || split(name).0 == wanted,
            &|name| name.eq_ignore_ascii_case(wanted),
        ];
        let matching = |test: &dyn Fn(&str) -> bool| -> Vec<usize> {
            all.iter().copied().filter(|&index| test(&channels[index].name)).collect()
        };
        chosen.extend(tests.into_iter().map(matching).find(|found| !found.is_empty()).ok_or_else(
            || Error::usage(format!("has no channel `{wanted}`; it has {}", names(channels, &all))),
        )?);
    }
    Ok(if wanted.is_empty() { all } else { chosen })
}

pub(super) fn names(channels: &[Channel], indices: &[usize]) -> String {
    listed(indices.iter().map(|&index| channels[index].name.as_str()))
}

/// The origins of R, G, B and A, up to the last that the input has. Channels that the user listed
/// keep their order, and other channels are placed by name.
pub(super) fn arrange(
    channels: &[Channel],
    chosen: &[usize],
    listed: bool,
    holder: &str,
) -> Result<Vec<Origin>> {
    let name = |index: usize| channels[index].name.as_str();
    let refuse = |lost: &[usize]| {
        let (lost, chosen) = (names(channels, lost), names(channels, chosen));
        Error::unsupported(message!(
            "{holder} has no place for {lost} of the channels {chosen}: choose with ",
            Setting::Channels
        ))
    };
    let layer = split(name(chosen[0])).0;
    let is_vector = chosen.iter().enumerate().all(|(place, &index)| {
        split(name(index)).0 == layer && among(&VECTOR, name(index)) == Some(place)
    });
    if listed || is_vector || chosen.len() == 1 {
        return match chosen.get(4..) {
            Some(lost @ [_, ..]) => Err(refuse(lost)),
            _ => Ok(chosen.iter().copied().map(Origin::Channel).collect()),
        };
    }
    if let &[grey, alpha] = chosen
        && is_alpha(name(alpha))
        && among(&GREY[..GREY_NAMES], name(grey)).is_some()
    {
        return Ok([grey, grey, grey, alpha].map(Origin::Channel).to_vec());
    }

    let (mut origins, mut lost) = (Vec::new(), Vec::new());
    for &index in chosen {
        match place(name(index))
            .filter(|&place| split(name(index)).0 == layer && place >= origins.len())
        {
            Some(place) => {
                origins.resize(place, Origin::Zero);
                origins.push(Origin::Channel(index));
            }
            None => lost.push(index),
        }
    }
    if lost.is_empty() { Ok(origins) } else { Err(refuse(&lost)) }
}
