//! Puts a texture's channels where its swizzle says that they are to be seen.

use super::per_pixel::per_pixel;
use crate::spec::{Error, Format, Result};
use crate::texture::{Channel, Origin, RGBA, RowSource};

/// `letters` say where red, green, blue and alpha come from: `r`, `g`, `b`, `a`, `0` or `1`.
pub(super) fn swizzle<'s>(input: RowSource<'s>, letters: &str) -> Result<RowSource<'s>> {
    let mut image = input.images[0].clone();
    // A GPU reads the channels that a texture lacks as 0, and a missing alpha as 1.
    let absent = [Origin::Zero, Origin::Zero, Origin::Zero, Origin::One];
    let origin = |letter: char| match "rgba".find(letter) {
        Some(at) if at < image.channels.len() => Some(Origin::Channel(at)),
        Some(at) => Some(absent[at]),
        None => [Origin::Zero, Origin::One].get(letter.to_digit(2)? as usize).copied(),
    };
    let origins = letters.chars().map(origin).collect::<Option<Vec<_>>>();
    let mut origins = origins.filter(|origins| origins.len() == RGBA.len()).ok_or_else(|| {
        Error::damaged(format!(
            "its swizzle `{letters}` is not four of the letters r, g, b, a, 0 and 1"
        ))
    })?;
    // Two channels or one will do if the others are as a GPU would read them anyway.
    let count = [1, 2].into_iter().find(|&count| origins[count..] == absent[count..]);
    origins.truncate(count.unwrap_or(RGBA.len()));

    let first = image.channels[0].clone();
    let channel = |index: usize| Channel { name: RGBA[index].into(), index, ..first.clone() };
    image.input_row = image.row_cost(0);
    (image.channels, image.edits.channels) = ((0..origins.len()).map(channel).collect(), true);
    let format = first.sample.format().unwrap_or(Format::F32);
    Ok(per_pixel(input, vec![image], move |_, (_, stored), output| {
        for (plane, origin) in output.planes.iter_mut().zip(&origins) {
            match *origin {
                Origin::Channel(channel) => plane.copy_from_slice(&stored[channel]),
                Origin::Zero => plane.fill(0),
                Origin::One => plane
                    .chunks_exact_mut(format.size())
                    .for_each(|value| format.store(format.one(), value)),
            }
        }
        Ok(())
    }))
}
