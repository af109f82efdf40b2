//! What one conversion does: the description that every device is given.

use std::fmt;

use super::{
    Bc6hGrid, Encoding, Error, Format, Method, Options, PackedColour, Packing, Report, Result,
    Subnormals,
};

/// One conversion, whatever the device. It works in *items*: a value, a texel, or a row of blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Recipe {
    /// Each value or texel is converted by itself, under these options.
    Convert(Coding, Options),
    /// Four rows of texels, each of four halves, become a row of BC6H blocks. The last item may
    /// have fewer rows. This rounds no value, so it has no options.
    Bc6h {
        /// The texels in a row.
        width: usize,
    },
}

/// What a value or a texel is converted from, and to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Coding {
    /// A value becomes a value.
    Values(Format, Format),
    /// The three values of a texel become a word.
    Pack(Format, PackedColour),
    /// A word becomes three values.
    Unpack(PackedColour, Format),
}

/// Two formats and the options between them: what a loop over plain values needs.
#[derive(Clone, Copy, Debug)]
pub struct Pair {
    /// The format of the input.
    pub from: Format,
    /// The format of the result.
    pub to: Format,
    /// The options.
    pub options: Options,
}

impl Pair {
    /// Values of `from` become values of `to`.
    #[inline]
    pub const fn new(from: Format, to: Format, options: &Options) -> Self {
        Self { from, to, options: *options }
    }
}

impl Coding {
    /// The coding between two encodings, if they convert texel by texel.
    pub(crate) fn between(from: Encoding, to: Encoding) -> Result<Self> {
        match (from, to) {
            (Encoding::Float(from), Encoding::Float(to)) => Ok(Self::Values(from, to)),
            (Encoding::Float(from), Encoding::Colour(to)) => Ok(Self::Pack(from, to)),
            (Encoding::Colour(from), Encoding::Float(to)) => Ok(Self::Unpack(from, to)),
            (Encoding::Colour(_), Encoding::Colour(_)) => Err(Error::usage(
                "both textures are packed colour: copy them, or go by way of Rgba16Float",
            )),
            (scaled @ Encoding::Scaled(_), _) | (_, scaled @ Encoding::Scaled(_)) => {
                Err(Error::usage(format!("{scaled} has scales, which need a `ScaledLayout`")))
            }
            (blocks @ Encoding::Bc6h, _) | (_, blocks @ Encoding::Bc6h) => {
                Err(Error::usage(format!(
                    "{blocks} needs a picture's width, which a layout lacks: use a texture or a file"
                )))
            }
        }
    }

    /// The encodings of the input and of the result.
    #[inline]
    pub const fn sides(self) -> [Encoding; 2] {
        match self {
            Self::Values(from, to) => [Encoding::Float(from), Encoding::Float(to)],
            Self::Pack(from, to) => [Encoding::Float(from), Encoding::Colour(to)],
            Self::Unpack(from, to) => [Encoding::Colour(from), Encoding::Float(to)],
        }
    }

    /// The blocks that one item reads and writes: values, or words of packed colour.
    #[inline]
    pub(crate) fn item_blocks(self) -> [usize; 2] {
        let [from, to] = self.sides().map(|side| side.block().channels);
        [to, from]
    }

    /// `options`, with those that have no effect on this coding at their defaults, so that equal
    /// conversions share a pipeline. The classic methods exist for f16 ↔ f32 alone.
    #[inline]
    pub(crate) fn relevant(self, options: &Options) -> Options {
        let classic = [(Format::F16, Format::F32), (Format::F32, Format::F16)];
        let branchless = options.method(Method::Branchless);
        match self {
            Self::Values(from, to) if classic.contains(&(from, to)) => *options,
            Self::Pack(_, PackedColour::Rgb9e5) => branchless.subnormals(Subnormals::Keep),
            Self::Values(..) | Self::Pack(..) | Self::Unpack(..) => branchless,
        }
    }
}

impl Recipe {
    /// Converts each value or texel as `coding` says.
    #[inline]
    pub fn convert(coding: Coding, options: &Options) -> Self {
        Self::Convert(coding, coding.relevant(options))
    }

    /// Values of `from` become values of `to`.
    #[inline]
    pub fn new(from: Format, to: Format, options: &Options) -> Self {
        Self::convert(Coding::Values(from, to), options)
    }

    /// Packs texels of three values into words. For BC6H, this is only the rounding to f16 that
    /// comes before [`blocks`](Self::blocks).
    pub fn pack(from: Format, packing: Packing, options: &Options) -> Self {
        match packing {
            Packing::Rg11b10 => Self::convert(Coding::Pack(from, PackedColour::Rg11b10), options),
            Packing::Rgb9e5 => Self::convert(Coding::Pack(from, PackedColour::Rgb9e5), options),
            Packing::Bc6h => Self::new(from, Bc6hGrid::FORMAT, options),
        }
    }

    /// Words become texels of three values.
    pub fn unpack(from: PackedColour, to: Format, options: &Options) -> Self {
        Self::convert(Coding::Unpack(from, to), options)
    }

    /// A picture of this `width` becomes BC6H.
    pub fn blocks(width: usize) -> Self {
        Self::Bc6h { width }
    }

    /// The encodings of the input and of the result.
    #[inline]
    pub fn sides(&self) -> [Encoding; 2] {
        match self {
            Self::Convert(coding, _) => coding.sides(),
            Self::Bc6h { .. } => [Encoding::Float(Bc6hGrid::FORMAT), Encoding::Bc6h],
        }
    }

    /// The bytes that one item reads and writes.
    #[inline]
    pub(crate) fn sizes(&self) -> [usize; 2] {
        match *self {
            Self::Convert(coding, _) => {
                let ([from, to], [reads, writes]) = (coding.sides(), coding.item_blocks());
                [reads * from.block().bytes, writes * to.block().bytes]
            }
            Self::Bc6h { width } => {
                let row = Bc6hGrid { width, height: Bc6hGrid::BLOCK_SIDE };
                [row.texel_bytes(), row.block_bytes()]
            }
        }
    }

    /// The size of the result, in bytes, for an input of `source_bytes`.
    pub(crate) fn result_bytes(&self, source_bytes: usize) -> usize {
        let [read, written] = self.sizes();
        source_bytes.div_ceil(read) * written
    }
}

impl fmt::Display for Recipe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [from, to] = self.sides();
        write!(f, "{from} -> {to}")?;
        if let Self::Convert(_, options) = self {
            write!(f, " ({options})")?;
        }
        Ok(())
    }
}

/// Contiguous input with a report of its own, such as one tensor, and room for its results. The two
/// slices hold the same number of items.
pub(crate) struct Span<'a> {
    pub source: &'a [u8],
    pub target: &'a mut [u8],
    pub report: Report,
}

impl<'a> Span<'a> {
    pub fn new(source: &'a [u8], target: &'a mut [u8]) -> Self {
        Self { source, target, report: Report::default() }
    }
}

/// Whether a conversion fills in the reports of its spans.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Counting {
    /// Convert only.
    Off,
    /// Convert and count, in one pass.
    On,
}
