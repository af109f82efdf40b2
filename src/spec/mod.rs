//! What a conversion means: formats, options, layouts, the report and the errors.
//!
//! Nothing here converts, and nothing here imports the rest of the crate.

mod element;
mod error;
mod format;
mod layout;
mod message;
mod options;
mod packing;
mod picture;
mod report;

pub use element::{Element, f8e4m3, f8e5m2};
pub use error::{Error, ErrorKind, Printable, Result};
pub use format::Format;
pub use layout::Layout;
pub use message::Setting;
pub use options::{Method, Nan, Options, Overflow, Rounding, Subnormals};
pub use packing::{Coding, Packing};
pub use picture::Picture;
pub use report::Report;

pub(crate) use layout::Side;
pub(crate) use message::Message;
#[cfg(feature = "files")]
pub(crate) use message::message;

/// Declares an enum whose variants have command-line names, with `ALL`, `name`, `Display` and
/// `FromStr`. Names after a `|` are read too.
macro_rules! named_enum {
    (
        $(#[$attribute:meta])*
        pub enum $type:ident ($noun:literal) {
            $($(#[$variant_attribute:meta])* $variant:ident = $name:literal $(| $alias:literal)*,)+
        }
    ) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        $(#[$attribute])*
        #[non_exhaustive]
        pub enum $type {
            $($(#[$variant_attribute])* $variant,)+
        }

        impl $type {
            /// Every value that this release knows.
            pub const ALL: &'static [Self] = &[$(Self::$variant),+];

            /// The name on the command line, which `Display` prints and `FromStr` reads.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)+
                }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::spec::Error;

            fn from_str(text: &str) -> $crate::spec::Result<Self> {
                let names = [$(($name, Self::$variant), $(($alias, Self::$variant),)*)+];
                let found = names.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
                found.map(|&(_, value)| value).ok_or_else(|| {
                    let names = [$($name),+].join(", ");
                    $crate::spec::Error::usage(format!(
                        "unknown {} `{text}`: choose one of {names}",
                        $noun
                    ))
                })
            }
        }
    };
}
pub(crate) use named_enum;

/// The values of one conversion: how to read them, and how to write them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Recipe {
    /// The format of the input.
    pub from: Format,
    /// The format of the result.
    pub to: Format,
    /// The options, with a method that this pair of formats has.
    pub options: Options,
    /// What an item is. A side that is packed has `Packing::WORD` as its format.
    pub coding: Coding,
}

impl Recipe {
    /// The classic methods exist for f16 ↔ f32 alone; every other pair is branchless.
    #[inline]
    pub fn new(from: Format, to: Format, options: &Options) -> Self {
        let options = match (from, to) {
            (Format::F16, Format::F32) | (Format::F32, Format::F16) => *options,
            _ => options.method(Method::Branchless),
        };
        Self { from, to, options, coding: Coding::Values }
    }

    /// Texels of three values become words, or the halves of which `blocks` are made.
    pub fn pack(from: Format, packing: Packing, options: &Options) -> Self {
        let options = match packing {
            Packing::Rg11b10 => *options,
            Packing::Rgb9e5 => options.subnormals(Subnormals::Keep),
            Packing::Bc6h => return Self::new(from, Format::F16, options),
        };
        let options = options.method(Method::Branchless);
        Self { from, to: Packing::WORD, options, coding: Coding::Pack(packing) }
    }

    /// Words become texels of three values.
    pub fn unpack(packing: Packing, to: Format, options: &Options) -> Self {
        let options = options.method(Method::Branchless);
        Self { from: Packing::WORD, to, options, coding: Coding::Unpack(packing) }
    }

    /// A picture of this `width` becomes BC6H. That rounds no value, so it has no options.
    pub fn blocks(width: usize) -> Self {
        let plain = Self::new(Format::F16, Packing::WORD, &Options::default());
        Self { coding: Coding::Blocks { width }, ..plain }
    }

    pub(crate) fn between(source: &Side, target: &Side, options: &Options) -> Self {
        match (source.packing, target.packing) {
            (_, Some(packing)) => Self::pack(source.format, packing, options),
            (Some(packing), _) => Self::unpack(packing, target.format, options),
            _ => Self::new(source.format, target.format, options),
        }
    }

    /// The values, or words, that one item reads and writes.
    #[inline]
    pub(crate) fn components(&self) -> [usize; 2] {
        match self.coding {
            Coding::Values => [1, 1],
            Coding::Pack(_) => [Packing::CHANNELS, 1],
            Coding::Unpack(_) => [1, Packing::CHANNELS],
            Coding::Blocks { width } => {
                let row = Picture { width, height: Picture::BLOCK_SIDE };
                [row.texel_bytes() / self.from.size(), row.block_bytes() / self.to.size()]
            }
        }
    }

    /// The bytes that one item reads and writes.
    #[inline]
    pub(crate) fn sizes(&self) -> [usize; 2] {
        let [reads, writes] = self.components();
        [reads * self.from.size(), writes * self.to.size()]
    }

    /// The bytes that come of so many.
    pub(crate) fn result_bytes(&self, source_bytes: usize) -> usize {
        let [read, written] = self.sizes();
        source_bytes.div_ceil(read) * written
    }

    /// The names of the input's format and of the result's.
    pub fn names(&self) -> [&'static str; 2] {
        match self.coding {
            Coding::Values => [self.from.name(), self.to.name()],
            Coding::Pack(packing) => [self.from.name(), packing.name()],
            Coding::Unpack(packing) => [packing.name(), self.to.name()],
            Coding::Blocks { .. } => [self.from.name(), Packing::Bc6h.name()],
        }
    }
}

impl std::fmt::Display for Recipe {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [from, to] = self.names();
        write!(f, "{from} -> {to} ({})", self.options)
    }
}

/// A run of packed values with a report of its own, such as one tensor. The two slices hold the
/// same number of items.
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
