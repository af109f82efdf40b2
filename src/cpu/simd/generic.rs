//! Keeps to the vector loop for as long as the values are ordinary, and hands all else to the
//! branchless loops.

use std::ops::Range;

use super::job::{Job, Way, narrows, reaches_subnormals};
use super::ordinary::{self, GRAIN, STEP};
use super::stores::{CACHE_LINE, Stores};
use super::vector::{Direction, Vector};
use crate::cpu::branchless;
use crate::spec::Format::{F16, F64};
use crate::spec::{Counting, Recipe, Report};

/// The most values that go to the branchless loops at once. Each step in a row that is not ordinary
/// doubles the detour, so that little is converted twice.
const LONGEST_DETOUR: usize = 32 * STEP;

/// `ordinary::convert`, compiled for one kind of job.
type Loop = unsafe fn(&Job, &[u8], &mut [u8], Stores) -> Report;

/// Converts one block of packed values.
///
/// # Safety
///
/// `V`'s instruction set must be present.
pub(super) unsafe fn convert<V: Vector>(
    recipe: &Recipe,
    source: &[u8],
    target: &mut [u8],
    counting: Counting,
    stores: Stores,
) -> Report {
    let _mode = V::StandardMode::default();
    let job = Job::new(recipe, counting, V::NARROWS_IN_ANY_DIRECTION);
    // SAFETY: the caller vouches for the instruction set, and `_mode` is alive.
    unsafe {
        match loop_for::<V>(&job) {
            Some(ordinary) => walk::<V>(recipe, &job, ordinary, source, target, stores),
            None => any_values::<V>(recipe, source, target, counting),
        }
    }
}

/// Only the loops that a job can ask for are compiled.
fn loop_for<V: Vector>(job: &Job) -> Option<Loop> {
    with_formats!(job.from, job.to, |FROM, TO| {
        macro_rules! compiled {
            ($way:ident) => {
                Some(match job.counting {
                    Counting::Off => compiled!($way, Off),
                    Counting::On => compiled!($way, On),
                })
            };
            ($way:ident, $counting:ident) => {
                (|job, source, target, stores| {
                    // SAFETY: passed on from whoever calls the `Loop`.
                    unsafe {
                        V::run(
                            #[inline(always)]
                            move || {
                                let (way, counting) = (Way::$way, Counting::$counting);
                                let mut job = Job { from: FROM, to: TO, way, counting, ..*job };
                                if way == Way::Default {
                                    (job.direction, job.away) = (Direction::NearestEven, 0);
                                }
                                ordinary::convert::<V>(&job, source, target, stores)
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
            && job.way == Way::Directed
        {
            compiled!(Directed)
        } else if const { ROUNDS || reaches_subnormals(FROM, TO) } && job.way == Way::General {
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
    recipe: &Recipe,
    source: &[u8],
    target: &mut [u8],
    counting: Counting,
) -> Report {
    // SAFETY: passed on from the caller.
    unsafe {
        V::run(
            #[inline(always)]
            || branchless::convert(recipe, source, target, counting),
        )
    }
}

/// Converts a short head up to a cache line of the target, then whole grains, then a short tail.
///
/// # Safety
///
/// `V`'s instruction set must be present, a `StandardMode` alive, and `ordinary` the job's loop.
unsafe fn walk<V: Vector>(
    recipe: &Recipe,
    job: &Job,
    ordinary: Loop,
    source: &[u8],
    target: &mut [u8],
    stores: Stores,
) -> Report {
    let (from, to) = (job.from.size(), job.to.size());
    let values = source.len() >> from.trailing_zeros();
    let gap = target.as_ptr().addr().wrapping_neg() % CACHE_LINE;
    let stores = if gap & (to - 1) == 0 { stores } else { Stores::Cached };
    let head = values.min(gap >> to.trailing_zeros());
    let tail = values - (values - head) % GRAIN;

    // Converts the start of `range`, or gives up on the vector loop for `detour` values.
    let mut advance = |range: Range<usize>, detour: usize, stores: Stores| {
        let source = &source[range.start * from..range.end * from];
        let target = &mut target[range.start * to..range.end * to];
        // SAFETY: passed on from the caller. Streaming starts at a cache line, after the head, and
        // moves by whole lines.
        unsafe {
            let mut report = Report::default();
            if range.len() >= GRAIN {
                report = ordinary(job, source, target, stores);
            }
            if stores == Stores::Streaming {
                V::complete_stores();
            }
            let done = report.values as usize;
            let end = range.len().min(done + if done == 0 { detour } else { STEP });
            if done < end {
                let (source, target) =
                    (&source[done * from..end * from], &mut target[done * to..end * to]);
                report += any_values::<V>(recipe, source, target, job.counting);
            }
            report
        }
    };

    let mut report = Report::default();
    for end in [0..head, tail..values].into_iter().filter(|end| !end.is_empty()) {
        // A grain that overlaps the rest is quickest, but would count some values twice.
        let range = match values.checked_sub(GRAIN) {
            Some(last) if job.counting == Counting::Off => {
                end.start.min(last)..end.start.min(last) + GRAIN
            }
            _ => end.clone(),
        };
        report += Report { values: end.len() as u64, ..advance(range, GRAIN, Stores::Cached) };
    }
    let (mut done, mut detour) = (head, STEP);
    while done < tail {
        let piece = advance(done..tail, detour, stores);
        detour =
            if piece.values as usize == detour { LONGEST_DETOUR.min(2 * detour) } else { STEP };
        done += piece.values as usize;
        report += piece;
    }
    report
}
