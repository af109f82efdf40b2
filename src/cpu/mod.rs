//! Conversion on the CPU: the reference, the twins of the shaders, and the tuned path.

/// Runs `$body` with two run-time formats as constants, so that it is compiled for each pair.
macro_rules! with_formats {
    ($from:expr, $to:expr, |$FROM:ident, $TO:ident| $body:expr) => {
        with_formats!(@one $from, $FROM, with_formats!(@one $to, $TO, $body))
    };
    (@one $format:expr, $NAME:ident, $body:expr) => {
        with_formats!(@each $format, $NAME, $body, F16 Bf16 F32 F64 F8E4M3 F8E5M2)
    };
    (@each $format:expr, $NAME:ident, $body:expr, $($variant:ident)+) => {
        match $format {
            $($crate::spec::Format::$variant => {
                const $NAME: $crate::spec::Format = $crate::spec::Format::$variant;
                $body
            })+
        }
    };
}

pub mod anatomy;
pub mod bc6h;
mod branching;
mod branchless;
pub(crate) mod check;
mod classic;
mod lane;
pub(crate) mod packing;
mod policy;
pub mod probes;
pub mod reference;
pub mod simd;
pub(crate) mod table;

use crate::parallel;
use crate::spec::{Coding, Counting, Method, Picture, Recipe, Report};
use simd::{InstructionSet, Stores};

/// The values that a thread takes at a time. Waking a thread costs as much as converting a good
/// part of this, so shorter jobs stay on the caller's thread.
const PIECE: usize = 1 << 17;

/// The size of input and output together from which results bypass the cache.
const CACHE_BYTES: usize = 24 << 20;

/// Converts packed values on at most `threads` threads.
#[inline]
pub(crate) fn convert(
    recipe: &Recipe,
    source: &[u8],
    target: &mut [u8],
    counting: Counting,
    threads: usize,
) -> Report {
    if let Coding::Blocks { width } = recipe.coding {
        let picture = Picture::of(width, source);
        bc6h::encode(InstructionSet::best(), picture, source, target, threads);
        return picture.report();
    }
    let [from, to] = recipe.sizes();
    let large = source.len() + target.len() >= CACHE_BYTES;
    let stores = if large { Stores::Streaming } else { Stores::Cached };
    let piece = |(source, target): (&[u8], &mut [u8])| match (recipe.coding, recipe.options.method)
    {
        (Coding::Pack(packing), _) => {
            packing::pack(InstructionSet::best(), recipe, packing, source, target)
        }
        (Coding::Unpack(packing), _) => {
            packing::unpack(InstructionSet::best(), recipe, packing, source, target)
        }
        (_, Method::Branchless) => {
            InstructionSet::best().convert(recipe, source, target, counting, stores)
        }
        (_, Method::Table) => {
            classic::convert(recipe, source, target, table::narrow_one, table::widen_one)
        }
        (_, Method::Branching) => {
            classic::convert(recipe, source, target, branching::narrow_one, branching::widen_one)
        }
    };
    if source.len() < 2 * PIECE * from || threads == 1 {
        return piece((source, target));
    }
    let pieces = source.chunks(PIECE * from).zip(target.chunks_mut(PIECE * to));
    parallel::map(threads, pieces, piece).into_iter().sum()
}
