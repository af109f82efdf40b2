//! Turns the value that stands for missing data into NaN, where a step or the rounding would
//! otherwise make an ordinary number of it.

use super::per_pixel::{change_values, pass_on, per_pixel};
use crate::cpu::reference;
use crate::spec::filter::{CANONICAL_NAN, mean_format};
use crate::spec::{Format, Options};
use crate::texture::{Context, RowSource, Sample};

pub(super) fn mark<'s>(context: &Context<'_>, mut input: RowSource<'s>) -> RowSource<'s> {
    let Some(marker) = input.images[0].meaning.no_data.filter(|marker| !marker.is_nan()) else {
        return input;
    };
    let is_exact = |to: Format| {
        let convert = |bits, from, to| reference::convert(bits, from, to, &Options::default()).bits;
        convert(convert(marker.to_bits(), Format::F64, to), to, Format::F64) == marker.to_bits()
    };
    let (wanted, to) = (context.wanted, context.to.format());
    if context.is_raw && !wanted.averages()
        || !wanted.averages() && !wanted.adjusts_colour() && to.is_some_and(is_exact)
    {
        return input;
    }
    if wanted.as_stored {
        input.images[0].meaning.no_data = None;
        return input;
    }
    let mut image = input.images[0].clone();
    let format = mean_format(image.channels.iter().filter_map(|channel| channel.sample.format()));
    image.channels.iter_mut().for_each(|channel| channel.sample = Sample::Float(format));
    (image.meaning.no_data, image.edits.values) = (Some(CANONICAL_NAN), true);
    per_pixel(input, vec![image], move |_, input, output| {
        pass_on(input, output);
        for plane in output.planes.iter_mut() {
            change_values(
                plane,
                format,
                |_, value| if value == marker { CANONICAL_NAN } else { value },
            );
        }
        Ok(())
    })
}
