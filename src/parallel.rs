//! Runs independent pieces of work on a lasting pool of threads.

use std::any::Any;
use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, RwLock};
use std::thread;
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// The threads that this process may run at once.
pub(crate) fn available_threads() -> usize {
    static THREADS: OnceLock<usize> = OnceLock::new();
    *THREADS.get_or_init(|| thread::available_parallelism().map_or(1, NonZeroUsize::get))
}

/// Locks a mutex whose data stays sound even if a holder panicked.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The worker threads: one for each core except the caller's. They start on first use and stay.
/// This is not rayon's global pool, which panics where no thread can start.
struct Pool {
    process: u32,
    threads: Option<ThreadPool>,
    /// A child of `fork` inherits this pool without its threads, and starts another here.
    child: OnceLock<Box<Pool>>,
}

/// The pool of this process, if it has more than one core and could start threads.
fn pool() -> Option<&'static ThreadPool> {
    static FIRST: OnceLock<Box<Pool>> = OnceLock::new();
    let helpers = NonZeroUsize::new(available_threads() - 1)?;
    let process = std::process::id();
    let start = || {
        let builder = ThreadPoolBuilder::new().num_threads(helpers.get());
        let threads = builder.thread_name(|index| format!("halfpipe {index}")).build().ok();
        Box::new(Pool { process, threads, child: OnceLock::new() })
    };
    let mut pool = FIRST.get_or_init(start);
    while pool.process != process {
        pool = pool.child.get_or_init(start);
    }
    pool.threads.as_ref()
}

/// How long a caller that has run out of work keeps its core while a helper finishes. Going to sleep
/// and being woken takes about as long, which is half the time of converting two million values.
const PATIENCE: Duration = Duration::from_micros(100);

/// Work for several threads. Each is told its number, which is 0 for the caller.
type Work<'a> = &'a (dyn Fn(usize) + Sync);

/// A caller's work, on offer to the pool. A helper holds the read lock while it works.
struct Offer {
    work: RwLock<Option<Work<'static>>>,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
}

/// Withdraws an offer when it is dropped, and waits for the helpers that have taken it up. A helper
/// that has not begun, as on a busy machine, is not waited for.
struct Withdrawal<'a>(&'a Offer);

impl Drop for Withdrawal<'_> {
    fn drop(&mut self) {
        let start = Instant::now();
        while self.0.work.try_write().is_err() && start.elapsed() < PATIENCE {
            std::hint::spin_loop();
        }
        *self.0.work.write().unwrap_or_else(PoisonError::into_inner) = None;
    }
}

/// Runs `work` on the caller's thread, and on at most `helpers` more.
#[allow(unsafe_code, reason = "a scope would wait for helpers that have not begun")]
fn together(helpers: usize, work: Work<'_>) {
    let Some(pool) = (helpers > 0).then(pool).flatten() else { return work(0) };
    // SAFETY: helpers reach the reference only under the read lock. `withdrawal` removes it under the
    // write lock before this function returns or unwinds, and so before what it borrows can end.
    let lasting = unsafe { std::mem::transmute::<Work<'_>, Work<'static>>(work) };
    let offer = Arc::new(Offer { work: RwLock::new(Some(lasting)), panic: Mutex::new(None) });
    let withdrawal = Withdrawal(&offer);
    for _ in 0..helpers.min(pool.current_num_threads()) {
        let offer = Arc::clone(&offer);
        pool.spawn(move || {
            let offered = offer.work.read().unwrap_or_else(PoisonError::into_inner);
            let (Some(work), Some(index)) = (*offered, rayon::current_thread_index()) else {
                return;
            };
            if let Err(panic) = catch_unwind(AssertUnwindSafe(|| work(1 + index % helpers))) {
                *lock(&offer.panic) = Some(panic);
            }
        });
    }
    work(0);
    drop(withdrawal);
    if let Some(panic) = lock(&offer.panic).take() {
        resume_unwind(panic);
    }
}

/// Maps `items` on at most `threads` threads, the caller's included, and keeps their order. Where
/// no thread can start, the caller does it all.
///
/// Each thread starts with a share of neighbouring items, and gets the same share in every call, so
/// data that is converted again is still in its core's cache. A thread that has finished its share
/// takes items from the ends of the others. No item may wait for another.
pub(crate) fn map<T: Send, R: Send>(
    threads: usize,
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let mut slots: Vec<(Option<T>, Option<R>)> =
        items.into_iter().map(|item| (Some(item), None)).collect();
    let (count, mut rest) =
        (threads.min(available_threads()).min(slots.len()).max(1), &mut slots[..]);
    let mut shares = Vec::new();
    for left in (1..=count).rev() {
        let own;
        (own, rest) = rest.split_at_mut(rest.len().div_ceil(left));
        shares.push(Mutex::new(own.iter_mut()));
    }
    together(count - 1, &|thread| {
        for turn in 0..count {
            let share = &shares[(thread + turn) % count];
            let take = || if turn == 0 { lock(share).next() } else { lock(share).next_back() };
            for (item, result) in std::iter::from_fn(take) {
                *result = item.take().map(&work);
            }
        }
    });
    drop(shares);
    slots.into_iter().filter_map(|(_, result)| result).collect()
}
