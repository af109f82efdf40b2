//! How results go to memory.

/// The bytes that the cache moves at once.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(super) const CACHE_LINE: usize = 64;

/// How results go to memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stores {
    /// Through the cache.
    Cached,
    /// Around the cache, which saves reading the lines that are about to be overwritten. The
    /// branchless loops ignore this: for them it would need an extra copy, which costs more.
    Streaming,
}
