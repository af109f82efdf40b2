//! Decides what becomes of each [`Fact`] that an input states about its pixels: it is carried over,
//! applied to them, dropped with a warning, or the job is refused.

use super::exr::ExrHeader;
use super::tiff;
use crate::files::names::listed;
use crate::files::notice::{NoticeKind, Notices};
use crate::files::{Container, Job};
use crate::spec::{Message, Result, Setting, message};
use crate::texture::channels::colour;
use crate::texture::steps::Corrections;
use crate::texture::{Alpha, Context, Fact, Image};

/// A function that says whether a file format can state a fact.
pub(super) type Holds = fn(&Fact) -> bool;

/// Arrays hold no metadata, but by convention their fourth channel is straight alpha.
pub(super) fn values_hold(fact: &Fact) -> bool {
    *fact == Fact::Alpha(Alpha::Straight)
}

impl Fact {
    fn name(&self) -> String {
        match self {
            Self::Primaries(_) => "colour primaries".into(),
            Self::PixelAspect(aspect) => format!("pixel aspect of {aspect}"),
            Self::Alpha(alpha) => format!("alpha mode, {}", alpha.name()),
            Self::ColourSpace(name) => format!("colour space {name}"),
            Self::CubeStrip => "being a cube map".into(),
            Self::Transfer(name) => format!("transfer function {name}"),
            Self::Profile(reason) => format!("ICC profile (which {reason})"),
            Self::Swizzle(letters) => format!("key KTXswizzle ({letters})"),
            Self::Orientation(_) => "orientation".into(),
            Self::Domain(line) => format!("domain or range ({line})"),
            Self::Key(key) => format!("key {key}"),
            Self::Exposure(factor) => format!("EXPOSURE of {factor}"),
            Self::ColourCorrection => "COLORCORR".into(),
            Self::Gamma(gamma) => format!("GAMMA of {gamma}"),
            Self::TiffTag(name) => format!("tag {name}"),
            Self::Scale(factor) => format!("scale of {factor}"),
        }
    }

    /// The effect of losing this fact, where its name does not make that obvious.
    fn consequence(&self) -> Option<Message> {
        Some(match self {
            Self::Alpha(Alpha::Straight) => "OpenEXR's alpha is taken as premultiplied".into(),
            Self::Alpha(Alpha::Premultiplied) => "the colours stay multiplied by alpha".into(),
            Self::Alpha(_) => {
                message!(
                    "the fourth channel becomes real alpha, unless ",
                    Setting::Channels.with("R,G,B"),
                    " drops it"
                )
            }
            Self::ColourSpace(name) if name.contains("lin_") => return None,
            Self::ColourSpace(_) | Self::Transfer(_) | Self::Profile(_) => {
                "they will be taken as linear".into()
            }
            Self::CubeStrip => message!(
                "the six faces are written as one flat strip, and ",
                Setting::Cube,
                " makes a cube of them in a texture"
            ),
            _ => return None,
        })
    }

    /// What to do to the values, if this is arithmetic that is left to the file's reader.
    fn arithmetic(&self) -> Option<&'static str> {
        match self {
            Self::Exposure(_) | Self::ColourCorrection => Some("divide them by it for radiance"),
            Self::Gamma(_) => Some("raise them to that power if they are not linear"),
            Self::Scale(_) => Some("multiply them by it"),
            Self::Domain(_) => Some("scale the colours in the shader that looks them up"),
            _ => None,
        }
    }
}

impl Alpha {
    fn name(self) -> &'static str {
        match self {
            Self::Unstated => "unknown",
            Self::Straight => "straight",
            Self::Premultiplied => "premultiplied",
            Self::Opaque => "opaque",
            Self::Data => "custom",
        }
    }
}

/// What becomes of a fact.
#[derive(PartialEq)]
enum Treatment {
    Carried,
    Applied,
    Refused,
    Dropped,
}

/// The route of one job's pixels. `output` is `None` for an inspection.
#[derive(Clone, Copy)]
pub(super) struct FormatRoute<'a> {
    pub job: &'a Job,
    pub from: Container,
    pub output: Option<Container>,
}

impl FormatRoute<'_> {
    fn treatment(self, fact: &Fact, image: &Image) -> Treatment {
        let (wanted, to_picture) =
            (self.job.texture, self.output.is_some_and(|to| to.capacity().image));
        // Only a KTX2 has these keys, and few engines read them, so no other input is given them.
        let keeps_keys = self.from == Container::Ktx2 && self.output == Some(Container::Ktx2);
        let moves_channels =
            !self.job.channels.is_empty() || wanted.packing().is_some() || wanted.adjusts_colour();
        let to_tiff = self.output == Some(Container::Tiff);
        let is_held = match fact {
            _ if to_tiff && tiff::carries(image, fact) => true,
            Fact::Orientation(_) => keeps_keys && wanted.cube.is_none(),
            Fact::Swizzle(_) => keeps_keys && !moves_channels,
            _ => self.output.map_or(values_hold as Holds, super::holds)(fact),
        };
        let shows_colour = to_picture && colour(&image.channels).contains(&true);
        match fact {
            _ if is_held => Treatment::Carried,
            _ if wanted.as_stored => Treatment::Dropped,
            Fact::Orientation(_) | Fact::Swizzle(_) => Treatment::Applied,
            Fact::Alpha(Alpha::Straight) if self.output == Some(Container::Exr) => {
                Treatment::Applied
            }
            Fact::Alpha(Alpha::Opaque) if to_picture && wanted.packing().is_none() => {
                Treatment::Applied
            }
            Fact::Primaries(primaries) if shows_colour && !primaries.are_radiances() => {
                Treatment::Refused
            }
            Fact::ColourSpace(name) if name.contains("lin_") && !shows_colour => Treatment::Dropped,
            Fact::ColourSpace(_) | Fact::Transfer(_) | Fact::Profile(_) | Fact::Gamma(_)
                if to_picture =>
            {
                Treatment::Refused
            }
            Fact::TiffTag(name) if to_tiff && tiff::is_needed(image, name) => Treatment::Refused,
            Fact::Domain(_) if self.output.is_some() => Treatment::Refused,
            _ => Treatment::Dropped,
        }
    }

    /// Takes from `image` the facts that the steps must apply to its pixels.
    pub fn corrections(self, image: &mut Image) -> Corrections {
        if self.job.texture.as_stored && self.from == Container::Exr {
            // OpenEXR's alpha is premultiplied by convention alone.
            image.meaning.alpha = Alpha::Unstated;
        }
        let mut corrections = Corrections::default();
        for fact in image.meaning.facts(true) {
            if self.treatment(&fact, image) != Treatment::Applied {
                continue;
            }
            image.meaning.others.retain(|other| *other != fact);
            match fact {
                Fact::Orientation(orientation) => corrections.orientation = orientation,
                Fact::Swizzle(letters) => corrections.swizzle = Some(letters),
                Fact::Alpha(Alpha::Opaque) => {
                    corrections.swizzle = (image.channels.len() == 4).then(|| "rgb1".into());
                    image.meaning.alpha = Alpha::Unstated;
                }
                _ => corrections.premultiply = true,
            }
        }
        corrections
    }

    /// Refuses an image whose values the output would give another meaning.
    pub fn check(self, context: &mut Context<'_>, image: &Image) -> Result<()> {
        let facts = self.facts_with(Treatment::Refused, image, false);
        let Some(output) = self.output.filter(|_| !facts.is_empty()) else { return Ok(()) };
        let names = listed(facts.iter().map(Fact::name));
        if facts.iter().all(|fact| matches!(fact, Fact::TiffTag(_))) {
            return context.refuse(message!(
                "resizing, turning or choosing channels would make its {names} false: pass ",
                Setting::AsStored,
                " to write it without"
            ));
        }
        let better = self
            .better_formats(&facts, image)
            .map(|better| format!("write {better}, which can, or "));
        context.refuse(message!(
            "a .{output} file cannot state its {names}, so its colours would be misread: ",
            better.unwrap_or_default(),
            "pass ",
            Setting::AsStored,
            " to take the values as they are"
        ))
    }

    fn facts_with(self, treatment: Treatment, image: &Image, translucent: bool) -> Vec<Fact> {
        let mut facts = image.meaning.facts(translucent);
        facts.retain(|fact| self.treatment(fact, image) == treatment);
        facts
    }

    /// The extensions of the file formats that would carry all these facts, and that this job could write.
    fn better_formats(self, facts: &[Fact], image: &Image) -> Option<String> {
        let better = Container::ALL.iter().filter(|&&to| {
            let route = Self { output: Some(to), ..self };
            to.capacity().image
                && to.suits(self.job, self.from)
                && super::fit::shape(image, to).is_ok()
                && facts.iter().all(|fact| route.treatment(fact, image) == Treatment::Carried)
        });
        better.map(|to| format!(".{to}")).reduce(|first, next| format!("{first} or {next}"))
    }
}

/// Warns of the facts that were dropped from `image`, and advises a format that would keep them. An
/// inspection has no output, so it only warns of arithmetic that is not applied.
pub(super) fn warn(
    route: FormatRoute<'_>,
    image: &Image,
    translucent: bool,
    notices: &mut Notices,
) {
    let (output, better) = (route.output, |facts: &[Fact]| route.better_formats(facts, image));
    // An array has no place for OpenEXR's convention, and nobody expects it to.
    let is_convention = image.extras::<ExrHeader>().is_some();
    let mut facts = route.facts_with(Treatment::Dropped, image, translucent && !is_convention);
    facts.retain(|fact| {
        let Some(advice) = fact.arithmetic() else { return true };
        let name = fact.name();
        let mut warning =
            format!("its {name} is not applied: the values are as they were stored; {advice}");
        if let Some(better) = better(std::slice::from_ref(fact)) {
            warning += &format!(", or write {better}, which keeps it");
        }
        notices.warn(NoticeKind::NotApplied, warning);
        false
    });
    let Some(output) = output.filter(|_| !facts.is_empty() && !route.job.reads) else { return };

    let names = listed(facts.iter().map(Fact::name));
    let loses = match output {
        // TIFF has tags for much that halfpipe does not write.
        Container::Tiff => "that halfpipe writes does not keep",
        _ => "has no place for",
    };
    let mut warning = message!("a .{output} file {loses} its {names}");
    if image.meaning.no_data.is_some_and(f64::is_nan) {
        warning = warning.then("; missing data is NaN");
    }
    for consequence in facts.iter().filter_map(Fact::consequence) {
        warning = message!(warning, "; ", consequence);
    }
    let advice = match better(&facts) {
        Some(better) => format!(". Write {better} to keep that"),
        None => ". Set that in the program that loads it".into(),
    };
    notices.warn(NoticeKind::MetadataLost, warning.then(advice));
}
