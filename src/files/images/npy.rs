//! An image as an array: height x width x channels, with depth before them for a volume. A single
//! channel needs no axis.

use std::io::{Read, Write};

use super::channels;
use super::stored::{self, StoredPixels};
use crate::files::Job;
use crate::files::arrays::{Array, Dtype, in_c_order, npy};
use crate::files::input::InputFile;
use crate::files::output::Sink;
use crate::spec::memory::Budget;
use crate::spec::{Error, Format, Result, Setting, message};
use crate::texture::{Bands, Extent, Image, RGBA, RowSource};

/// Opens `array`, whose values lie in `source`, as an image.
pub(super) fn open(
    mut array: Array,
    mut source: InputFile,
    job: &Job,
    budget: Budget,
) -> Result<RowSource<'static>> {
    array.dtype = job.from.and_then(|from| array.dtype.read_as(from)).unwrap_or(array.dtype);
    let Array { dtype, shape, .. } = &array;
    if let [first @ 1..=4, _, (5..)] = shape[..]
        && !job.texture.as_stored
    {
        return Err(Error::unsupported(message!(
            "has the shape {shape:?}, which may be a picture whose {first} channels come first, as PyTorch \
             has them, or a volume: move the channels to the last axis, or for a volume pass ",
            Setting::AsStored
        )));
    }
    let axes = match shape[..] {
        [height, width] => Some((None, height, width, 1)),
        [height, width, count @ 1..=4] => Some((None, height, width, count)),
        [depth, height, width] => Some((Some(depth), height, width, 1)),
        [depth, height, width, count @ 1..=4] => Some((Some(depth), height, width, count)),
        _ => None,
    };
    let Some((format, (depth, height, width, count))) = dtype.format().zip(axes) else {
        return Err(Error::unsupported(format!(
            "is no image: that takes floats as height x width or depth x height x width, with or \
             without a last axis of 1 to 4 channels, and this is {shape:?} of {dtype}"
        )));
    };
    let names = if count == 1 { &["Y"] } else { &RGBA[..count as usize] };
    let image = Image {
        dimensions: if depth.is_some() { 3 } else { 2 },
        ..Image::new(names, format, Extent::new(width, height, depth.unwrap_or(1))?)
    };
    let mut offset = array.offset;
    if array.in_fortran_order() {
        let values = source.at(offset)?.take(image.bytes());
        let ordered = InputFile::spooled(in_c_order(values, &array, budget)?)?;
        (source, offset) = (ordered, 0);
    }
    let mut pixels = StoredPixels::picture(source, offset);
    pixels.big_endian = dtype.is_big_endian();
    Ok(RowSource::single(image, pixels))
}

pub(super) async fn write(bands: &mut Bands<'_>, sink: &mut dyn Write) -> Result<()> {
    let dtype = Dtype::float(bands.context.to.format().unwrap_or(Format::F16));
    sink.write_all(&npy::header(&Array::new("", dtype, shape(&bands.outputs[0].image), 0, None))?)?;
    stored::write_all(bands, sink).await
}

/// Writes an array in memory, which has an axis for faces or layers too.
pub(super) async fn write_to_memory(bands: &mut Bands<'_>, sink: &mut Sink<'_>) -> Result<()> {
    let image = &bands.outputs[0].image;
    let items = (image.faces == 6 || image.layers.is_some()).then(|| image.items());
    let shape: Vec<u64> = items.into_iter().chain(shape(image)).collect();
    bands.context.budget.allows(image.bytes())?;
    sink.begin_array(image.channels[0].sample.name(), &shape)?;
    stored::write_all(bands, sink).await
}

/// The axes of one face or layer.
fn shape(image: &Image) -> Vec<u64> {
    let Extent { width, height, depth } = image.levels[0];
    let [depth, height, width] = [depth, height, width].map(u64::from);
    match (depth, width, image.channels.len() as u64) {
        (1, _, count) => vec![height, width, count],
        // A first or a last axis of up to four could be taken for channels.
        (5.., 5.., 1) => vec![depth, height, width],
        (_, _, count) => vec![depth, height, width, count],
    }
}

/// The narrowest format that holds the `wanted` channels of `image` exactly.
pub(super) fn own_format(image: &Image, wanted: &[String]) -> Format {
    // Packed colour has no channels to choose among before it is unpacked.
    let chosen = channels::choose(&image.channels, wanted).unwrap_or(vec![0]);
    let samples = chosen.into_iter().map(|index| image.channels[index].sample);
    let formats = samples.filter_map(|sample| sample.format().or(sample.decoded_format()));
    formats.max_by_key(|format| format.size()).unwrap_or(Format::F32)
}
