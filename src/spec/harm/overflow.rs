//! The warning that values were too large: what they became, where they were, and what to do.

use super::{Holder, HolderKind, Role, Rounded, shortest, with_commas};
use crate::spec::notice::{NoticeKind, Notices};
use crate::spec::{
    Format, Overflow, Packing, Printable, Report, Rounding, Setting, TextureOptions, listed,
    literal, message,
};

/// The largest value that every channel of `rg11b10` holds.
const LARGEST_BLUE: f64 = 64512.0;

/// Warns, in several lines, if any of `all` overflowed. They are all colour, or none is.
pub(super) fn warn(
    all: &[&Rounded],
    holder: Holder,
    wanted: &TextureOptions,
    notices: &mut Notices,
) {
    let mut parts: Vec<&Rounded> =
        all.iter().copied().filter(|part| part.report.overflowed > 0).collect();
    parts.sort_by(|a, b| b.largest().total_cmp(&a.largest()));
    let Some(&worst @ &Rounded { to, role, .. }) = parts.first() else { return };
    let report: Report = parts.iter().map(|part| part.report).sum();
    let is_colour = role == Role::Colour && holder.kind != HolderKind::Raw;
    let options = if is_colour { wanted.options.for_colour() } else { wanted.options };

    let (packing, mut limit) = (to.packing(), shortest(to.largest()));
    if packing == Some(Packing::Rg11b10) {
        limit += &format!(" ({LARGEST_BLUE} in blue)");
    }
    let stays_finite = options.overflow != Overflow::Ieee
        || options.rounding == Rounding::TowardZero
        || packing.is_some_and(|it| it != Packing::Rg11b10 || options.rounding == Rounding::Down);
    let beyond = if to.has_infinity() { "infinity" } else { "NaN" };
    let result = match options.rounding {
        _ if stays_finite => limit.clone(),
        Rounding::Up | Rounding::Down if packing.is_none() => {
            format!("{beyond} or {limit}, by sign")
        }
        _ => beyond.into(),
    };
    let (count, magnitude) = (with_commas(report.overflowed), shortest(report.max_magnitude));
    let values = if report.overflowed == 1 { "value is" } else { "values are" };
    let became = if holder.kind == HolderKind::Inspection { "would become" } else { "became" };
    let mut warning = message!(
        "{count} {values} too large for {to} (largest: {magnitude}) and {became} {result}"
    );

    let surveys = || all.iter().filter_map(|part| part.survey);
    let lost =
        surveys().map(|it| it.excess).sum::<f64>() / surveys().map(|it| it.magnitude).sum::<f64>();
    if is_colour && stays_finite && lost > 0.0 {
        let percent =
            if lost < 0.0005 { "under 0.1".into() } else { format!("{:.1}", 100.0 * lost) };
        warning = message!(warning, ", which loses {percent}% of the light");
    }
    if all.len() > 1 || worst.name != "arr_0" {
        let with_count = |part: &&Rounded| {
            format!("{} ({})", Printable(&part.name), with_commas(part.report.overflowed))
        };
        warning = message!(warning, "\nin ", listed(parts.iter().map(with_count)));
    }

    let mut remedies = Vec::new();
    if !stays_finite {
        remedies.push(message!(
            Setting::Overflow.with(Overflow::Saturate),
            " to store {limit} instead"
        ));
    }
    if is_colour {
        let largest = if packing == Some(Packing::Rg11b10) { LARGEST_BLUE } else { to.largest() };
        let stops = wanted.exposure - libm::log2(worst.largest() / largest).ceil().max(1.0) as i32;
        remedies.push(message!(Setting::Exposure.with(stops), " to make all of it fit"));
    }
    let wider = if report.max_magnitude > f32::MAX.into() { Format::F64 } else { Format::F32 };
    if stays_finite && holder.formats.contains(&wider) {
        remedies.push(message!(Setting::To.with(wider), " to keep them"));
    }
    // Scaled codes, whose format has 8 bits, cannot be kept apart from their scales.
    let own = worst.from.filter(|own| own.bits() > 8 && holder.formats.contains(own));
    if let (Some(own), [_], HolderKind::MixedTypes) = (own, &parts[..], holder.kind) {
        remedies.push(message!(Setting::Keep.with(literal(&worst.name)), " to leave it {own}"));
    }
    if let Some(remedies) =
        remedies.into_iter().reduce(|first, second| message!(first, ", or ", second))
    {
        warning = message!(warning, "\npass ", remedies);
    }
    notices.warn(NoticeKind::Overflow, warning);
}
