//! Moves arrays from a reader to a writer in batches, so that memory is bounded and many small
//! tensors share one call of the converter.
//!
//! While a GPU converts one batch, the caller's thread writes the one before and reads the next.
//! The CPU converts on the caller's thread, while the batch is still in its cache, unless there
//! are products to form, which take as long as the writing.

use std::io::Read;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, Scope};

use super::array::whole_values;
use super::batch::{Batch, Piece};
use super::steps::Step;
use super::{Reader, Writer, in_c_order};
use crate::files::cast::{Cast, Verdicts};
use crate::files::input::{fill, swap_byte_order};
use crate::files::work::Work;
use crate::spec::{Error, ErrorKind, Result};

/// Takes every step.
pub(super) fn pump(
    work: &mut Work<'_>,
    reader: &mut Reader<'_>,
    mut writer: Box<dyn Writer + '_>,
    steps: &[Step<'_>],
) -> Result<()> {
    thread::scope(|scope| {
        let slow = work.cast().on_gpu() || steps.iter().any(|step| step.scaling.is_some());
        let overlaps = slow && work.budget.threads > 1;
        let helper = overlaps.then(|| Helper::start(scope, work.cast())).flatten();
        let (capacity, batch, writer) = (work.cast().batch_bytes(), Batch::default(), &mut *writer);
        let mut pump = Pump { work, writer, steps, helper, capacity, batch };
        for (index, Step { source, result, .. }) in steps.iter().enumerate() {
            let mut values = reader.values(source)?;
            if !result.fortran_order {
                values = in_c_order(values, source, pump.work.budget)?;
            }
            pump.pour(index, &mut values)?;
        }
        pump.finish()
    })?;
    writer.finish()
}

struct Pump<'a, 'w> {
    work: &'a mut Work<'w>,
    writer: &'a mut dyn Writer,
    steps: &'a [Step<'a>],
    helper: Option<Helper>,
    capacity: usize,
    /// The one that is being filled.
    batch: Batch,
}

impl Pump<'_, '_> {
    /// Takes all of `values`, which are those of step number `index`.
    fn pour(&mut self, index: usize, values: &mut dyn Read) -> Result<()> {
        let Step { part, source: ref array, ref result, from, scaling } = self.steps[index];
        let mut total = 0;
        loop {
            if self.batch.room(self.capacity).is_empty() {
                self.flush()?;
            }
            let room = self.batch.room(self.capacity);
            let bytes = fill(values, room)?;
            let start = total;
            total += bytes as u64;

            let ended = bytes < room.len();
            if array.bytes.is_some_and(|promised| total > promised || ended && total < promised) {
                return Err(array.wrong_length());
            }
            if let Some(from) = from {
                whole_values(total, from)?;
            }
            if array.dtype.is_big_endian() && !result.dtype.is_big_endian() {
                swap_byte_order(&mut room[..bytes], array.dtype.number_size());
            }
            let scales = scaling.map(|scaling| scaling.read(start..total)).transpose()?;
            let begins = (start == 0).then_some(index);
            self.batch.push(Piece { part, begins, bytes, from, scales });
            if ended {
                if array.bytes.is_none() {
                    self.work.parts[part].shape =
                        from.map(|from| total / from.size() as u64).into_iter().collect();
                }
                return Ok(());
            }
        }
    }

    /// Sends the batch on its way, and leaves an empty one.
    fn flush(&mut self) -> Result<()> {
        let full = std::mem::take(&mut self.batch);
        let converted = match &mut self.helper {
            Some(helper) => helper.exchange(full),
            None => Some(convert(full, self.work.cast())),
        };
        converted.map_or(Ok(()), |converted| self.write(converted))
    }

    fn finish(mut self) -> Result<()> {
        self.flush()?;
        let last = self.helper.as_mut().and_then(Helper::wait);
        last.map_or(Ok(()), |converted| self.write(converted))
    }

    fn write(&mut self, converted: Converted) -> Result<()> {
        let verdicts;
        (self.batch, verdicts) = converted?;
        self.work.record(verdicts)?;
        let bytes = self.batch.drain(self.writer, self.steps, self.work.to)?;
        self.work.progress.advance(bytes)
    }
}

type Converted = Result<(Batch, Verdicts)>;

fn convert(mut batch: Batch, cast: Cast<'_>) -> Converted {
    batch.convert(cast).map(|verdicts| (batch, verdicts))
}

/// A thread that converts one batch at a time, and ends when this is dropped.
struct Helper {
    batches: Sender<Batch>,
    converted: Receiver<Converted>,
    busy: bool,
}

impl Helper {
    /// `None` if no thread will start.
    fn start<'scope>(scope: &'scope Scope<'scope, '_>, cast: Cast<'scope>) -> Option<Self> {
        let ((batches, inbox), (outbox, converted)) = (mpsc::channel(), mpsc::channel());
        let work = move || inbox.iter().all(|batch| outbox.send(convert(batch, cast)).is_ok());
        thread::Builder::new().spawn_scoped(scope, work).ok()?;
        Some(Self { batches, converted, busy: false })
    }

    /// Hands over `batch`, and waits for the one before, if there is one.
    fn exchange(&mut self, batch: Batch) -> Option<Converted> {
        // If the thread has gone, the next wait says so.
        let _ = self.batches.send(batch);
        let earlier = self.wait();
        self.busy = true;
        earlier
    }

    fn wait(&mut self) -> Option<Converted> {
        let gone = |_| Err(Error::new(ErrorKind::Driver, "the converting thread ended early"));
        std::mem::take(&mut self.busy).then(|| self.converted.recv().unwrap_or_else(gone))
    }
}
