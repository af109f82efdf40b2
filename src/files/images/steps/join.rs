//! Joins pictures, each from a file of its own, as the faces of a cube or the layers of an array.

use std::ops::Range;
use std::path::Path;

use crate::files::images::model::{Image, ImageFile, Pixels, Surface};
use crate::spec::{Error, Result, Setting, message};

struct Joined(Vec<ImageFile>);

/// The inputs become layers. Those of an array can be cubes.
pub(super) fn join(inputs: Vec<(&Path, ImageFile)>, is_array: bool) -> Result<ImageFile> {
    let (first_path, first) = (inputs[0].0.display(), &inputs[0].1.images[0]);
    let (one, all) =
        if is_array { ("layer", "layers of an array") } else { ("face", "faces of a cube") };
    for (path, file) in &inputs {
        let image = &file.images[0];
        let (count, shape, first_shape) =
            (image.slices(0), image.shape_in_words(), first.shape_in_words());
        let refusal = if count > if is_array { image.faces.into() } else { 1 } {
            message!("has {count} images, and a {one} is one: choose it with ", Setting::Layer)
        } else if shape != first_shape {
            message!("the {all} must be alike: this is {shape}, and {first_path} is {first_shape}")
        } else if image.meaning.facts(true) != first.meaning.facts(true) {
            message!(
                "the {all} must be alike: this and {first_path} differ in what their values mean, \
                 such as their colour space"
            )
        } else {
            continue;
        };
        return Err(Error::unsupported(refusal).in_file(path));
    }
    let layers = Some(inputs.len() as u32);
    let mut image = Image { layers, dimensions: first.dimensions.min(2), ..first.clone() };
    image.edits.padding = inputs.iter().map(|(_, file)| file.images[0].edits.padding).sum();
    Ok(ImageFile::single(image, Joined(inputs.into_iter().map(|(_, file)| file).collect())))
}

impl Joined {
    /// The input that holds `surface`, and what it is there.
    fn locate(&mut self, surface: Surface) -> (&mut ImageFile, Surface) {
        let faces = u64::from(self.0[0].images[0].faces);
        (
            &mut self.0[(surface.slice / faces) as usize],
            Surface { slice: surface.slice % faces, ..surface },
        )
    }
}

impl Pixels for Joined {
    fn read(
        &mut self,
        _: &Image,
        surface: Surface,
        rows: Range<u32>,
        planes: &mut [Vec<u8>],
    ) -> Result<()> {
        let (ImageFile { images, pixels }, surface) = self.locate(surface);
        pixels.read(&images[0], surface, rows, planes)
    }

    fn blocks(&mut self, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        let (file, surface) = self.locate(surface);
        file.pixels.blocks(surface, rows)
    }
}
