//! fp8 × scale. An f64 holds every such product exactly, as a normal number, so no floating-point
//! mode can change it, and the converter's rounding is the only one.

use std::ops::Range;
use std::rc::Rc;
use std::sync::OnceLock;

use super::blocks::Blocks;
use crate::cpu::anatomy::Anatomy;
use crate::files::arrays::Array;
use crate::files::arrays::shard::{Shard, Store};
use crate::files::cast::{Cast, Values, Verdicts};
use crate::parallel;
use crate::spec::{Format, Result};

/// The products that a thread forms at a time: what stays in its cache for the CPU, and enough to
/// fill its ring for a GPU.
const ON_THE_CPU: usize = 1 << 14;
const ON_A_GPU: usize = 1 << 20;

impl Blocks {
    /// The scale of the value at `position`, and how many values from there on share it.
    fn run(self, position: u64) -> (u64, u64) {
        let ([rows, columns], [high, wide], [down, across]) =
            (self.matrix, self.block, self.grid());
        let (row, column) = (position / columns, position % columns);
        let block_row = row / rows * down + row % rows / high;
        (block_row * across + column / wide, (wide - column % wide).min(columns - column))
    }

    /// The scales that the values at `positions` can take.
    fn scales(self, positions: Range<u64>) -> Range<u64> {
        if positions.is_empty() {
            return 0..0;
        }
        let (first, last, across) = (positions.start, positions.end - 1, self.grid()[1]);
        let (start, end) = (self.run(first).0, self.run(last).0 + 1);
        match first / self.matrix[1] == last / self.matrix[1] {
            true => start..end,
            false => start - start % across..end.next_multiple_of(across),
        }
    }
}

/// How a weight is scaled, and where its scales lie.
pub(in crate::files) struct Scaling {
    grid: Blocks,
    /// `None` for F8_E8M0, which is an exponent alone.
    format: Option<Format>,
    offset: u64,
    store: Rc<Store>,
}

impl Scaling {
    pub(super) fn new(grid: Blocks, scale: &Array, shard: &Shard) -> Self {
        Self {
            grid,
            format: scale.dtype.format(),
            offset: scale.offset,
            store: shard.store.clone(),
        }
    }

    /// Reads the scales of the weight's values at `positions`.
    pub(in crate::files::arrays) fn read(&self, positions: Range<u64>) -> Result<Scales> {
        let (start, wanted) = (positions.start, self.grid.scales(positions));
        let size = self.format.map_or(1, Format::size);
        let [from, to] = [wanted.start, wanted.end].map(|index| self.offset + index * size as u64);
        let value = |bytes: &[u8]| match self.format {
            Some(format) => Anatomy { format, bits: format.load(bytes) }.value(),
            None => power_of_two(bytes[0]),
        };
        let values = self.store.read(from..to)?.chunks_exact(size).map(value).collect();
        Ok(Scales { grid: self.grid, start, first: wanted.start, values })
    }
}

/// F8_E8M0 has the exponent field of an f32, but no zero and no infinity.
fn power_of_two(field: u8) -> f64 {
    let exponent = u32::from(field) + Format::F64.bias() - Format::F32.bias();
    let power = f64::from_bits(u64::from(exponent) << Format::F64.fraction_bits());
    if field == u8::MAX { f64::NAN } else { power }
}

/// The scales for a piece of a weight.
pub(in crate::files::arrays) struct Scales {
    grid: Blocks,
    /// The position of the piece in the weight, and of `values` among all its scales.
    start: u64,
    first: u64,
    values: Vec<f64>,
}

impl Scales {
    /// Converts the products of the piece `codes`.
    pub fn convert(&self, cast: Cast<'_>, codes: Values<'_>) -> Result<Verdicts> {
        let Values { part, from, source, target } = codes;
        let (count, threads) = match cast.on_gpu() {
            true => (ON_A_GPU, 1),
            false => (ON_THE_CPU, cast.converter.thread_limit()),
        };
        let share = source.len().div_ceil(threads).max(count);
        let shares = source.chunks(share).zip(target.chunks_mut(share * cast.to.size()));
        let convert = |(index, (codes, results)): (usize, (&[u8], &mut [u8]))| {
            let (mut products, mut verdicts) = (vec![0.0; count.min(codes.len())], Vec::new());
            let mut position = self.start + (index * share) as u64;
            for (codes, target) in
                codes.chunks(count).zip(results.chunks_mut(count * cast.to.size()))
            {
                let products = &mut products[..codes.len()];
                self.multiply(position, meanings(from), codes, products);
                position += codes.len() as u64;
                let source = bytemuck::cast_slice(products);
                verdicts.extend(cast.run(&mut [Values {
                    part,
                    from: Format::F64,
                    source,
                    target,
                }])?);
            }
            Ok(verdicts)
        };
        let shares = parallel::map(threads, shares.enumerate(), convert);
        Ok(shares.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }

    fn multiply(&self, position: u64, meanings: &[f64; 256], codes: &[u8], products: &mut [f64]) {
        let mut done = 0;
        while done < codes.len() {
            let (index, shared) = self.grid.run(position + done as u64);
            let scale = self.values[(index - self.first) as usize];
            let end = done + shared.min((codes.len() - done) as u64) as usize;
            for (product, &code) in products[done..end].iter_mut().zip(&codes[done..end]) {
                *product = times(meanings[usize::from(code)], scale);
            }
            done = end;
        }
    }
}

/// Processors differ in the NaN that a product gives, so we say which.
fn times(value: f64, scale: f64) -> f64 {
    match value * scale {
        product if !product.is_nan() => product,
        _ if value.is_nan() => value,
        _ => f64::from_bits(Format::F64.infinity() | Format::F64.quiet_bit()),
    }
}

/// The value of each code of an 8-bit format.
fn meanings(format: Format) -> &'static [f64; 256] {
    static TABLES: [OnceLock<[f64; 256]>; Format::ALL.len()] = [const { OnceLock::new() }; _];
    let value = |code: usize| Anatomy { format, bits: code as u64 }.value();
    TABLES[format as usize].get_or_init(|| std::array::from_fn(value))
}
