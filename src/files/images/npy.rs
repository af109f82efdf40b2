//! A picture as a NumPy array of height x width x channels.

use std::io::Write;

use super::bands::Bands;
use super::interleave::Stored;
use super::model::{Extent, Image, ImageFile, RGBA, Surface};
use crate::files::arrays::{Array, Dtype, npy};
use crate::files::input::Source;
use crate::spec::{Error, Result};

pub(super) fn open(source: Source) -> Result<ImageFile> {
    let Array { dtype, shape, fortran_order, offset, .. } = npy::read_file(&source)?;
    let (format, height, width, names) = match (dtype.format(), &shape[..], fortran_order) {
        (Some(format), &[height, width] | &[height, width, 1], false) => {
            (format, height, width, &["Y"][..])
        }
        (Some(format), &[height, width, count @ 2..=4], false) => {
            (format, height, width, &RGBA[..count as usize])
        }
        _ => {
            return Err(Error::unsupported(format!(
                "is no image: that takes floats in C order, as height x width x 1 to 4 channels, \
                 and this is {shape:?} of {dtype}"
            )));
        }
    };
    let image = Image::new(names, format, Extent::new(width, height, 1)?);
    let mut pixels = Stored::picture(source, offset);
    pixels.big_endian = dtype.is_big_endian();
    Ok(ImageFile::single(image, pixels))
}

pub(super) fn write(bands: &mut Bands<'_, '_>, sink: &mut dyn Write) -> Result<()> {
    let image = &bands.plans[0].image;
    let Extent { width, height, .. } = image.levels[0];
    let shape = vec![height.into(), width.into(), image.channels.len() as u64];
    sink.write_all(&npy::header(&Array::new("", Dtype::float(bands.work.to), shape, 0, None))?)?;
    bands.write_pixels(Surface::FIRST, sink)
}
