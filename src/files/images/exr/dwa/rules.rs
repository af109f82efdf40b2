//! The rules that decide, by name and type, how each channel of a DWA chunk is stored.

use std::collections::HashMap;

use exr::meta::attribute::{ChannelDescription, SampleType};

/// The most rules that are read. OpenEXR writes at most fifteen.
const MAX_RULES: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ChannelCoding {
    Deflate,
    Cosines,
    Runs,
}

pub(super) struct Rule<'a> {
    /// What follows the last dot of a channel's name.
    name: &'a [u8],
    ignores_case: bool,
    sample_type: SampleType,
    scheme: ChannelCoding,
    /// The channel's place among red, green and blue.
    colour: Option<usize>,
}

/// The rules of the versions before 2, which store none.
pub(super) fn implied() -> Vec<Rule<'static>> {
    let families = [
        ("r red", ChannelCoding::Cosines, Some(0)),
        ("g grn green", ChannelCoding::Cosines, Some(1)),
        ("b blu blue", ChannelCoding::Cosines, Some(2)),
        ("y by ry", ChannelCoding::Cosines, None),
        ("a", ChannelCoding::Runs, None),
    ];
    let mut rules = Vec::new();
    for (names, scheme, colour) in families {
        let integers = (scheme == ChannelCoding::Runs).then_some(SampleType::U32);
        for sample_type in [SampleType::F16, SampleType::F32].into_iter().chain(integers) {
            let rule = |name| Rule { name, ignores_case: true, sample_type, scheme, colour };
            rules.extend(names.split(' ').map(str::as_bytes).map(rule));
        }
    }
    rules
}

/// Takes the stored rules from the start of `bytes`.
pub(super) fn read<'a>(bytes: &mut &'a [u8]) -> Option<Vec<Rule<'a>>> {
    let size = u16::from_le_bytes(*bytes.first_chunk()?);
    let (mut rest, mut rules) = (bytes.split_off(..usize::from(size))?.get(2..)?, Vec::new());
    while !rest.is_empty() && rules.len() < MAX_RULES {
        let name = rest.split_off(..rest.iter().position(|&byte| byte == 0)?)?;
        let &[_, flags, kind] = rest.split_off(..3)? else { return None };
        rules.push(Rule {
            name,
            ignores_case: flags & 1 == 1,
            sample_type: *[SampleType::U32, SampleType::F16, SampleType::F32]
                .get(usize::from(kind))?,
            scheme: *[ChannelCoding::Deflate, ChannelCoding::Cosines, ChannelCoding::Runs]
                .get(usize::from(flags >> 2 & 3))?,
            colour: *[None, Some(0), Some(1), Some(2)].get(usize::from(flags >> 4))?,
        });
    }
    rest.is_empty().then_some(rules)
}

/// The coding of each channel, and the channels of cosines in the order and the groups in which
/// they are stored: each layer's red, green and blue together, and then the others alone.
pub(super) fn apply(
    rules: &[Rule<'_>],
    channels: &[ChannelDescription],
) -> (Vec<ChannelCoding>, Vec<Vec<usize>>) {
    let mut schemes = vec![ChannelCoding::Deflate; channels.len()];
    // For each layer, its first channel, and its red, green and blue.
    let mut layers = HashMap::new();
    for (index, channel) in channels.iter().enumerate() {
        let name = channel.name.as_slice();
        let (layer, own) =
            name.split_at(name.iter().rposition(|&it| it == b'.').map_or(0, |dot| dot + 1));
        let (_, colours) = layers.entry(layer).or_insert((index, [None; 3]));
        for rule in rules.iter().filter(|rule| rule.sample_type == channel.sample_type) {
            if rule.name == own || rule.ignores_case && rule.name.eq_ignore_ascii_case(own) {
                schemes[index] = rule.scheme;
                rule.colour.into_iter().for_each(|place| colours[place] = Some(index));
            }
        }
    }
    let mut layers: Vec<_> = layers.into_values().collect();
    layers.sort_unstable();
    let mut is_left: Vec<bool> =
        schemes.iter().map(|&scheme| scheme == ChannelCoding::Cosines).collect();
    let mut groups = Vec::new();
    for (_, colours) in layers {
        let group: Vec<usize> = colours.into_iter().flatten().filter(|&it| is_left[it]).collect();
        if group.len() == 3 {
            group.iter().for_each(|&channel| is_left[channel] = false);
            groups.push(group);
        }
    }
    groups.extend((0..channels.len()).filter(|&channel| is_left[channel]).map(|it| vec![it]));
    (schemes, groups)
}
