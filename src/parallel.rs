//! Runs independent pieces of work on a lasting pool of threads.

use std::num::NonZeroUsize;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread;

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

/// Runs `work` on the caller's thread, and on at most `helpers` more.
fn together(helpers: usize, work: &(dyn Fn() + Sync)) {
    let Some(pool) = (helpers > 0).then(pool).flatten() else { return work() };
    pool.in_place_scope(|scope| {
        for _ in 0..helpers.min(pool.current_num_threads()) {
            scope.spawn(|_| work());
        }
        work();
    });
}

/// Maps `items` on at most `threads` threads, the caller's included, and keeps their order. Where
/// no thread can start, the caller does it all.
pub(crate) fn map<T: Send, R: Send>(
    threads: usize,
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let items: Vec<T> = items.into_iter().collect();
    let mut results: Vec<Option<R>> = items.iter().map(|_| None).collect();
    let helpers = threads.min(items.len()).saturating_sub(1);
    let queue = Mutex::new(items.into_iter().zip(&mut results));
    together(helpers, &|| {
        for (item, result) in std::iter::from_fn(|| lock(&queue).next()) {
            *result = Some(work(item));
        }
    });
    drop(queue);
    results.into_iter().flatten().collect()
}
