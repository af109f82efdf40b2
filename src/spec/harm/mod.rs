//! What to do about the harm that rounding did: the one judge for files and for textures in memory.
//!
//! Work is first done in the format that was asked for. [`judge`] then looks at each part. If one was
//! ruined, the work starts again with that part wider, or is refused. So work that harms nothing is
//! done only once.

mod overflow;
mod ruin;
mod survey;

use std::collections::{HashMap, HashSet};

use super::notice::{NoticeKind, Notices};
use super::{
    Encoding, Error, Format, Message, Overflow, Report, Result, Setting, TextureOptions, listed,
    message,
};
use ruin::{Ruin, smallest_normal};
pub(crate) use survey::Survey;

/// What a part's values are for, which decides what harms them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// A picture's red, green, blue or alpha.
    Colour,
    /// Any other channel, and an array.
    Data,
    /// A tensor in a model's folder, where values that are tiny throughout do nothing.
    Weights,
}

/// A tensor or a channel that has been rounded. Packed red, green and blue count as one.
#[derive(Clone, Debug)]
pub(crate) struct Rounded {
    pub name: String,
    pub role: Role,
    /// The format of the input's values, unless they were scaled codes.
    pub from: Option<Format>,
    pub to: Encoding,
    pub report: Report,
    /// A survey of a picture's values. There is none for an array, or if the rounding can do no
    /// harm.
    pub survey: Option<Survey>,
}

impl Rounded {
    /// The start of its name that it shares with the other channels of its colour.
    pub(super) fn layer(&self) -> &str {
        self.name.rsplit_once(['.', '/']).map_or("", |(layer, _)| layer)
    }

    /// The largest finite magnitude that was rounded.
    fn largest(&self) -> f64 {
        self.survey.map_or(self.report.max_magnitude, |it| it.greatest.max(-it.least).max(0.0))
    }
}

/// The kind of output that the results go into.
#[derive(Clone, Copy)]
pub(crate) struct Holder {
    pub kind: HolderKind,
    /// The formats that the same job could have been asked for.
    pub formats: &'static [Format],
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum HolderKind {
    /// All the output's values have one type.
    OneType,
    /// Each part has a type of its own.
    MixedTypes,
    /// Raw values, which are IEEE 754 casts by definition.
    Raw,
    /// Nothing: the results are only counted.
    Inspection,
}

/// The formats that earlier attempts found to be needed in place of the one that was asked for.
#[derive(Debug, Default)]
pub(crate) struct Widths {
    /// The format for an output whose values all have one type.
    pub all: Option<Format>,
    /// The format for each part that would be ruined, by the part's name.
    pub parts: HashMap<String, Format>,
}

#[derive(PartialEq, Eq)]
#[must_use]
pub(crate) enum Verdict {
    Done,
    /// The widths have changed.
    StartAgain,
}

/// Widens or refuses each of `parts` that was ruined. If none was, it warns of what overflowed.
pub(crate) fn judge(
    parts: &[Rounded],
    holder: Holder,
    wanted: &TextureOptions,
    widths: &mut Widths,
    notices: &mut Notices,
) -> Result<Verdict> {
    let (mut verdict, mut unharmed, mut foreseen) = (Verdict::Done, Vec::new(), Vec::new());
    let is_light = |part: &&Rounded| part.role == Role::Colour && part.survey.is_some();
    let is_bright = |part: &&Rounded| part.largest() >= smallest_normal(part.to);
    let lit_layers: HashSet<&str> =
        parts.iter().filter(is_light).filter(is_bright).map(Rounded::layer).collect();
    for part in parts {
        let is_dark = is_light(&part) && !lit_layers.contains(part.layer());
        let Some(ruin) = Ruin::of(part, is_dark, wanted).filter(|_| holder.kind != HolderKind::Raw)
        else {
            unharmed.push(part);
            continue;
        };
        let may_widen = match holder.kind {
            HolderKind::OneType => wanted.to.is_none(),
            // A loader narrows a wide tensor again, unless it is a constant such as a mask's bias.
            _ => part.role != Role::Weights || part.report.values == 1,
        };
        let wider = wider_formats(part, ruin, holder);
        let own = part.from.filter(|own| wider.contains(own));
        match own.or(wider.first().copied()).filter(|_| may_widen) {
            _ if holder.kind == HolderKind::Inspection => foreseen.push((part, ruin)),
            Some(format) => {
                widths.parts.insert(part.name.clone(), format);
                if holder.kind == HolderKind::OneType {
                    widths.all =
                        [widths.all, Some(format)].into_iter().flatten().max_by_key(|it| it.bits());
                }
                verdict = Verdict::StartAgain;
            }
            None => return Err(refusal(part, ruin, wider.first().copied())),
        }
    }
    if let [(first, ruin), others @ ..] = &foreseen[..] {
        let others = listed(others.iter().map(|(part, _)| &part.name));
        let others = if others.is_empty() { others } else { format!(" (and likewise {others})") };
        let (name, why) = (&first.name, ruin.describe(first));
        let warning = message!(
            "{name}{others}: {why}, so a conversion keeps it wider where it can, and is refused where it cannot; ",
            Setting::ConvertAll,
            " rounds it regardless"
        );
        notices.warn(NoticeKind::WouldRefuse, warning);
    }
    if verdict == Verdict::Done {
        let (colour, data): (Vec<&Rounded>, _) =
            unharmed.iter().partition(|part| part.role == Role::Colour);
        [colour, data].iter().for_each(|parts| overflow::warn(parts, holder, wanted, notices));
    }
    Ok(verdict)
}

/// The holder's formats that would not ruin `part` in this way, the narrowest first.
fn wider_formats(part: &Rounded, ruin: Ruin, holder: Holder) -> Vec<Format> {
    let helps = |&format: &Format| {
        let encoding = Encoding::from(format);
        let is_wider = encoding.largest() > part.to.largest() && format.bits() > 8;
        part.largest() <= encoding.largest()
            && match ruin {
                Ruin::LosesNegatives(_) => true,
                Ruin::Vanishes => {
                    is_wider
                        && (part.largest() >= smallest_normal(encoding)
                            || part.from == Some(format))
                }
                Ruin::Overflows | Ruin::Terraces(_) | Ruin::ChangesWholeNumbers => is_wider,
            }
    };
    let mut formats: Vec<Format> = holder.formats.iter().copied().filter(helps).collect();
    formats.sort_by_key(|format| format.bits());
    formats
}

fn refusal(part: &Rounded, ruin: Ruin, wider: Option<Format>) -> Error {
    let keep = match wider {
        Some(format) => message!("pass ", Setting::To.with(format), " to keep it"),
        None => Message::from("write a file format that holds f64, such as .npy, to keep it"),
    };
    let accept = match ruin {
        Ruin::Overflows => Setting::Overflow.with(Overflow::Saturate),
        _ => Setting::ConvertAll.into(),
    };
    let why = ruin.describe(part);
    Error::unsupported(message!("{why}: ", keep, ", or ", accept, " to accept that"))
        .within(&part.name)
}

/// A number in its fewest digits, with an exponent where it would be long.
pub(crate) fn shortest(value: f64) -> String {
    let plain = value == 0.0 || (1e-4..1e15).contains(&value.abs());
    match (plain, value as f32) {
        (true, short) if f64::from(short) == value => format!("{short}"),
        (true, _) => format!("{value}"),
        (false, short) if f64::from(short) == value => format!("{short:e}"),
        (false, _) => format!("{value:e}"),
    }
}

fn with_commas(count: u64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", with_commas(count / 1000), count % 1000),
    }
}
