//! Each writer says which [`Fact`]s about an image's meaning its format [`Holds`], and [`warn`] names
//! the rest.

use crate::files::Container;
use crate::files::names::listed;
use crate::files::notice::{NoticeKind, Notices};
use crate::spec::{Message, Setting, message};
use crate::texture::{Alpha, Fact};

/// Whether a format can say this.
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
            Self::Swizzle(letters) => format!("key KTXswizzle ({letters})"),
            Self::Orientation(_) => "key KTXorientation".into(),
            Self::Key(key) => format!("key {key}"),
            Self::Exposure(factor) => format!("EXPOSURE of {factor}"),
            Self::ColourCorrection => "COLORCORR".into(),
            Self::Gamma(gamma) => format!("GAMMA of {gamma}"),
            Self::TiffTag(name) => format!("tag {name}"),
            Self::Scale(factor) => format!("scale of {factor}"),
        }
    }

    /// The effect of losing it, where its name does not make that obvious.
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
            Self::ColourSpace(_) | Self::Transfer(_) => "they will be taken as linear".into(),
            Self::CubeStrip => message!(
                "the six faces are written as one flat strip, and ",
                Setting::Cube,
                " makes a cube of them in a texture"
            ),
            Self::Swizzle(_) => message!(Setting::Channels, " can put the channels in its order"),
            Self::Orientation(letters) if letters.get(1..2) == Some("u") => {
                message!("the bottom row comes first, unless ", Setting::Flip, " is given")
            }
            _ => return None,
        })
    }

    /// What to do to the values, if this is arithmetic that is left to the file's reader.
    fn arithmetic(&self) -> Option<&'static str> {
        match self {
            Self::Exposure(_) | Self::ColourCorrection => Some("divide them by it for radiance"),
            Self::Gamma(_) => Some("raise them to that power if they are not linear"),
            Self::Scale(_) => Some("multiply them by it"),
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

/// Warns of the `facts` that `output` has no place for, and advises a format that has, if one
/// `would_work`. An inspection has no output, so it only warns of arithmetic that is not applied.
pub(super) fn warn(
    mut facts: Vec<Fact>,
    output: Option<Container>,
    would_work: impl Fn(Container) -> bool,
    notices: &mut Notices,
) {
    let better = |facts: &[Fact]| {
        let keeps_all = |&to: &Container| facts.iter().all(super::holds(to)) && would_work(to);
        Container::ALL.iter().copied().filter(|to| to.capacity().image).find(keeps_all)
    };
    facts.retain(|fact| !output.map_or(values_hold as Holds, super::holds)(fact));
    facts.retain(|fact| {
        let Some(advice) = fact.arithmetic() else { return true };
        let name = fact.name();
        let mut warning =
            format!("its {name} is not applied: the values are as they were stored; {advice}");
        if let Some(better) = better(std::slice::from_ref(fact)) {
            warning += &format!(", or write .{better}, which keeps it");
        }
        notices.warn(NoticeKind::NotApplied, warning);
        false
    });
    let Some(output) = output.filter(|_| !facts.is_empty()) else { return };

    let names = listed(facts.iter().map(Fact::name));
    let loses = match output {
        // TIFF has tags for much that halfpipe does not write.
        Container::Tiff => "that halfpipe writes does not keep",
        _ => "has no place for",
    };
    let mut warning =
        message!("a .{output} file {loses} its {names}; the pixels are as they were stored");
    for consequence in facts.iter().filter_map(Fact::consequence) {
        warning = message!(warning, "; ", consequence);
    }
    let advice = match better(&facts) {
        Some(better) => format!(". Write .{better} to keep that"),
        None => ". Set that in the program that loads it".into(),
    };
    notices.warn(NoticeKind::MetadataLost, warning.then(advice));
}
