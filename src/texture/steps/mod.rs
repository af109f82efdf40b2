//! What happens to pixels between a reader and the rounding. Each step wraps one [`RowSource`] in
//! another, and works only when its rows are read. [`apply`] alone knows their order.

mod cube;
mod flip;
mod frame;
mod join;
mod levels;
mod means;
mod resize;
mod select;
mod unfold;
mod unpack;

use std::path::Path;

use super::{Channel, Context, RowSource};
use crate::spec::notice::NoticeKind;
use crate::spec::{Error, Result, Setting, message};
pub(super) use unfold::WIDE_CROSS;
pub(super) use unpack::decode_rows;

/// One picture or texture, or one face or layer of it.
pub(crate) struct Input<'s> {
    /// The file that errors name, if there is one.
    pub path: Option<&'s Path>,
    pub source: RowSource<'s>,
    /// The images to take from it.
    pub images: Vec<usize>,
    /// Picks the channels to take from an image, in the order in which they are wanted.
    pub choose_channels: &'s ChooseChannels<'s>,
}

pub(crate) type ChooseChannels<'s> = dyn Fn(&[Channel]) -> Result<Vec<usize>> + Sync + 's;

/// Takes the steps that are wanted, from one input, the faces of a cube or the layers of an array.
pub(crate) async fn apply<'s>(
    context: &mut Context<'_>,
    inputs: Vec<Input<'s>>,
) -> Result<RowSource<'s>> {
    let (wanted, is_joined) = (context.wanted, inputs.len() > 1 || context.is_array);
    let mut taken = Vec::new();
    for input in inputs {
        let path = input.path;
        let source = arrange(context, input, is_joined).await;
        let source = source.map_err(|error| path.into_iter().fold(error, Error::in_file))?;
        taken.push((path.unwrap_or(Path::new("-")), source));
    }
    let mut source =
        if is_joined { join::join(taken, context.is_array)? } else { taken.remove(0).1 };
    if let Some((width, height)) = wanted.resize {
        source = resize::resize(context, source, width, height)?;
    }
    if let Some(side) = wanted.cube {
        source = cube::cube(context, source, side)?;
    }
    if wanted.mips {
        source = levels::levels(context, source)?;
    }
    Ok(source)
}

/// The steps that each input takes by itself. They move values, and change none.
async fn arrange<'s>(
    context: &mut Context<'_>,
    Input { source, images, choose_channels, .. }: Input<'s>,
    is_joined: bool,
) -> Result<RowSource<'s>> {
    let wanted = context.wanted;
    let mut source = select::select(context, unpack::unpack(source), &images, choose_channels)?;
    drop_unwanted_levels(context, &mut source)?;
    if wanted.flip {
        source = flip::flip(source)?;
    }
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

/// Leaves level 0 alone where a later step makes the smaller levels anew, or has no use for them.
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
    if resizes && !wanted.mips && image.levels.len() > 1 {
        let warning = message!(
            "its smaller levels are left out by ",
            Setting::Resize,
            ": for a texture, ",
            Setting::Mips,
            " makes them anew"
        );
        context.notices.warn(NoticeKind::LeftOut, warning);
    }
    if resizes || wanted.mips || wanted.cube.is_some() && image.slices(0) == 1 {
        image.levels.truncate(1);
        image.rip_columns = None;
    }
    Ok(())
}
