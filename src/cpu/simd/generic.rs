//! Runs the vector loop for as long as the values are ordinary, and hands all other values to the
//! branchless loops.

use std::ops::Range;

use super::ordinary::{self, GROUP, STEP};
use super::settings::{LoopKind, Settings, narrows, reaches_subnormals};
use super::stores::{CACHE_LINE, Stores};
use super::vector::{Direction, Vector};
use crate::cpu::branchless;
use crate::spec::Format::{F16, F64};
use crate::spec::{Counting, Pair, Report};

/// The most values that go to the branchless loops at once. The count doubles with each consecutive
/// step that is not ordinary, so that few values are converted twice.
const LONGEST_FALLBACK: usize = 32 * STEP;

/// `ordinary::convert`, compiled for one pair of formats and one kind of loop.
type Loop = unsafe fn(&Settings, &[u8], &mut [u8], Stores) -> Report;

/// Converts one block of contiguous values.
///
/// # Safety
///
/// `V`'s instruction set must be present.
pub(super) unsafe fn convert<V: Vector>(
    pair: &Pair,
    source: &[u8],
    target: &mut [u8],
    counting: Counting,
    stores: Stores,
) -> Report {
    let _mode = V::StandardMode::default();
    let settings = Settings::new(pair, counting, V::NARROWS_IN_ANY_DIRECTION);
    // SAFETY: the caller vouches for the instruction set, and `_mode` is alive.
    unsafe {
        match loop_for::<V>(&settings) {
            Some(ordinary) => {
                convert_in_steps::<V>(pair, &settings, ordinary, source, target, stores)
            }
            None => any_values::<V>(pair, source, target, counting),
        }
    }
}

/// The vector loop for `settings`, if there is one. The `const` conditions keep loops that no
/// settings can ask for out of the build.
fn loop_for<V: Vector>(settings: &Settings) -> Option<Loop> {
    with_formats!(settings.from, settings.to, |FROM, TO| {
        macro_rules! compiled {
            ($kind:ident) => {
                Some(match settings.counting {
                    Counting::Off => compiled!($kind, Off),
                    Counting::On => compiled!($kind, On),
                })
            };
            ($kind:ident, $counting:ident) => {
                (|settings, source, target, stores| {
                    // SAFETY: passed on from whoever calls the `Loop`.
                    unsafe {
                        V::run(
                            #[inline(always)]
                            move || {
                                let (kind, counting) = (LoopKind::$kind, Counting::$counting);
                                let mut settings =
                                    Settings { from: FROM, to: TO, kind, counting, ..*settings };
                                if kind == LoopKind::Default {
                                    (settings.direction, settings.away) =
                                        (Direction::NearestEven, 0);
                                }
                                ordinary::convert::<V>(&settings, source, target, stores)
                            },
                        )
                    }
                }) as Loop
            };
        }
        const ROUNDS: bool = narrows(FROM, TO);
        if const { matches!((FROM, TO), (F64, F64)) } {
            None
        } else if const { matches!(TO, F16) && ROUNDS && V::NARROWS_IN_ANY_DIRECTION }
            && settings.kind == LoopKind::Directed
        {
            compiled!(Directed)
        } else if const { ROUNDS || reaches_subnormals(FROM, TO) }
            && settings.kind == LoopKind::General
        {
            compiled!(General)
        } else {
            compiled!(Default)
        }
    })
}

/// The branchless loops, compiled for `V`'s instruction set.
///
/// # Safety
///
/// That set must be present.
unsafe fn any_values<V: Vector>(
    pair: &Pair,
    source: &[u8],
    target: &mut [u8],
    counting: Counting,
) -> Report {
    // SAFETY: passed on from the caller.
    unsafe {
        V::run(
            #[inline(always)]
            || branchless::convert(pair, source, target, counting),
        )
    }
}

/// Converts a short head up to a cache line of the target, then whole groups, then a short tail.
///
/// # Safety
///
/// `V`'s instruction set must be present, a `StandardMode` alive, and `ordinary` the loop for `settings`.
unsafe fn convert_in_steps<V: Vector>(
    pair: &Pair,
    settings: &Settings,
    ordinary: Loop,
    source: &[u8],
    target: &mut [u8],
    stores: Stores,
) -> Report {
    let (from, to) = (settings.from.size(), settings.to.size());
    let values = source.len() >> from.trailing_zeros();
    let gap = target.as_ptr().addr().wrapping_neg() % CACHE_LINE;
    let stores = if gap & (to - 1) == 0 { stores } else { Stores::Cached };
    let head = values.min(gap >> to.trailing_zeros());
    let tail = values - (values - head) % GROUP;

    // Converts the start of `range`, or gives up on the vector loop for `fallback` values.
    let mut advance = |range: Range<usize>, fallback: usize, stores: Stores| {
        let source = &source[range.start * from..range.end * from];
        let target = &mut target[range.start * to..range.end * to];
        // SAFETY: passed on from the caller. Streaming starts at a cache line, after the head, and
        // moves by whole lines.
        unsafe {
            let mut report = Report::default();
            if range.len() >= GROUP {
                report = ordinary(settings, source, target, stores);
            }
            if stores == Stores::Streaming {
                V::complete_stores();
            }
            let done = report.values as usize;
            let end = range.len().min(done + if done == 0 { fallback } else { STEP });
            if done < end {
                let (source, target) =
                    (&source[done * from..end * from], &mut target[done * to..end * to]);
                report += any_values::<V>(pair, source, target, settings.counting);
            }
            report
        }
    };

    let mut report = Report::default();
    for end in [0..head, tail..values].into_iter().filter(|end| !end.is_empty()) {
        // A group that overlaps the rest is quickest, but would count some values twice.
        let range = match values.checked_sub(GROUP) {
            Some(last) if settings.counting == Counting::Off => {
                end.start.min(last)..end.start.min(last) + GROUP
            }
            _ => end.clone(),
        };
        report += Report { values: end.len() as u64, ..advance(range, GROUP, Stores::Cached) };
    }
    let (mut done, mut fallback) = (head, STEP);
    while done < tail {
        let piece = advance(done..tail, fallback, stores);
        fallback = if piece.values as usize == fallback {
            LONGEST_FALLBACK.min(2 * fallback)
        } else {
            STEP
        };
        done += piece.values as usize;
        report += piece;
    }
    report
}
