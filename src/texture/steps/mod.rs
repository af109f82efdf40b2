//! What happens to pixels between a reader and the rounding. Each step wraps one [`RowSource`] in
//! another, and works only when its rows are read. [`apply`] alone knows their order.

mod alpha;
mod cube;
mod exposure;
mod frame;
mod join;
mod levels;
mod lighting;
mod means;
mod no_data;
mod orient;
mod per_pixel;
mod recentre;
mod resize;
mod seams;
mod select;
mod swizzle;
mod turn;
mod unfold;
mod unpack;

use std::path::Path;

use super::{Channel, Context, Orientation, RowSource};
use crate::spec::{Error, Result, Setting, message};
pub(super) use means::check_spread;
pub(super) use unfold::WIDE_CROSS;

/// One input, the faces of a cube, or the layers of an array.
#[derive(Clone, Copy)]
pub(crate) struct Inputs<'s> {
    /// The files that errors name. An input in memory has none.
    pub paths: &'s [&'s Path],
    /// Opens the input of an index. A layer is opened again when its rows are read.
    pub open: &'s (dyn Fn(&mut Context<'_>, usize) -> Result<StepInput<'s>> + Sync),
}

impl<'s> Inputs<'s> {
    /// Opens an input and arranges it. Also tells whether its alpha is to be multiplied in.
    async fn take(self, context: &mut Context<'_>, index: usize) -> Result<(RowSource<'s>, bool)> {
        let is_joined = self.paths.len() > 1 || context.is_array;
        let name = |error| self.paths.get(index).copied().into_iter().fold(error, Error::in_file);
        let input = (self.open)(context, index).map_err(name)?;
        let premultiply = input.corrections.premultiply;
        Ok((arrange(context, input, is_joined).await.map_err(name)?, premultiply))
    }
}

/// One picture or texture, or one face or layer of it.
pub(crate) struct StepInput<'s> {
    pub source: RowSource<'s>,
    /// The images to take from the source.
    pub images: Vec<usize>,
    /// Picks the channels to take from an image, in the order in which they are wanted.
    pub choose_channels: &'s ChooseChannels<'s>,
    pub corrections: Corrections,
}

/// Changes that must be applied to the pixels, because the input's metadata asks for them and the
/// output cannot carry that metadata.
#[derive(Default)]
pub(crate) struct Corrections {
    pub orientation: Orientation,
    /// The letters of a swizzle, as KTX2 has them.
    pub swizzle: Option<String>,
    /// Whether straight alpha is multiplied into the colour.
    pub premultiply: bool,
}

pub(crate) type ChooseChannels<'s> = dyn Fn(&[Channel]) -> Result<Vec<usize>> + Sync + 's;

/// Takes the steps that are wanted, from one input, the faces of a cube or the layers of an array.
pub(crate) async fn apply<'s>(
    context: &mut Context<'_>,
    inputs: Inputs<'s>,
) -> Result<RowSource<'s>> {
    let (wanted, unspent) = (context.wanted, context.budget);
    let (mut source, premultiply) = inputs.take(context, 0).await?;
    if inputs.paths.len() > 1 || context.is_array {
        source = join::join(context, source, inputs, unspent).await?;
    }
    let (image, extent) = (&source.images[0], source.images[0].levels[0]);
    let are_faces =
        image.faces == 1 && image.slices(0).is_multiple_of(6) && extent.width == extent.height;
    if wanted.cube.is_some() && wanted.resize.is_none() && are_faces {
        source = turn::turn(context, source).await?.0;
    }
    source = no_data::mark(context, source);
    if wanted.adjusts_colour() {
        source = exposure::adjust(context, source)?;
    }
    if premultiply {
        source = alpha::premultiply(source);
    }
    if let Some((width, height)) = wanted.resize {
        source = resize::resize(context, source, width, height)?;
    }
    if let Some(kind) = wanted.lighting()? {
        return lighting::lighting(context, source, kind, wanted.cube.flatten());
    }
    if let Some(side) = wanted.cube {
        source = cube::cube(context, source, side)?;
    }
    if wanted.mips {
        source = levels::levels(context, source)?;
    }
    source.images.iter_mut().for_each(lighting::forget_if_changed);
    Ok(alpha::unweigh(source))
}

/// The steps that each input takes by itself. They move values, and change none.
async fn arrange<'s>(
    context: &mut Context<'_>,
    StepInput { source, images, choose_channels, corrections }: StepInput<'s>,
    is_joined: bool,
) -> Result<RowSource<'s>> {
    let wanted = context.wanted;
    let mut source = unpack::unpack(source);
    if let Some(letters) = &corrections.swizzle {
        source = swizzle::swizzle(source, letters)?;
    }
    source = select::select(context, source, &images, choose_channels)?;
    drop_unwanted_levels(context, &mut source)?;
    source = orient::orient(context, source, corrections.orientation)?;
    if wanted.resize.is_some() || !context.keeps_display_window {
        source = frame::frame(context, source)?;
    }
    let (image, extent) = (&source.images[0], source.images[0].levels[0]);
    let is_face = is_joined && (!context.is_array || extent.width == extent.height);
    if wanted.cube.is_some() && image.slices(0) == 1 && !is_face {
        return unfold::unfold(context, source).await;
    }
    Ok(source)
}

/// Drops the smaller levels if a later step makes them anew, or has no use for them.
fn drop_unwanted_levels(context: &mut Context<'_>, source: &mut RowSource<'_>) -> Result<()> {
    let (wanted, parts, image) = (context.wanted, source.images.len(), &mut source.images[0]);
    let resizes = wanted.resize.is_some();
    if resizes && parts > 1 {
        return Err(Error::unsupported(message!(
            "has {parts} parts, and ",
            Setting::Resize,
            " takes one: choose it with ",
            Setting::Part
        )));
    }
    if resizes
        || wanted.maker_of_levels().is_some()
        || wanted.cube.is_some() && image.slices(0) == 1
    {
        means::drop_levels(context, image);
    }
    Ok(())
}
