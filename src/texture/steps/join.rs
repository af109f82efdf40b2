//! Joins pictures, each from a file of its own, as the faces of a cube or the layers of an array.

use std::ops::Range;
use std::path::Path;

use super::Inputs;
use crate::spec::memory::Budget;
use crate::spec::{Error, Result, Setting, message};
use crate::texture::source::BYTES_A_THREAD;
use crate::texture::{Context, Image, RowRequest, RowSource, Rows, Surface};

/// The layers of an array that are open at a time, so that memory does not grow with their number.
/// A step that takes means may go back to the layer before. For cubes, six inputs are open.
const OPEN_LAYERS: usize = 2;

struct Joined<'s> {
    inputs: Inputs<'s>,
    /// The inputs that are open, with their indices. Each lies at its index modulo this length.
    open: Vec<(usize, RowSource<'s>)>,
    /// The budget as it was before any input was opened.
    unspent: Budget,
}

/// The `inputs` become layers, and those of an array can be cubes. The `first` is open already.
pub(super) async fn join<'s>(
    context: &mut Context<'_>,
    first: RowSource<'s>,
    inputs: Inputs<'s>,
    unspent: Budget,
) -> Result<RowSource<'s>> {
    let (count, is_array) = (inputs.paths.len(), context.is_array);
    let most_open = if is_array && context.wanted.cube.is_none() { OPEN_LAYERS } else { 6 };
    let mut image = first.images[0].clone();
    let mut joined = Joined { inputs, open: vec![(0, first)], unspent };
    let mut padding = 0;
    for (index, path) in inputs.paths.iter().enumerate() {
        if (1..most_open).contains(&index) {
            joined.open.push((index, inputs.take(context, index).await?.0));
            // Its reader keeps the last band that it read.
            let band = context.budget.threads as u64 * BYTES_A_THREAD;
            context.budget.spend(band.min(image.level_bytes(0)));
        }
        let input = &joined.input(context, index).await?.images[0];
        check_alike(input, (inputs.paths[0], &image), is_array).map_err(|it| it.in_file(path))?;
        padding += input.edits.padding;
        // An array is prefiltered only if all its cubes are, and in the same way.
        image.meaning.lighting.take_if(|lighting| input.meaning.lighting != Some(*lighting));
    }
    (image.layers, image.dimensions) = (Some(count as u32), image.dimensions.min(2));
    image.edits.padding = padding;
    Ok(RowSource::single(image, joined))
}

fn check_alike(image: &Image, (first_path, first): (&Path, &Image), is_array: bool) -> Result<()> {
    let first_path = first_path.display();
    let (one, all) =
        if is_array { ("layer", "layers of an array") } else { ("face", "faces of a cube") };
    let (count, shape, first_shape) =
        (image.slices(0), image.shape_in_words(), first.shape_in_words());
    let meaning = |it: &Image| (it.meaning.facts(true), it.meaning.no_data.map(f64::to_bits));
    let refusal = if count > if is_array { image.faces.into() } else { 1 } {
        message!("has {count} images, and a {one} is one: choose it with ", Setting::Layer)
    } else if shape != first_shape {
        message!("the {all} must be alike: this is {shape}, and {first_path} is {first_shape}")
    } else if meaning(image) != meaning(first) {
        message!(
            "the {all} must be alike: this and {first_path} differ in what their values mean, \
             such as their colour space or their marker of missing data"
        )
    } else {
        return Ok(());
    };
    Err(Error::unsupported(refusal))
}

impl<'s> Joined<'s> {
    /// The input of this index. If it is not open, it takes the place and the budget of another.
    async fn input(
        &mut self,
        context: &mut Context<'_>,
        index: usize,
    ) -> Result<&mut RowSource<'s>> {
        let slot = index % self.open.len();
        if self.open[slot].0 != index {
            let spent = std::mem::replace(&mut context.budget, self.unspent);
            let opened = self.inputs.take(context, index).await;
            context.budget = spent;
            self.open[slot] = (index, opened?.0);
        }
        Ok(&mut self.open[slot].1)
    }

    /// The index of the input that holds `surface`, and what it is there.
    fn locate(&self, surface: Surface) -> (usize, Surface) {
        let faces = u64::from(self.open[0].1.images[0].faces);
        ((surface.slice / faces) as usize, Surface { slice: surface.slice % faces, ..surface })
    }
}

impl Rows for Joined<'_> {
    async fn read(&mut self, context: &mut Context<'_>, wanted: RowRequest<'_>) -> Result<()> {
        let (index, surface) = self.locate(wanted.surface);
        // All that opening it again can say has been said once.
        let said = std::mem::take(context.notices);
        let input = self.input(context, index).await;
        *context.notices = said;
        input?.read(context, surface, wanted.rows, wanted.planes).await
    }

    fn blocks(&mut self, _: &Image, surface: Surface, rows: Range<u32>) -> Result<Option<Vec<u8>>> {
        let (index, surface) = self.locate(surface);
        let input = self.open.iter_mut().find(|open| open.0 == index);
        input.map_or(Ok(None), |(_, input)| input.blocks(surface, rows))
    }
}
