//! The plumbing of steps that make each pixel from the same pixel of their input.

use crate::converter::widen;
use crate::cpu::simd::InstructionSet;
use crate::spec::filter::Planes;
use crate::spec::{Format, Result};
use crate::texture::{Context, Image, RowRequest, RowSource, Rows};

/// Makes a step whose result is `images`. `make` fills each request from the same rows of the
/// input.
pub(super) fn per_pixel<'s>(
    input: RowSource<'s>,
    images: Vec<Image>,
    make: impl FnMut(&mut Context<'_>, (&Image, &mut Planes), &mut RowRequest<'_>) -> Result<()>
    + Send
    + 's,
) -> RowSource<'s> {
    RowSource::new(images, PerPixel { input, planes: Planes::new(), make })
}

struct PerPixel<'s, F> {
    input: RowSource<'s>,
    planes: Planes,
    make: F,
}

impl<F> Rows for PerPixel<'_, F>
where
    F: FnMut(&mut Context<'_>, (&Image, &mut Planes), &mut RowRequest<'_>) -> Result<()> + Send,
{
    async fn read(&mut self, context: &mut Context<'_>, mut wanted: RowRequest<'_>) -> Result<()> {
        self.input.read(context, wanted.surface, wanted.rows.clone(), &mut self.planes).await?;
        let input = (&self.input.images[wanted.surface.image], &mut self.planes);
        InstructionSet::best().run_floats(|| (self.make)(context, input, &mut wanted))
    }

    fn memory(&self, rows: u64) -> u64 {
        self.input.memory(rows)
    }
}

/// Moves or widens each channel of the input into the same channel of `output`.
pub(super) fn pass_on((input, planes): (&Image, &mut Planes), output: &mut RowRequest<'_>) {
    let samples = input.channels.iter().zip(&output.image.channels);
    for ((source, target), (from, to)) in
        planes.iter_mut().zip(output.planes.iter_mut()).zip(samples)
    {
        match from.sample.format().zip(to.sample.format()) {
            Some((from, to)) if from != to => widen(source, from, target, to),
            _ => std::mem::swap(source, target),
        }
    }
}

/// The values of a plane of f64.
pub(super) fn doubles(plane: &[u8]) -> impl Iterator<Item = f64> {
    plane.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes))
}

/// Replaces each value of a plane of f32 or f64 by what `change` makes of it and of its index.
pub(super) fn change_values(
    plane: &mut [u8],
    format: Format,
    mut change: impl FnMut(usize, f64) -> f64,
) {
    if format == Format::F64 {
        for (index, bytes) in plane.as_chunks_mut().0.iter_mut().enumerate() {
            *bytes = change(index, f64::from_le_bytes(*bytes)).to_le_bytes();
        }
        return;
    }
    for (index, bytes) in plane.as_chunks_mut().0.iter_mut().enumerate() {
        let value = f32::from_le_bytes(*bytes);
        // Processors differ in what widening does to a NaN's bits, so a NaN stays as it is.
        let changed = change(index, value.into()) as f32;
        *bytes = if value.is_nan() { value } else { changed }.to_le_bytes();
    }
}
