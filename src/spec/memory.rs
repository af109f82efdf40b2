//! The limit on memory, and allocation that fails with an error instead of aborting.

use bytemuck::Zeroable;

use super::{Error, ErrorKind, Result, Setting, message};

/// Enough for a 32k × 16k sky of four floats, twice over.
const LARGEST_DEFAULT: u64 = 16 << 30;

/// The limit where the caller sets none: no more than the machine or its container has.
fn default_limit() -> u64 {
    #[cfg(feature = "files")]
    static AVAILABLE: std::sync::LazyLock<Option<u64>> = std::sync::LazyLock::new(|| {
        use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};
        let (mut system, own) = (System::new().ok()?, sysinfo::get_current_pid().ok()?);
        let nothing = ProcessRefreshKind::nothing().without_tasks();
        system.refresh_memory();
        system.refresh_processes_specifics(ProcessesToUpdate::Some(&[own]), false, nothing);
        let container = system.process(own).and_then(|process| process.cgroup_limits());
        Some(container.map_or(system.total_memory(), |it| it.total_memory)).filter(|&it| it > 0)
    });
    #[cfg(not(feature = "files"))]
    static AVAILABLE: &Option<u64> = &None;
    AVAILABLE.map_or(LARGEST_DEFAULT, |bytes| bytes.min(LARGEST_DEFAULT))
}

/// The memory and the threads that one image may use.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub threads: usize,
    limit: Option<u64>,
    /// The bytes that stay allocated until the image is done.
    spent: u64,
    /// The highest that `spent` was before the last `free_all_but`.
    earlier_peak: u64,
}

impl Budget {
    pub const UNLIMITED: Self =
        Self { threads: 1, limit: Some(u64::MAX), spent: 0, earlier_peak: 0 };

    pub fn new(limit: Option<u64>, threads: usize) -> Self {
        Self { threads, limit, spent: 0, earlier_peak: 0 }
    }

    pub fn allows(self, bytes: u64) -> Result<()> {
        let bytes = bytes.saturating_add(self.spent).max(self.earlier_peak);
        let limit = self.limit.unwrap_or_else(default_limit);
        if bytes <= limit {
            return Ok(());
        }
        let (needed, limit) = (bytes.div_ceil(1 << 20), limit >> 20);
        let message = message!(
            "needs {needed} MiB of memory, and the limit is {limit} MiB: raise it with ",
            Setting::MaxMemory
        );
        Err(Error::new(ErrorKind::OutOfMemory, message))
    }

    /// Counts `bytes` that will stay in memory. This never fails, so that the next check can name
    /// the whole need. Allocate them only after that check.
    pub fn spend(&mut self, bytes: u64) {
        self.spent = self.spent.saturating_add(bytes);
    }

    /// Counts everything spent so far as freed, except `kept` bytes.
    pub fn free_all_but(&mut self, kept: u64) {
        (self.earlier_peak, self.spent) = (self.earlier_peak.max(self.spent), kept);
    }

    /// An empty buffer with room for `bytes`. It costs next to nothing until it is filled.
    pub fn buffer(self, bytes: u64) -> Result<Vec<u8>> {
        self.allows(bytes)?;
        let mut buffer = Vec::new();
        reserve(&mut buffer, bytes)?;
        Ok(buffer)
    }

    /// Before the work begins, checks that the system will give all that has been spent and `bytes`
    /// more. Small allocations abort if they fail, so the large ones must leave them room.
    pub fn has_room_for_all(self, bytes: u64) -> Result<()> {
        /// A thread's stack, and its small allocations.
        const ROOM_A_THREAD: u64 = 8 << 20;
        self.allows(bytes)?;
        let all = bytes.saturating_add(self.spent).max(self.earlier_peak);
        Self::UNLIMITED.has_room(all.saturating_add(self.threads as u64 * ROOM_A_THREAD))
    }

    /// Checks that `bytes` can be allocated. Call this before another crate allocates them, because
    /// it would abort on failure.
    pub fn has_room(self, bytes: u64) -> Result<()> {
        // Without `black_box`, the compiler may remove the allocation and assume that it worked.
        self.buffer(bytes).map(|trial| drop(std::hint::black_box(trial)))
    }
}

/// Each band of a picture frees a few megabytes that the next band needs again, some of them inside
/// other crates. glibc hands those back to the system every time, which can double the time of a
/// resize, until it has seen a larger block freed. So this frees one, whose pages are never touched.
pub(crate) fn keep_freed_memory() {
    _ = Budget::UNLIMITED.has_room(8 << 20);
}

fn out_of_memory(bytes: u64) -> Error {
    let needed = bytes.div_ceil(1 << 20);
    let message = format!("needs {needed} MiB of memory, which the system will not give");
    Error::new(ErrorKind::OutOfMemory, message)
}

/// A vector of `length` zeros. Its pages cost nothing until they are written.
pub(crate) fn zeroed<T: Zeroable>(length: impl TryInto<usize>) -> Result<Vec<T>> {
    let length = length.try_into().unwrap_or(usize::MAX);
    let bytes = (length as u64).saturating_mul(size_of::<T>() as u64);
    bytemuck::try_zeroed_vec(length).map_err(|()| out_of_memory(bytes))
}

/// Makes room for `more` bytes.
pub(crate) fn reserve(buffer: &mut Vec<u8>, more: u64) -> Result<()> {
    let wanted = usize::try_from(more).unwrap_or(usize::MAX);
    let reserved = buffer.try_reserve(wanted).or_else(|_| buffer.try_reserve_exact(wanted));
    reserved.map_err(|_| out_of_memory((buffer.len() as u64).saturating_add(more)))
}

/// Like `Vec::resize` with zeros, but running out of memory is an error.
pub(crate) fn resize(buffer: &mut Vec<u8>, length: impl TryInto<usize>) -> Result<()> {
    let length = length.try_into().unwrap_or(usize::MAX);
    if buffer.capacity() == 0 {
        *buffer = zeroed(length)?;
    }
    reserve(buffer, length.saturating_sub(buffer.len()) as u64)?;
    buffer.resize(length, 0);
    Ok(())
}
