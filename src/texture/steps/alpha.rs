//! Multiplies straight alpha into the colour, either permanently or only while means are taken. The
//! products are f64, which holds the product of two f32 exactly.

use super::per_pixel::{change_values, doubles, pass_on, per_pixel};
use crate::spec::Format::F64;
use crate::spec::filter::{CANONICAL_NAN, Substitutes};
use crate::texture::channels::{alpha, light};
use crate::texture::{Alpha, Context, Image, RowSource, Sample};

/// If `image` declares straight alpha, returns the alpha's channel and the image with all channels
/// as f64.
fn in_doubles(image: &Image) -> Option<(usize, Image)> {
    let alpha = alpha(&image.channels).filter(|_| image.meaning.alpha == Alpha::Straight)?;
    let mut image = image.clone();
    image.channels.iter_mut().for_each(|channel| channel.sample = Sample::Float(F64));
    image.edits.values = true;
    Some((alpha, image))
}

fn multiply(colour: &mut [u8], alpha: &[u8], substitutes: Substitutes) {
    let alpha = alpha.as_chunks().0;
    change_values(colour, F64, |index, value| {
        let alpha = substitutes.apply(f64::from_le_bytes(alpha[index]));
        // An invisible pixel is black, even if its colour is infinite.
        let product = if alpha == 0.0 { 0.0 } else { substitutes.apply(value) * alpha };
        if product.is_nan() { CANONICAL_NAN } else { product }
    });
}

/// Makes the alpha premultiplied.
pub(super) fn premultiply(input: RowSource<'_>) -> RowSource<'_> {
    let Some((alpha, mut image)) = in_doubles(&input.images[0]) else { return input };
    image.meaning.alpha = Alpha::Premultiplied;
    let lit = light(&image.channels);
    per_pixel(input, vec![image], move |_, input, output| {
        pass_on(input, output);
        let alphas = std::mem::take(&mut output.planes[alpha]);
        lit.iter()
            .for_each(|&channel| multiply(&mut output.planes[channel], &alphas, Substitutes::NONE));
        output.planes[alpha] = alphas;
        Ok(())
    })
}

/// Adds a channel for the product of each colour and the alpha. The plain colour stays, for the means
/// that cover no alpha at all.
pub(super) fn weigh<'s>(context: &Context<'_>, input: RowSource<'s>) -> RowSource<'s> {
    let Some((alpha, mut image)) =
        in_doubles(&input.images[0]).filter(|_| !context.wanted.as_stored)
    else {
        return input;
    };
    let (lit, count, substitutes) =
        (light(&image.channels), image.channels.len(), context.substitutes());
    lit.iter().for_each(|&channel| image.channels.push(image.channels[channel].clone()));
    image.edits.weighed = lit.len();
    per_pixel(input, vec![image], move |_, input, output| {
        pass_on(input, output);
        let (plain, products) = output.planes.split_at_mut(count);
        for (product, &channel) in products.iter_mut().zip(&lit) {
            product.copy_from_slice(&plain[channel]);
            multiply(product, &plain[alpha], substitutes);
        }
        Ok(())
    })
}

/// Undoes [`weigh`]: where a mean has some alpha, its colour is the mean of the products over that alpha.
pub(super) fn unweigh(input: RowSource<'_>) -> RowSource<'_> {
    let mut image = input.images[0].clone();
    let Some(alpha) = alpha(&image.channels).filter(|_| image.edits.weighed > 0) else {
        return input;
    };
    let count = image.channels.len() - std::mem::take(&mut image.edits.weighed);
    image.input_row = image.row_cost(0);
    image.channels.truncate(count);
    let lit = light(&image.channels);
    per_pixel(input, vec![image], move |_, (input, planes), output| {
        let (plain, products) = planes.split_at_mut(count);
        let alphas: Vec<f64> = doubles(&plain[alpha]).collect();
        for (products, &channel) in products.iter().zip(&lit) {
            let products = products.as_chunks().0;
            change_values(&mut plain[channel], F64, |index, colour| {
                let weighed = f64::from_le_bytes(products[index]) / alphas[index];
                if alphas[index] > 0.0 && !weighed.is_nan() { weighed } else { colour }
            });
        }
        pass_on((input, planes), output);
        Ok(())
    })
}
