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
mod bits;
mod branching;
mod branchless;
pub(crate) mod census;
pub(crate) mod check;
mod classic;
pub(crate) mod filter;
pub(crate) mod lighting;
mod numbers;
pub(crate) mod packing;
pub(crate) mod panorama;
mod policy;
pub mod probes;
pub mod reference;
pub mod scaled;
pub mod simd;
pub(crate) mod survey;
pub(crate) mod table;

use crate::parallel;
use crate::spec::{Bc6hGrid, Coding, Counting, Method, Pair, Recipe, Report};
use simd::{InstructionSet, Stores};

/// The items that a thread takes at a time. Waking a thread costs as much as converting a good
/// part of this, so shorter jobs stay on the caller's thread.
const ITEMS_PER_TASK: usize = 1 << 17;

/// The size of input and output together from which results bypass the cache.
const CACHE_BYTES: usize = 24 << 20;

/// Converts contiguous items on at most `threads` threads.
#[inline]
pub(crate) fn convert(
    recipe: &Recipe,
    source: &[u8],
    target: &mut [u8],
    counting: Counting,
    threads: usize,
) -> Report {
    let set = InstructionSet::best();
    let (coding, options) = match *recipe {
        Recipe::Convert(coding, options) => (coding, options),
        Recipe::Bc6h { width } => {
            let picture = Bc6hGrid::of(width, source);
            bc6h::encode(set, picture, source, target, threads);
            return picture.report();
        }
    };
    let large = source.len() + target.len() >= CACHE_BYTES;
    let stores = if large { Stores::Streaming } else { Stores::Cached };
    let task = |(source, target): (&[u8], &mut [u8])| match coding {
        Coding::Values(from, to) => {
            convert_values(set, &Pair { from, to, options }, source, target, counting, stores)
        }
        Coding::Pack(from, to) => packing::pack(set, from, to, &options, source, target),
        Coding::Unpack(from, to) => packing::unpack(set, from, to, &options, source, target),
    };
    let [reads, writes] = recipe.sizes().map(|size| ITEMS_PER_TASK * size);
    if source.len() < 2 * reads || threads == 1 {
        return task((source, target));
    }
    let tasks = source.chunks(reads).zip(target.chunks_mut(writes));
    parallel::map(threads, tasks, task).into_iter().sum()
}

#[inline]
fn convert_values(
    set: InstructionSet,
    pair: &Pair,
    source: &[u8],
    target: &mut [u8],
    counting: Counting,
    stores: Stores,
) -> Report {
    match pair.options.method {
        Method::Branchless => set.convert(pair, source, target, counting, stores),
        Method::Table => {
            classic::convert(pair, source, target, table::narrow_one, table::widen_one)
        }
        Method::Branching => {
            classic::convert(pair, source, target, branching::narrow_one, branching::widen_one)
        }
    }
}
