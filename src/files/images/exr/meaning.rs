//! The attributes that say what the values mean, and those that a conversion makes false.

use std::collections::HashSet;
use std::sync::Arc;

use exr::compression::Compression;
use ktx2::ColorPrimaries;

use super::attributes::{Attribute, ExrHeader, find};
use crate::files::Job;
use crate::files::notice::{NoticeKind, Notices};
use crate::spec::{Format, Setting, message};
use crate::texture::{Alpha, Fact, Image, Meaning, Primaries, Sample};

const CHROMATICITIES: &str = "chromaticities";
const COLOUR_SPACE: &str = "colorInteropID";
const ACES_CONTAINER: &str = "acesImageContainerFlag";
const CRYPTOMATTE: &[u8] = b"cryptomatte/";

/// The attributes of the first part that apply to every part.
const OF_THE_FILE: [&str; 3] = [CHROMATICITIES, COLOUR_SPACE, "timeCode"];

/// The middle word of a colour space's name, such as `lin_ap1_scene`.
const GAMUTS: [(&str, ColorPrimaries); 7] = [
    ("rec709", ColorPrimaries::BT709),
    ("rec2020", ColorPrimaries::BT2020),
    ("ciexyzd65", ColorPrimaries::CIEXYZ),
    ("ap0", ColorPrimaries::ACES),
    ("ap1", ColorPrimaries::ACESCC),
    ("p3d65", ColorPrimaries::DISPLAYP3),
    ("adobergb", ColorPrimaries::AdobeRGB),
];

pub(in crate::files::images) fn holds(fact: &Fact) -> bool {
    match fact {
        Fact::Primaries(primaries) => primaries.chromaticities().is_some(),
        Fact::Alpha(alpha) => *alpha == Alpha::Premultiplied,
        Fact::PixelAspect(_) | Fact::ColourSpace(_) | Fact::CubeStrip => true,
        _ => false,
    }
}

/// The attributes that hold for every part of a file with these headers.
pub(super) fn shared(headers: &[Vec<Attribute>]) -> Arc<[Attribute]> {
    let of_the_file = |attribute: &&Attribute| is_among(attribute, &OF_THE_FILE);
    let mattes = headers.iter().flatten().filter(|matte| matte.name.starts_with(CRYPTOMATTE));
    headers[0].iter().filter(of_the_file).chain(mattes).cloned().collect()
}

fn is_among(attribute: &Attribute, names: &[&str]) -> bool {
    names.iter().any(|name| name.as_bytes() == attribute.name)
}

pub(super) fn of(header: &ExrHeader) -> Meaning {
    // The file's own attributes come first in `shared`, before any number of Cryptomatte ones.
    let of_the_file = &header.shared[..header.shared.len().min(OF_THE_FILE.len())];
    let value = |name| find(&header.attributes, name).or_else(|| find(of_the_file, name));
    let mut meaning = Meaning::default();
    let measured =
        value(CHROMATICITIES).and_then(|value| bytemuck::try_pod_read_unaligned(value).ok());
    meaning.primaries = measured.map_or(meaning.primaries, Primaries::Measured);
    if let Some(&[a, b, c, d]) = value("pixelAspectRatio") {
        meaning.set_pixel_aspect(f32::from_le_bytes([a, b, c, d]));
    }
    meaning.is_panorama = value("envmap") == Some(&[0]);
    meaning.others.extend((value("envmap") == Some(&[1])).then_some(Fact::CubeStrip));

    let space = String::from_utf8_lossy(value(COLOUR_SPACE).unwrap_or_default());
    // A name can have a namespace before it.
    match space.rsplit(':').next().unwrap_or_default().split('_').collect::<Vec<_>>()[..] {
        ["" | "unknown"] => {}
        ["data"] => meaning.primaries = Primaries::Named(None),
        ref words => {
            let gamut = GAMUTS.iter().find(|gamut| words.get(1) == Some(&gamut.0));
            let named = gamut.map(|gamut| Primaries::Named(Some(gamut.1.value())));
            let agrees =
                |named: Primaries| measured.is_none() || named.name() == meaning.primaries.name();
            if words[0] != "lin" || !named.is_some_and(agrees) {
                meaning.others.push(Fact::ColourSpace(space.to_string()));
            }
            meaning.primaries = named.filter(|_| measured.is_none()).unwrap_or(meaning.primaries);
        }
    }
    meaning
}

/// The names of the Cryptomatte layers that the file declares.
pub(super) fn cryptomatte_layers(shared: &[Attribute]) -> Vec<String> {
    let names = shared.iter().filter(|Attribute { name, .. }| name.ends_with(b"/name"));
    names.map(|attribute| String::from_utf8_lossy(&attribute.value).into()).collect()
}

/// Cryptomatte keeps its IDs in layers with a declared name and two digits; the layer without
/// digits is a preview. Compositors drop the declaration, so the word "crypto" will do as well.
pub(super) fn holds_ids(layer: &str, declared: &[String]) -> bool {
    let stem = layer.trim_end_matches(|letter: char| letter.is_ascii_digit());
    let Some(name) =
        layer.len().checked_sub(2).filter(|&end| end >= stem.len()).map(|end| &layer[..end])
    else {
        return false;
    };
    name.to_lowercase().contains("crypto")
        || declared.iter().any(|declared| name.ends_with(declared.as_str()))
}

/// Copies into a part that is written alone the shared attributes that other parts held.
pub(super) fn inherit(attributes: &mut Vec<Attribute>, shared: &[Attribute], image: &Image) {
    let has_ids = image.channels.iter().any(|channel| channel.holds_ids);
    let mut names: HashSet<Vec<u8>> = attributes.iter().map(|own| own.name.clone()).collect();
    let wanted = shared.iter().filter(|shared| has_ids || !shared.name.starts_with(CRYPTOMATTE));
    attributes.extend(wanted.filter(|shared| names.insert(shared.name.clone())).cloned());
}

/// Removes the attributes that are not true of `image` with this compression.
pub(super) fn remove_stale(
    attributes: &mut Vec<Attribute>,
    image: &Image,
    compression: Compression,
    job: &Job,
    notices: &mut Notices,
) {
    let edits = image.edits;
    let chosen = !job.channels.is_empty();
    let mut stale = Vec::new();
    // OpenImageIO's cache takes equal hashes for equal pixels, and its colours go by channel.
    if edits.values || edits.flip || edits.level.is_some() || chosen {
        stale.push("oiio:SHA-1");
    }
    if chosen {
        stale.extend(["oiio:AverageColor", "oiio:ConstantColor"]);
    }
    if edits.flip || edits.size {
        stale.push("preview");
    }
    if edits.size {
        stale.push("originalDataWindow");
    }
    let halves = image.channels.iter().all(|channel| channel.sample == Sample::Float(Format::F16));
    let is_container = halves && compression == Compression::Uncompressed && !edits.channels;
    if !is_container && find(attributes, ACES_CONTAINER).is_some_and(|flag| flag != [0; 4]) {
        stale.push(ACES_CONTAINER);
        notices.warn(
            NoticeKind::MetadataLost,
            message!(
                "its {ACES_CONTAINER} is removed, since it promises uncompressed halves: ",
                Setting::To.with(Format::F16),
                " ",
                Setting::Compression.with("none"),
                ", with all channels, keeps it"
            ),
        );
    }
    attributes.retain(|attribute| !is_among(attribute, &stale));

    // Older versions of OpenImageIO keep the same data as words of the comment, with or without the
    // prefix.
    let is_stale = |word: &str| {
        let name = word.split_once('=').map(|(name, _)| name.trim_start_matches("oiio:"));
        name.is_some() && stale.iter().any(|stale| stale.strip_prefix("oiio:") == name)
    };
    for comment in attributes.iter_mut().filter(|attribute| attribute.name == b"comments") {
        if let Ok(text) = str::from_utf8(&comment.value) {
            let words: Vec<&str> = text.split(' ').filter(|word| !is_stale(word)).collect();
            comment.value = words.join(" ").into();
        }
    }
}
