//! The tags that say what a TIFF's values mean, and which of them another TIFF can take over.

use super::directory::{ASCII, Directory, TagValues};
use super::profile;
use super::tags::*;
use crate::spec::Format;
use crate::texture::{Alpha, Fact, Image, Meaning, Orientation, Primaries};

/// What a tag describes, which decides what makes it false.
#[derive(Clone, Copy, PartialEq)]
enum Describes {
    /// Where on Earth each pixel lies.
    Place,
    /// The colour space of red, green and blue, or of grey.
    Colour,
    /// The channels, by their order.
    Channels,
    /// Which value stands for a missing one.
    Marker,
    /// Something that halfpipe does not write.
    Other,
}

const TAGS: [(u16, &str, Describes); 18] = [
    (301, "TransferFunction", Describes::Colour),
    (WHITE_POINT, "", Describes::Colour),
    (PRIMARY_CHROMATICITIES, "", Describes::Colour),
    (SUB_DIRECTORIES, "SubIFDs", Describes::Other),
    (33550, "ModelPixelScale of GeoTIFF", Describes::Place),
    (33922, "ModelTiepoint of GeoTIFF", Describes::Place),
    (34264, "ModelTransformation of GeoTIFF", Describes::Place),
    (ICC_PROFILE, "", Describes::Colour),
    (34735, "GeoKeyDirectory of GeoTIFF", Describes::Place),
    // The numbers and the text that the keys refer to.
    (34736, "", Describes::Place),
    (34737, "", Describes::Place),
    (34853, "GPSInfo", Describes::Other),
    (37439, "StoNits", Describes::Other),
    (37724, "ImageSourceData, which holds Photoshop's layers", Describes::Other),
    (GDAL_METADATA, "GDAL_METADATA", Describes::Channels),
    (GDAL_NO_DATA, "GDAL_NODATA", Describes::Marker),
    (50838, "IJMetadata of ImageJ", Describes::Other),
    (50844, "RPCCoefficients", Describes::Place),
];

const INVERTED: &str = "PhotometricInterpretation MinIsWhite";

/// What a TIFF that is written from this one takes over.
#[derive(Clone, PartialEq)]
pub(super) struct TiffExtras {
    pub photometric: u16,
    /// Each tag's place in `TAGS`, and its values.
    pub tags: Vec<(usize, TagValues)>,
}

pub(super) fn read(
    tags: &Directory<'_>,
    format: Format,
    photometric: u16,
) -> (Meaning, TiffExtras) {
    let mut meaning = Meaning::default();
    let measured = [PRIMARY_CHROMATICITIES, WHITE_POINT].map(|tag| tags.fractions(tag));
    meaning.primaries = measured.concat().try_into().map_or(meaning.primaries, Primaries::Measured);
    if let [across, down] = [X_RESOLUTION, Y_RESOLUTION].map(|tag| tags.fractions(tag)).concat()[..]
    {
        meaning.set_pixel_aspect(down / across);
    }
    let orientation = tags.number(ORIENTATION).ok().flatten().and_then(|code| code.try_into().ok());
    meaning.others.extend(orientation.map(Orientation::of_tiff).and_then(Orientation::fact));
    // The tag has more digits than the samples do.
    meaning.no_data = tags.text(GDAL_NO_DATA).trim().parse().ok().map(|marker| match format {
        Format::F16 => half::f16::from_f64(marker).to_f64(),
        Format::F32 => f64::from(marker as f32),
        _ => marker,
    });

    let (mut names, mut extras) = (Vec::new(), TiffExtras { photometric, tags: Vec::new() });
    // ImageJ and OME keep the axes and the scale of a stack in the description.
    let description = tags.text(DESCRIPTION);
    if description.starts_with("ImageJ=") || description.contains("<OME") {
        names.push("ImageDescription of ImageJ or OME");
    }
    for (index, &(tag, name, describes)) in TAGS.iter().enumerate() {
        names.extend(tags.count(tag).map(|_| name).filter(|name| !name.is_empty()));
        if describes != Describes::Other {
            extras.tags.extend(tags.values(tag).ok().flatten().map(|values| (index, values)));
        }
    }
    if let Some((_, values)) = extras.tags.iter().find(|(index, _)| TAGS[*index].0 == ICC_PROFILE) {
        match profile::primaries(&values.bytes) {
            Ok(primaries) => meaning.primaries = primaries,
            Err(fact) => meaning.others.push(fact),
        }
    }
    names.extend((photometric == MIN_IS_WHITE).then_some(INVERTED));
    meaning.others.extend(names.into_iter().map(|name| Fact::TiffTag(name.into())));
    (meaning, extras)
}

/// The tags of the input that are still true of `image`, by their places in `TAGS`.
fn still_true(image: &Image) -> impl Iterator<Item = &(usize, TagValues)> {
    let tags = image.extras::<TiffExtras>().into_iter().flat_map(|extras| &extras.tags);
    tags.filter(|(index, _)| match TAGS[*index].2 {
        Describes::Place => !image.edits.size && !image.edits.flip,
        Describes::Colour => keeps_colours(image),
        Describes::Channels => !image.edits.channels,
        Describes::Marker => image.meaning.no_data.is_some(),
        Describes::Other => false,
    })
}

/// Whether the input's red, green and blue, or its grey, are still the first channels of `image`.
fn keeps_colours(image: &Image) -> bool {
    let is_rgb = image.extras::<TiffExtras>().is_some_and(|extras| extras.photometric == RGB);
    let colours = if is_rgb { 3 } else { 1 };
    image.channels.iter().take(colours).map(|channel| channel.index).eq(0..colours)
}

/// The tags that a TIFF of `image` takes over from its input.
pub(super) fn carried(image: &Image) -> impl Iterator<Item = (u16, TagValues)> {
    still_true(image).map(|(index, values)| match TAGS[*index].0 {
        GDAL_NO_DATA if image.meaning.no_data.is_some_and(f64::is_nan) => {
            (GDAL_NO_DATA, TagValues { kind: ASCII, bytes: b"nan\0".into() })
        }
        tag => (tag, values.clone()),
    })
}

/// The PhotometricInterpretation of an image that comes from a grey TIFF. Only its first band can
/// be inverted.
pub(super) fn grey_interpretation(image: &Image) -> Option<u16> {
    match image.extras::<TiffExtras>()?.photometric {
        MIN_IS_WHITE if image.channels[0].index == 0 => Some(MIN_IS_WHITE),
        RGB => None,
        _ => Some(MIN_IS_BLACK),
    }
}

/// Whether any TIFF that halfpipe writes can state a fact.
pub(in crate::files::images) fn holds(fact: &Fact) -> bool {
    matches!(
        fact,
        Fact::Alpha(Alpha::Straight | Alpha::Premultiplied | Alpha::Data) | Fact::PixelAspect(_)
    )
}

/// Whether a TIFF of `image` states a fact because its input did.
pub(in crate::files::images) fn carries(image: &Image, fact: &Fact) -> bool {
    let mut tags = still_true(image).map(|(index, _)| TAGS[*index]);
    match fact {
        Fact::TiffTag(name) if name == INVERTED => grey_interpretation(image) == Some(MIN_IS_WHITE),
        Fact::TiffTag(name) => tags.any(|tag| tag.1 == name),
        Fact::Primaries(_) => {
            tags.any(|tag| [PRIMARY_CHROMATICITIES, ICC_PROFILE].contains(&tag.0))
        }
        Fact::Profile(_) => tags.any(|tag| tag.0 == ICC_PROFILE),
        _ => false,
    }
}

/// Whether a TIFF of `image` would be misread without a tag: the place of its pixels, or the scale
/// and offset that GDAL gives its bands.
pub(in crate::files::images) fn is_needed(image: &Image, name: &str) -> bool {
    let mut tags = image.extras::<TiffExtras>().into_iter().flat_map(|extras| &extras.tags);
    tags.any(|(index, values)| {
        let (tag, own_name, describes) = TAGS[*index];
        let text = String::from_utf8_lossy(&values.bytes);
        let scales = text.contains("role=\"scale\"") || text.contains("role=\"offset\"");
        own_name == name && (describes == Describes::Place || tag == GDAL_METADATA && scales)
    })
}
