//! What the names of channels say about them.

use std::collections::HashSet;

use super::Channel;

pub(crate) const VECTOR: [&str; 4] = ["X", "Y", "Z", "W"];

/// The names that a grey channel can have, and then those of the two colour differences that can go
/// with one.
pub(crate) const GREY: [&str; 7] = ["Y", "L", "luminance", "grey", "gray", "RY", "BY"];
pub(crate) const GREY_NAMES: usize = 5;

/// Splits a name such as `diffuse.R` into its layer and the channel's own name.
pub(crate) fn split(name: &str) -> (&str, &str) {
    name.rsplit_once('.').unwrap_or(("", name))
}

/// The place among R, G, B and A that a channel's name gives it.
pub(crate) fn place(name: &str) -> Option<usize> {
    let own = split(name).1;
    let names = [["r", "red"], ["g", "green"], ["b", "blue"], ["a", "alpha"]];
    names.iter().position(|names| names.iter().any(|name| name.eq_ignore_ascii_case(own)))
}

pub(crate) fn is_alpha(name: &str) -> bool {
    place(name) == Some(3)
}

/// The index in `names` of a channel's own name, in any letter case.
pub(crate) fn among(names: &[&str], name: &str) -> Option<usize> {
    names.iter().position(|known| known.eq_ignore_ascii_case(split(name).1))
}

/// The default order of channels, layer by layer: colour, or else a vector, or else grey; then alpha;
/// then the rest, as the file has them.
pub(crate) fn in_order(channels: &[Channel]) -> Vec<usize> {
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

/// For each channel, whether it is colour: the red, green, blue or alpha of a layer that has all of
/// the first three. Every other channel is data.
pub(crate) fn colour(channels: &[Channel]) -> Vec<bool> {
    let places: HashSet<(&str, usize)> =
        channels.iter().filter_map(|it| Some((split(&it.name).0, place(&it.name)?))).collect();
    let is_colour = |Channel { name, is_band, .. }: &Channel| {
        !is_band
            && place(name).is_some()
            && (0..3).all(|place| places.contains(&(split(name).0, place)))
    };
    channels.iter().map(is_colour).collect()
}

/// The channels that an exposure or an alpha multiplies: red, green and blue, or in a picture without
/// those, every float but alpha and IDs.
pub(crate) fn light(channels: &[Channel]) -> Vec<usize> {
    let colour = colour(channels);
    let has_colour = colour.contains(&true);
    let is_light = |&index: &usize| {
        let Channel { name, sample, holds_ids, .. } = &channels[index];
        (colour[index] || !has_colour) && !is_alpha(name) && sample.format().is_some() && !holds_ids
    };
    (0..channels.len()).filter(is_light).collect()
}

/// The channel of alpha, if there is one beside others.
pub(crate) fn alpha(channels: &[Channel]) -> Option<usize> {
    channels.iter().position(|channel| is_alpha(&channel.name)).filter(|_| channels.len() > 1)
}
