//! `--cube`: makes a cube of a panorama, or of six faces.

mod footprint;
mod panorama;

use super::light::{self, Means};
use super::resize::resize;
use crate::files::images::meaning::Fact;
use crate::files::images::model::{Extent, Image, ImageFile};
use crate::files::work::Work;
use crate::spec::{Error, Result};

/// `side` is `None` for the default.
pub(super) fn cube(
    work: &mut Work<'_>,
    mut input: ImageFile,
    side: Option<u32>,
) -> Result<ImageFile> {
    let source = &mut input.images[0];
    let (Extent { width, height, .. }, count) = (source.levels[0], source.slices(0));
    let natural = match count {
        1 if width == 2 * height => 1 << (width / 4).max(1).ilog2(),
        1 => {
            return Err(Error::unsupported(format!(
                "is {width} x {height}, and --cube needs a panorama of 2:1, or six square faces"
            )));
        }
        6 if width == height => width,
        6 => {
            return Err(Error::unsupported(format!(
                "its faces are {width} x {height}, and those of a cube are square"
            )));
        }
        _ => {
            return Err(Error::unsupported(format!(
                "has {count} images, and --cube needs one panorama or six faces: choose one with --layer"
            )));
        }
    };
    if side == Some(0) {
        return Err(Error::usage("--cube needs a side of 1 or more"));
    }
    if source.meaning.others.iter().any(|fact| matches!(fact, Fact::Orientation(_))) {
        return Err(Error::unsupported(
            "its KTXorientation is not from the top left, as --cube needs: --flip rights one that starts at the bottom",
        ));
    }
    let as_cube = |image: &mut Image| {
        image.levels.iter_mut().for_each(|level| level.depth = 1);
        (image.layers, image.faces, image.dimensions) = (None, 6, 2);
        image.edits.cube = true;
    };
    let side = side.unwrap_or(natural);
    if count == 6 {
        if source.dimensions == 3 {
            // Its smaller levels mix the faces.
            source.levels.truncate(1);
        }
        as_cube(source);
        if side == natural {
            return Ok(input);
        }
    }
    let mut image = light::of_means(&input.images[0], "--cube")?;
    image.levels[0] = Extent::new(side.into(), side.into(), 1)
        .map_err(|_| Error::usage(format!("--cube cannot make a side of {side}")))?;
    as_cube(&mut image);
    Means::of(work, input, image, if count == 6 { resize } else { panorama::project })
}
