//! Defines mip levels and resizing: the weights that the host makes, and the order of the work.
//!
//! A [`Filter`] is a chain of passes. Each pass makes an image of weighted means from the one before
//! it. A mean is a sum of integers, which `cpu::filter::mean` defines. Means are stored as f64 from
//! pass to pass, and have more bits than the image had, so a level is rounded only once.

mod schedule;
mod slab;
mod weights;

pub(crate) use schedule::FilterStep;
pub(crate) use slab::Slab;
pub(crate) use weights::{Pass, RowTap, RowWeights, Weights};

use super::future::{BoxFuture, SendUnlessWasm};
use super::{Encoding, Format, Nan, Options, Overflow, Result};

/// A width, a height and a depth.
pub(crate) type Size = [usize; 3];

/// Rows of an image, as a plane of little-endian values for each channel.
pub(crate) type Planes = Vec<Vec<u8>>;

/// An image that a filter or a projection reads on demand.
pub(crate) trait ReadSlab: SendUnlessWasm {
    /// Fills `planes` with the rows `slab`, in f32 or f64.
    fn read<'a>(&'a mut self, slab: &'a Slab, planes: &'a mut Planes) -> BoxFuture<'a>;
}

/// The most by which one pass shrinks an axis. It bounds the work of a shader's invocation, and the
/// rows that one row of means needs.
const MAX_SHRINK: usize = 8;

/// The same for a cube. Its weights cannot be applied one axis at a time, so this keeps a mean to
/// 25 terms, whose sum fits 64 bits.
const MAX_CUBE_SHRINK: usize = 4;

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
    /// The filter for a chain of mip levels, in which every pass gives one.
    pub fn levels(size: Size, cube: bool) -> Self {
        Self { sizes: level_sizes(size), cube }
    }

    /// The filter for resizing, in which only the last pass gives the result. A large reduction
    /// goes through multiples of the final side, whose texels nest in the final ones, so the means
    /// are those of a single pass.
    pub fn resize(from: Size, [width, height]: [usize; 2], cube: bool) -> Self {
        let to = [width, height, from[2]];
        let most = if cube { MAX_CUBE_SHRINK } else { MAX_SHRINK };
        let mut sizes = vec![from];
        loop {
            let size = sizes[sizes.len() - 1];
            if (0..3).all(|axis| size[axis] <= most * to[axis]) {
                sizes.push(to);
                return Self { sizes, cube };
            }
            let shrunk = |axis: usize| to[axis] * size[axis].div_ceil(most * to[axis]);
            // An axis that grows waits for the last pass.
            sizes.push([0, 1, 2].map(|axis| shrunk(axis).min(size[axis])));
        }
    }

    /// An estimate of what steps of `step_texels` hold in memory at once, for `items` layers or
    /// faces: the rows of the source, and the means of one channel.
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

    /// Whether any value is replaced.
    #[inline(always)]
    pub fn replace_any(self) -> bool {
        !self.for_nan.is_nan() || self.for_infinity.is_finite()
    }

    /// The value that enters a mean in place of `value`.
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
    /// f32 or f64, to which the host widens other formats. A shader can also read f16.
    pub format: Format,
    /// The values of a texel, which lie side by side.
    pub channels: usize,
    pub substitutes: Substitutes,
}

impl Samples {
    /// How the means of these samples are stored.
    pub fn means(self) -> Self {
        Self { format: Format::F64, substitutes: Substitutes::NONE, ..self }
    }
}

/// The significant bits that the means of a chain keep.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Precision {
    /// 29 bits, which is five more than f32 has. Four such numbers add up within one signed word.
    Narrow,
    /// The 53 bits of f64.
    Wide,
}

impl Precision {
    /// The precision of a chain whose first image has this format.
    pub(crate) fn of(source: Format) -> Self {
        if source == Format::F64 { Self::Wide } else { Self::Narrow }
    }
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
    pub precision: Precision,
}

impl Filtering<'_> {
    /// If the pass is separable, the call that filters the columns, and the one that then filters
    /// across its results.
    pub fn stages(&self) -> Option<[Self; 2]> {
        let Weights::Separable(stages) = &self.pass.weights else { return None };
        let (source, samples) = (self.target, self.samples.means());
        Some([
            Self { pass: &stages[0], ..*self },
            Self { pass: &stages[1], source, samples, ..*self },
        ])
    }

    /// The means in one row of the target.
    pub fn row_values(&self) -> usize {
        self.pass.to[0] * self.samples.channels
    }

    /// The size of the source.
    #[cfg(feature = "_wgpu")]
    pub fn source_bytes(&self) -> usize {
        let values = self.source.row_count() * self.pass.from[0] * self.samples.channels;
        values * self.samples.format.size()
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
