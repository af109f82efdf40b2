//! What levels and resizing mean: the weights that the host makes, and the order of the work.
//!
//! A [`Filter`] is a chain of passes. Each pass makes an image of weighted means from the one before
//! it. The means are IEEE 754 doubles, summed in a fixed order, and stay doubles from pass to pass,
//! so that rounding errors do not build up along the chain.

mod schedule;
mod weights;

pub(crate) use schedule::{FilterStep, Slab};
pub(crate) use weights::{Pass, RowTap, RowWeights};

use super::{Encoding, Format, Nan, Options, Overflow, Result};
use crate::blocking::BoxFuture;

/// A width, a height and a depth.
pub(crate) type Size = [usize; 3];

/// Rows of an image, as a plane of little-endian values for each channel.
pub(crate) type Planes = Vec<Vec<u8>>;

/// An image that a filter or a projection reads on demand.
pub(crate) trait ReadSlab: Send {
    /// Fills `planes` with the rows `slab`, in f32 or f64.
    fn read<'a>(&'a mut self, slab: &'a Slab, planes: &'a mut Planes) -> BoxFuture<'a>;
}

/// The most by which one pass shrinks an axis. It bounds the work of a shader's invocation, and the
/// rows that one row of means needs.
const MAX_SHRINK: usize = 8;

/// `size` and each smaller level of a texture, down to one texel.
pub(crate) fn level_sizes(size: Size) -> Vec<Size> {
    let count = size.into_iter().fold(1, usize::max).ilog2() + 1;
    (0..count).map(|level| size.map(|side| (side >> level).max(1))).collect()
}

/// The format of the source and of the results, for channels of these formats: f64 if any is, else f32.
pub(crate) fn mean_format(formats: impl IntoIterator<Item = Format>) -> Format {
    if formats.into_iter().any(|format| format == Format::F64) { Format::F64 } else { Format::F32 }
}

/// The sizes that an image goes through. It holds no weights yet, so it is cheap to make.
#[derive(Clone, Debug)]
pub(crate) struct Filter {
    /// The source's size, and then that of each pass's result.
    pub sizes: Vec<Size>,
    /// Whether the images are faces of a cube, which are weighted by solid angle.
    pub cube: bool,
}

impl Filter {
    /// Every pass gives a level.
    pub fn levels(size: Size, cube: bool) -> Self {
        Self { sizes: level_sizes(size), cube }
    }

    /// Only the last pass gives the result. A long way down leads through multiples of the final
    /// side, whose texels nest in the final ones, so the means are those of a single pass.
    pub fn resize(from: Size, [width, height]: [usize; 2], cube: bool) -> Self {
        let to = [width, height, from[2]];
        let mut sizes = vec![from];
        loop {
            let size = sizes[sizes.len() - 1];
            if (0..3).all(|axis| size[axis] <= MAX_SHRINK * to[axis]) {
                sizes.push(to);
                return Self { sizes, cube };
            }
            let shrunk = |axis: usize| to[axis] * size[axis].div_ceil(MAX_SHRINK * to[axis]);
            // An axis that grows waits for the last pass.
            sizes.push([0, 1, 2].map(|axis| shrunk(axis).min(size[axis])));
        }
    }

    /// About the most that steps of `step_texels` hold at a time, for so many layers or faces: rows of
    /// the source, and means of one channel.
    pub fn working_set(&self, step_texels: usize, items: usize) -> (u64, u64) {
        let rows = |[width, height, depth]: Size| {
            let all = (height as u64 * depth as u64).saturating_mul(items as u64);
            // A step makes at least one row, and shares some with its neighbour.
            all.min((step_texels / width + MAX_SHRINK + 1) as u64)
        };
        (rows(self.sizes[0]), self.sizes[1..].iter().map(|&size| rows(size) * size[0] as u64).sum())
    }

    /// About the size of the weights. Only a cube's are large.
    pub fn weight_bytes(&self) -> u64 {
        let table = |pair: &[Size]| {
            let (from, to) = (pair[0][0] as u64, pair[1][0] as u64);
            let taps = if from.is_multiple_of(to) { from } else { from + to };
            taps.pow(2) / 2 * size_of::<f64>() as u64
        };
        if self.cube { self.sizes.windows(2).map(table).sum() } else { 0 }
    }

    /// Makes the weights.
    pub fn passes(&self) -> Result<Vec<Pass>> {
        self.sizes.windows(2).map(|pair| Pass::new(pair[0], pair[1], self.cube)).collect()
    }
}

/// What stands in for a NaN and for an infinity of the source, so that one bad pixel need not
/// spread.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Substitutes {
    pub for_nan: f64,
    /// A magnitude: an infinity keeps its sign.
    pub for_infinity: f64,
}

impl Substitutes {
    /// Every value stays as it is.
    pub const NONE: Self = Self { for_nan: CANONICAL_NAN, for_infinity: f64::INFINITY };

    /// What [`Nan::Zero`] and [`Overflow::Clamp`] ask for, on the way to `target`.
    pub fn new(options: &Options, target: Encoding) -> Self {
        // Means of f32 must stay within f32.
        let largest = target.largest().min(f32::MAX.into());
        Self {
            for_nan: if options.nan == Nan::Zero { 0.0 } else { CANONICAL_NAN },
            for_infinity: if options.overflow == Overflow::Clamp { largest } else { f64::INFINITY },
        }
    }

    #[inline(always)]
    pub fn apply(self, value: f64) -> f64 {
        let bounded = if value.is_infinite() { self.for_infinity.copysign(value) } else { value };
        if value.is_nan() { self.for_nan } else { bounded }
    }
}

/// Processors disagree on the NaN that arithmetic gives, so every mean that is a NaN is this one.
pub(crate) const CANONICAL_NAN: f64 =
    f64::from_bits(Format::F64.infinity() | Format::F64.quiet_bit());

/// How a filter's source is stored and read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Samples {
    /// f32 or f64. Narrower formats are widened first.
    pub format: Format,
    /// The values of a texel, which lie side by side.
    pub channels: usize,
    pub substitutes: Substitutes,
}

/// One call of the filter kernel: some rows of one pass.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Filtering<'a> {
    pub pass: &'a Pass,
    /// The rows that the source holds, and those that are made.
    pub source: &'a Slab,
    pub target: &'a Slab,
    /// How this pass's source is stored. Its results are always f64.
    pub samples: Samples,
    /// Whether a mean is kept between the least and the greatest value that it covers. A chain that
    /// starts from f64 needs that to keep flat regions flat. One that starts from f32 does not,
    /// since rounding its results to f32 removes the error of the sums.
    pub clamps: bool,
}

impl Filtering<'_> {
    /// The bytes of one row of the source.
    pub fn source_pitch(&self) -> usize {
        self.pass.from[0] * self.samples.channels * self.samples.format.size()
    }

    /// The means in one row of the target.
    pub fn row_values(&self) -> usize {
        self.pass.to[0] * self.samples.channels
    }

    /// The size of the source.
    #[cfg(feature = "_wgpu")]
    pub fn source_bytes(&self) -> usize {
        self.source.row_count() * self.source_pitch()
    }

    /// The means in all rows of the target.
    pub fn mean_count(&self) -> usize {
        self.target.row_count() * self.row_values()
    }

    /// The rows of the source that make row `index` of the target.
    pub fn row_taps(&self, index: usize) -> impl Iterator<Item = RowTap> {
        self.pass.row_taps(self.source, self.target.position(index))
    }
}
