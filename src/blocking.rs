//! The blocking calls, over the async core.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use crate::spec::{Error, Result};

/// Runs `future` to its end on this thread. Work on the CPU ends within the first poll, and pays
/// for no executor.
#[inline]
pub(crate) fn block<T>(future: impl Future<Output = Result<T>>) -> Result<T> {
    let mut future = pin!(future);
    match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        Poll::Pending if cfg!(target_family = "wasm") => Err(Error::usage(
            "a browser cannot block on the GPU: call the function whose name ends in _async",
        )),
        Poll::Pending => pollster::block_on(future),
    }
}
