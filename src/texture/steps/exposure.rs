//! Multiplies colour by a power of two, and then lowers what is above a limit. Neither rounds.

use super::per_pixel::{change_values, pass_on, per_pixel};
use crate::spec::{Error, Format, Result, Setting, message};
use crate::texture::channels::light;
use crate::texture::{Context, CountedRows, RowSource, Sample};

/// The most stops either way. Every such power of two is a normal f32.
const MAX_STOPS: i32 = 126;

pub(super) fn adjust<'s>(context: &Context<'_>, input: RowSource<'s>) -> Result<RowSource<'s>> {
    let (stops, max) = (context.wanted.exposure, context.wanted.clamp.unwrap_or(f64::INFINITY));
    if !(-MAX_STOPS..=MAX_STOPS).contains(&stops) {
        return Err(Error::usage(message!(
            Setting::Exposure,
            " takes -{MAX_STOPS} to {MAX_STOPS} stops, not {stops}"
        )));
    }
    if context.wanted.clamp.is_some() && !(max.is_normal() && max > 0.0) {
        return Err(Error::usage(message!(Setting::Clamp, " takes a positive number, not {max}")));
    }
    // A product that leaves the range of f32 is far outside that of a half too, so f32 is enough
    // when the target is that narrow.
    let has_range_of_f32 =
        context.to.largest() > Format::F16.magnitude_as_f64(Format::F16.max_finite());
    let needs_f64 = f64::from(max as f32) != max || stops != 0 && has_range_of_f32;

    let mut images = input.images.clone();
    let lit: Vec<Vec<usize>> = images.iter().map(|image| light(&image.channels)).collect();
    for (image, lit) in images.iter_mut().zip(&lit) {
        for &channel in lit {
            let sample = &mut image.channels[channel].sample;
            let is_f64 = needs_f64 || *sample == Sample::Float(Format::F64);
            *sample = Sample::Float(if is_f64 { Format::F64 } else { Format::F32 });
        }
        image.edits.values = true;
    }

    let (factor, mut counted) = (libm::scalbn(1.0, stops), CountedRows::default());
    Ok(per_pixel(input, images, move |context, input, output| {
        pass_on(input, output);
        let (is_new, width) =
            (counted.add(output), output.image.levels[output.surface.level].width);
        for &channel in &lit[output.surface.image] {
            let format = output.image.channels[channel].sample.format().unwrap_or(Format::F64);
            // A value stays finite and does not vanish, so that the rounding sees what becomes of it.
            let [least, greatest] =
                [1, format.max_finite()].map(|bits| format.magnitude_as_f64(bits));
            let rows = output.planes[channel].chunks_exact_mut(width as usize * format.size());
            for (row, &is_new) in rows.zip(&is_new) {
                let mut lowered = 0;
                change_values(row, format, |_, value| {
                    let product = (value.abs() * factor).clamp(least, greatest).copysign(value);
                    let exposed = if value.is_finite() && value != 0.0 { product } else { value };
                    lowered += u64::from(exposed > max);
                    if exposed > max { max } else { exposed }
                });
                context.clamped += if is_new { lowered } else { 0 };
            }
        }
        Ok(())
    }))
}
