//! Which channels go into an output, and into which of a texture's places.

use std::collections::HashSet;

use super::model::Channel;
use crate::files::names::{Pattern, listed};
use crate::spec::{Error, Result, Setting, message};

const VECTOR: [&str; 4] = ["X", "Y", "Z", "W"];

/// The names of grey, and then those of the two differences of colour that can go with it.
const GREY: [&str; 7] = ["Y", "L", "luminance", "grey", "gray", "RY", "BY"];
const GREY_NAMES: usize = 5;

/// Where an output channel's values come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    Channel(usize),
    Zero,
    One,
}

/// `diffuse.R` as its layer and its own name.
pub(super) fn split(name: &str) -> (&str, &str) {
    name.rsplit_once('.').unwrap_or(("", name))
}

/// The place among R, G, B and A that a channel's name gives it.
pub(super) fn place(name: &str) -> Option<usize> {
    let own = split(name).1;
    let names = [["r", "red"], ["g", "green"], ["b", "blue"], ["a", "alpha"]];
    names.iter().position(|names| names.iter().any(|name| name.eq_ignore_ascii_case(own)))
}

pub(super) fn is_alpha(name: &str) -> bool {
    place(name) == Some(3)
}

/// The place of a channel's own name among some, in any letter case.
fn among(names: &[&str], name: &str) -> Option<usize> {
    names.iter().position(|known| known.eq_ignore_ascii_case(split(name).1))
}

/// The default order of channels, layer by layer: colour, or else a vector, or else grey; then alpha;
/// then the rest, as the file has them.
fn in_order(channels: &[Channel]) -> Vec<usize> {
    let layers_with = |test: fn(&str) -> bool| -> HashSet<&str> {
        let names = channels.iter().map(|channel| channel.name.as_str());
        names.filter(|name| test(name)).map(|name| split(name).0).collect()
    };
    let coloured = layers_with(|name| place(name).is_some_and(|place| place < 3));
    let vectors = layers_with(|name| among(&VECTOR, name) == Some(0));
    let mut order: Vec<usize> = (0..channels.len()).collect();
    order.sort_by_cached_key(|&index| {
        let name = &channels[index].name;
        let layer = split(name).0;
        let (has_colour, has_vector) = (coloured.contains(layer), vectors.contains(layer));
        let family: &[&str] = if has_vector { &VECTOR } else { &GREY };
        let rank = match (place(name), among(family, name)) {
            (Some(3), _) => (1, 0),
            (Some(place), _) => (0, place),
            (None, Some(place)) if !has_colour => (0, place),
            (None, Some(place)) if has_vector => (3, place),
            (None, _) => (2, 0),
        };
        (layer, rank)
    });
    order
}

/// The channels that `--channels` names, in its order; all of them if it names none. Where a name
/// stands for several, or for all, they come [`in_order`].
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

/// The origins of R, G, B and A, up to the last that the input has. Channels that the user listed keep their order;
/// others go by name.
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
