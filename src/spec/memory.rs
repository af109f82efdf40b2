//! Allocation that fails with an error, and does not abort.

use super::{Error, ErrorKind, Result};

/// A vector of `length` zeros. Its pages cost nothing until they are written.
pub(crate) fn zeroed<T: Clone + Default>(length: usize) -> Result<Vec<T>> {
    // Stable Rust has no zeroed allocation that can fail, so a trial comes first.
    let mut trial = Vec::<T>::new();
    trial.try_reserve_exact(length).map_err(|_| {
        let needed = (length as u64).saturating_mul(size_of::<T>() as u64).div_ceil(1 << 20);
        let message = format!("needs {needed} MiB of memory, which the system will not give");
        Error::new(ErrorKind::OutOfMemory, message)
    })?;
    drop(std::hint::black_box(trial));
    Ok(vec![T::default(); length])
}

/// Sets the length of a buffer that is about to be overwritten.
pub(crate) fn resize(buffer: &mut Vec<u8>, length: usize) -> Result<()> {
    if length > buffer.capacity() {
        *buffer = Vec::new();
        *buffer = zeroed(length)?;
    }
    buffer.resize(length, 0);
    Ok(())
}
