//! What a conversion means: formats, options, layouts, the report and the errors.
//!
//! Nothing here converts, and nothing here imports the rest of the crate.
// Some items here are used only by `files`.
#![cfg_attr(not(feature = "files"), allow(dead_code))]

mod element;
mod encoding;
mod error;
pub(crate) mod filter;
mod format;
pub(crate) mod future;
pub(crate) mod harm;
mod host_image;
mod layout;
pub(crate) mod lighting;
pub(crate) mod memory;
mod message;
pub(crate) mod notice;
mod options;
mod packing;
mod picture;
mod printable;
pub(crate) mod progress;
mod recipe;
mod report;
mod scaled;
pub(crate) mod setting;
mod texture_options;

pub use element::{Element, f8e4m3, f8e5m2};
pub use encoding::Encoding;
pub use error::{Error, ErrorKind, Result};
pub use format::Format;
pub use host_image::HostImage;
pub use layout::Layout;
pub use lighting::{Lighting, Specular};
pub use options::{Method, Nan, Options, Overflow, Rounding, Subnormals};
pub use packing::{PackedColour, Packing};
pub use picture::Bc6hGrid;
pub use printable::Printable;
pub use recipe::{Coding, Counting, Pair, Recipe};
pub use report::Report;
pub use scaled::{Quantized, ScaleRule, ScaledLayout, ScaledPart, Scheme, SquaredError};
pub use setting::{Setting, Takes};
pub use texture_options::{Projection, TextureOptions};

pub(crate) use host_image::MAX_SIDE;
pub(crate) use layout::Side;
pub(crate) use memory::{resize, zeroed};
pub(crate) use message::message;
pub(crate) use message::{Message, listed, literal};
pub(crate) use recipe::Span;
pub(crate) use scaled::{CodeFormat, Losses, ScaleFormat};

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

            pub(crate) const NAMES: &'static [&'static str] = &[$($name),+];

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
                    let names = Self::NAMES.join(", ");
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
