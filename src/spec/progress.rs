//! Tells the caller how far a job has come, and stops the job if the caller has cancelled it.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{Error, ErrorKind, Result};

pub(crate) struct Progress<'a> {
    /// The bytes of values in all, if that is known.
    pub total: Option<u64>,
    done: u64,
    cancelled: Option<&'a AtomicBool>,
    callback: &'a mut (dyn FnMut(u64, Option<u64>) + Send),
}

impl<'a> Progress<'a> {
    pub fn new(
        callback: &'a mut (dyn FnMut(u64, Option<u64>) + Send),
        cancelled: Option<&'a AtomicBool>,
    ) -> Self {
        Self { total: None, done: 0, cancelled, callback }
    }

    /// A reborrowed copy for a callee that does the rest of the job. What the callee counts is not
    /// added to `self`.
    pub fn lend(&mut self) -> Progress<'_> {
        Progress { callback: self.callback, ..*self }
    }

    pub fn start_again(&mut self) {
        (self.done, self.total) = (0, None);
    }

    pub fn add_to_total(&mut self, bytes: u64) {
        self.total = Some(self.total.unwrap_or(0).saturating_add(bytes));
    }

    /// Reports that `bytes` more are done. Every long loop calls this, since it is also where a
    /// cancelled job stops.
    pub fn advance(&mut self, bytes: u64) -> Result<()> {
        self.done += bytes;
        (self.callback)(self.done, self.total);
        self.check_cancelled()
    }

    pub fn check_cancelled(&self) -> Result<()> {
        check_cancelled(self.cancelled)
    }
}

fn check_cancelled(flag: Option<&AtomicBool>) -> Result<()> {
    match flag.is_some_and(|flag| flag.load(Ordering::Relaxed)) {
        true => Err(Error::new(ErrorKind::Cancelled, "the job was cancelled")),
        false => Ok(()),
    }
}

/// A stream that gives an error once `flag` is set.
pub(crate) struct Cancellable<R> {
    pub stream: R,
    pub flag: Option<Arc<AtomicBool>>,
}

impl<R: Read> Read for Cancellable<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        check_cancelled(self.flag.as_deref()).map_err(io::Error::other)?;
        self.stream.read(buffer)
    }
}
