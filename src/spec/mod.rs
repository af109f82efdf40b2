//! What a conversion means: formats, options, layouts, the report and the errors.
//!
//! Nothing here converts, and nothing here imports the rest of the crate.

mod element;
mod error;
mod format;
mod layout;
mod options;
mod report;

pub use element::{Element, f8e4m3, f8e5m2};
pub use error::{Error, ErrorKind, Printable, Result};
pub use format::Format;
pub use layout::Layout;
pub use options::{Method, Nan, Options, Overflow, Rounding, Subnormals};
pub use report::Report;

pub(crate) use layout::Side;

/// Declares an enum whose variants have command-line names, with `ALL`, `name`, `Display` and
/// `FromStr`.
macro_rules! named_enum {
    (
        $(#[$attribute:meta])*
        pub enum $type:ident ($noun:literal) {
            $($(#[$variant_attribute:meta])* $variant:ident = $name:literal,)+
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
                let found = Self::ALL.iter().find(|value| value.name().eq_ignore_ascii_case(text));
                found.copied().ok_or_else(|| {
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
}

impl Recipe {
    /// The classic methods exist for f16 ↔ f32 alone; every other pair is branchless.
    #[inline]
    pub fn new(from: Format, to: Format, options: &Options) -> Self {
        let options = match (from, to) {
            (Format::F16, Format::F32) | (Format::F32, Format::F16) => *options,
            _ => options.method(Method::Branchless),
        };
        Self { from, to, options }
    }
}

impl std::fmt::Display for Recipe {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} -> {} ({})", self.from, self.to, self.options)
    }
}

/// A run of packed values with a report of its own, such as one tensor. The two slices hold the
/// same number of values.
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
