//! Makes BC6H of halves, on the converter's device, and measures what that cost in stops.

use std::sync::LazyLock;

use crate::converter::DeviceInfo;
use crate::parallel;
use crate::spec::Format::F16;
use crate::spec::{Bc6hGrid, Recipe, Result, Span};
use crate::texture::Context;
use crate::texture::decode::{Bc6hBlock, decode_block};

/// What BC6H lost of the halves that it was given. A value's error in stops is
/// log2((decoded + 2^-10) / (half + 2^-10)).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Compression {
    /// The device that encoded. [`Device::Auto`](crate::Device::Auto) may pick a different device
    /// for this than for the rounding.
    pub device: DeviceInfo,
    /// The root mean square of the errors, over every channel, image and level.
    pub rms_stops: f64,
    /// The largest error's magnitude.
    pub max_stops: f64,
}

const INFINITY: u16 = F16.infinity() as u16;

/// log2(half + 2^-10) for each half that a block can hold.
static STOPS: LazyLock<Vec<f64>> = LazyLock::new(|| {
    (0..F16.infinity()).map(|half| libm::log2(F16.magnitude_as_f64(half) + 1.0 / 1024.0)).collect()
});

/// How far some decoded values lie from their halves, in stops.
#[derive(Clone, Copy, Default)]
struct StopErrors {
    values: u64,
    squares: f64,
    worst: f64,
}

impl StopErrors {
    fn add(&mut self, other: Self) {
        self.values += other.values;
        self.squares += other.squares;
        self.worst = self.worst.max(other.worst);
    }

    /// The errors of the block in `column`. `halves` are the rows of texels that its row of blocks covers.
    fn of(block: &Bc6hBlock, width: usize, halves: &[u8], column: usize) -> Self {
        const SIDE: usize = Bc6hGrid::BLOCK_SIDE;
        let (stops, decoded, mut errors) =
            (&STOPS[..], decode_block(block, false), Self::default());
        let rows = halves.as_chunks::<{ Bc6hGrid::TEXEL_BYTES }>().0.chunks_exact(width);
        for (row, decoded) in rows.zip(decoded.as_chunks::<SIDE>().0) {
            for (texel, decoded) in row[column * SIDE..].iter().zip(decoded) {
                let error_of = |channel: usize| {
                    let given = match u16::from_le_bytes(texel.as_chunks().0[channel]) {
                        half @ ..=INFINITY => half.min(INFINITY - 1),
                        _ => 0,
                    };
                    (stops[usize::from(decoded[channel])] - stops[usize::from(given)]).abs()
                };
                let [r, g, b] = [error_of(0), error_of(1), error_of(2)];
                errors.add(Self {
                    values: 3,
                    squares: r * r + g * g + b * b,
                    worst: r.max(g).max(b),
                });
            }
        }
        errors
    }
}

#[derive(Default)]
pub(crate) struct Compressor {
    errors: StopErrors,
}

impl Compressor {
    /// Encodes `halves`, a picture of this `width`. Each of the input's `old` blocks that still
    /// decodes to its texels is kept, so that nothing is lost twice.
    pub async fn compress(
        &mut self,
        context: &mut Context<'_>,
        (width, halves): (usize, &[u8]),
        old: Option<Vec<u8>>,
        blocks: &mut [u8],
    ) -> Result<()> {
        let recipe = Recipe::blocks(width);
        let [read, written] = recipe.sizes();
        let threads = context.budget.threads;
        let measure = |blocks: &[u8]| {
            parallel::map(
                threads,
                halves.chunks(read).zip(blocks.chunks(written)),
                |(halves, row)| {
                    let errors = |(column, block)| StopErrors::of(block, width, halves, column);
                    row.as_chunks().0.iter().enumerate().map(errors).collect::<Vec<StopErrors>>()
                },
            )
            .concat()
        };
        let old = old.unwrap_or_default();
        let old_errors = measure(&old);
        if old.is_empty() || old_errors.iter().any(|errors| errors.worst > 0.0) {
            let mut spans = [Span::new(halves, blocks)];
            context.converter.convert_spans(&recipe, &mut spans, context.verify).await?;
        }
        let pairs = blocks.as_chunks_mut().0.iter_mut().zip(old.as_chunks().0);
        for ((block, old), errors) in pairs.zip(old_errors) {
            if errors.worst == 0.0 {
                *block = Bc6hBlock::clone(old);
            }
        }
        // The errors are added block by block and in order, so that the thread count cannot change
        // the sum.
        measure(blocks).into_iter().for_each(|errors| self.errors.add(errors));
        Ok(())
    }

    pub fn finish(&self, context: &Context<'_>) -> Compression {
        let StopErrors { values, squares, worst } = self.errors;
        Compression {
            device: context.converter.encoder_info(),
            rms_stops: (squares / values as f64).sqrt(),
            max_stops: worst,
        }
    }
}
