//! Joins pictures, each from a file of its own, as the faces of a cube or the layers of an array.

use std::ops::Range;
use std::path::Path;

use crate::blocking::BoxFuture;
use crate::spec::{Error, Result, Setting, message};
use crate::texture::{Context, Image, Request, RowSource, Rows, Surface};

struct Joined<'s>(Vec<RowSource<'s>>);

/// Makes the inputs the layers of one image. The layers of an array can be cubes.
pub(super) fn join<'s>(
    inputs: Vec<(&Path, RowSource<'s>)>,
    is_array: bool,
) -> Result<RowSource<'s>> {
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
    Ok(RowSource::single(image, Joined(inputs.into_iter().map(|(_, file)| file).collect())))
}

impl<'s> Joined<'s> {
    /// The input that holds `surface`, and that surface's position within the input.
    fn locate(&mut self, surface: Surface) -> (&mut RowSource<'s>, Surface) {
        let faces = u64::from(self.0[0].images[0].faces);
        (
            &mut self.0[(surface.slice / faces) as usize],
            Surface { slice: surface.slice % faces, ..surface },
        )
    }
}

impl Rows for Joined<'_> {
    fn read<'a>(&'a mut self, context: &'a mut Context<'_>, wanted: Request<'a>) -> BoxFuture<'a> {
        Box::pin(async move {
            let Request { surface, rows, planes, .. } = wanted;
            let (input, surface) = self.locate(surface);
            input.read(context, surface, rows, planes).await
        })
    }

    fn blocks(&mut self, _: &Image, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        let (input, surface) = self.locate(surface);
        input.blocks(surface, rows)
    }
}
