//! Tells the caller how far a job has come, and stops the job if the caller has cancelled it.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::spec::{Error, ErrorKind, Result};

pub(super) struct Progress<'a> {
    /// The bytes of values in all, if that is known.
    pub total: Option<u64>,
    done: u64,
    cancelled: Option<&'a AtomicBool>,
    callback: &'a mut dyn FnMut(u64, Option<u64>),
}

impl<'a> Progress<'a> {
    pub fn new(
        callback: &'a mut dyn FnMut(u64, Option<u64>),
        cancelled: Option<&'a AtomicBool>,
    ) -> Self {
        Self { total: None, done: 0, cancelled, callback }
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
        match self.cancelled.is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            true => Err(Error::new(ErrorKind::Cancelled, "the job was cancelled")),
            false => Ok(()),
        }
    }
}
