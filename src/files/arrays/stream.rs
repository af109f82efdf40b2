//! Moves arrays from a reader to a writer in batches, so that memory is bounded and many small
//! tensors share one call of the converter.
//!
//! While a GPU converts one batch, the caller's thread writes the previous batch and reads the
//! next. The CPU converts on the caller's thread, while the batch is still in its cache.
//! Dequantising takes as long as writing, so it overlaps on the CPU too.

use std::io::Read;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, Scope};

use super::array::whole_values;
use super::batch::{Batch, Operation, Piece};
use super::quantizer::QuantizedWriter;
use super::tasks::{Task, TaskKind};
use super::transposed::dequantize_transposed;
use super::value_converter::ValueConverter;
use super::{Reader, Writer, in_c_order};
use crate::converter::Device;
use crate::files::input::{fill, swap_byte_order};
use crate::files::work::{PartReports, Work};
use crate::spec::{Error, ErrorKind, Result};

/// Runs every task, and finishes the output.
pub(super) fn stream(
    work: &mut Work<'_>,
    reader: &mut Reader<'_>,
    mut writer: Box<dyn Writer + '_>,
    tasks: &[Task<'_>],
) -> Result<()> {
    thread::scope(|scope| {
        let values_in_a_byte = |task: &Task<'_>| match task.kind {
            TaskKind::Dequantize(scaling) => Some(scaling.values_in(1) as usize),
            _ => None,
        };
        let densest = tasks.iter().filter_map(values_in_a_byte).max();
        let on_gpu = work.converter.device_info().kind == Device::Gpu;
        let overlaps = (on_gpu || densest.is_some()) && work.budget.threads > 1;
        let converter = ValueConverter::new(work, work.to);
        let converting = overlaps.then(|| ConvertingThread::start(scope, converter)).flatten();
        let capacity = work.converter.batch_bytes() / densest.unwrap_or(1);
        let (writer, (batch, spare, quantized)) = (&mut *writer, Default::default());
        let mut streamer =
            Streamer { work, writer, tasks, converting, capacity, batch, spare, quantized };
        (0..tasks.len()).try_for_each(|index| streamer.run_task(index, reader))?;
        streamer.write_pending()
    })?;
    writer.finish()
}

struct Streamer<'a, 'w> {
    work: &'a mut Work<'w>,
    writer: &'a mut dyn Writer,
    tasks: &'a [Task<'a>],
    converting: Option<ConvertingThread>,
    capacity: usize,
    /// The batch that is being filled.
    batch: Batch,
    /// An empty batch whose buffers can be reused.
    spare: Batch,
    quantized: QuantizedWriter,
}

impl Streamer<'_, '_> {
    /// Quantising and transposing need whole rows, so those tasks write without a batch.
    fn run_task(&mut self, index: usize, reader: &mut Reader<'_>) -> Result<()> {
        let Task { part, ref source, ref result, kind } = self.tasks[index];
        match kind {
            TaskKind::Quantize(quantizer, tensor) => {
                self.write_pending()?;
                self.writer.begin(result)?;
                self.quantized.write(self.work, (part, quantizer, tensor), self.writer)
            }
            TaskKind::Dequantize(scaling) if scaling.is_transposed => {
                self.write_pending()?;
                self.writer.begin(result)?;
                let codes = (&mut *reader.values(source)? as _, source.bytes.unwrap_or(0));
                let to = result.dtype.format().unwrap_or(self.work.to);
                let report = dequantize_transposed(self.work, (scaling, to), codes, self.writer);
                self.work.record(vec![(part, report)])
            }
            TaskKind::Copy | TaskKind::Convert(_) | TaskKind::Dequantize(_) => {
                let mut values = reader.values(source)?;
                if !result.fortran_order {
                    values = in_c_order(values, source, self.work.budget)?;
                }
                self.add_to_batches(index, &mut values)
            }
        }
    }

    /// Adds all of `values`, which belong to task number `index`, to as many batches as they need.
    fn add_to_batches(&mut self, index: usize, values: &mut dyn Read) -> Result<()> {
        let Task { part, source: ref array, ref result, kind } = self.tasks[index];
        let from = if let TaskKind::Convert(from) = kind { Some(from) } else { None };
        let wider = result
            .dtype
            .format()
            .filter(|&to| to != self.work.to && !matches!(kind, TaskKind::Copy));
        let mut total = 0;
        loop {
            if self.batch.room(self.capacity).is_empty() || self.batch.wider != wider {
                self.flush()?;
            }
            self.batch.wider = wider;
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
            let operation = match kind {
                TaskKind::Dequantize(scaling) => Operation::Dequantize(scaling.read(start..total)?),
                _ => from.map_or(Operation::Copy, Operation::Convert),
            };
            let begins = (start == 0).then_some(index);
            self.batch.push(Piece { part, begins, bytes, operation });
            if ended {
                if array.bytes.is_none() {
                    self.work.parts[part].shape =
                        from.map(|from| total / from.size() as u64).into_iter().collect();
                }
                return Ok(());
            }
        }
    }

    /// Hands the batch over to be converted, and leaves an empty batch. With a converting thread,
    /// the results are written by the next call.
    fn flush(&mut self) -> Result<()> {
        if self.batch.is_empty() {
            return Ok(());
        }
        let full = std::mem::take(&mut self.batch);
        let converted = match &mut self.converting {
            Some(converting) => converting.exchange(full),
            None => Some(convert(full, ValueConverter::new(self.work, self.work.to))),
        };
        self.batch = match converted {
            Some(converted) => self.write(converted)?,
            None => std::mem::take(&mut self.spare),
        };
        Ok(())
    }

    /// Writes all that has been added so far.
    fn write_pending(&mut self) -> Result<()> {
        self.flush()?;
        if let Some(last) = self.converting.as_mut().and_then(ConvertingThread::wait) {
            self.spare = self.write(last)?;
        }
        Ok(())
    }

    /// Writes a converted batch, and returns it empty.
    fn write(&mut self, converted: ConvertedBatch) -> Result<Batch> {
        let (mut batch, reports) = converted?;
        self.work.record(reports)?;
        let bytes = batch.drain(self.writer, self.tasks, self.work.to)?;
        self.work.progress.advance(bytes).map(|()| batch)
    }
}

type ConvertedBatch = Result<(Batch, PartReports)>;

fn convert(mut batch: Batch, converter: ValueConverter<'_>) -> ConvertedBatch {
    batch.convert(converter).map(|reports| (batch, reports))
}

/// A thread that converts one batch at a time, and ends when this is dropped.
struct ConvertingThread {
    batches: Sender<Batch>,
    converted: Receiver<ConvertedBatch>,
    busy: bool,
}

impl ConvertingThread {
    /// Returns `None` if the system cannot start a thread.
    fn start<'a>(scope: &'a Scope<'a, '_>, converter: ValueConverter<'a>) -> Option<Self> {
        let ((batches, inbox), (outbox, converted)) = (mpsc::channel(), mpsc::channel());
        let work = move || inbox.iter().all(|batch| outbox.send(convert(batch, converter)).is_ok());
        thread::Builder::new().spawn_scoped(scope, work).ok()?;
        Some(Self { batches, converted, busy: false })
    }

    /// Hands over `batch`, and waits for the previous batch, if there is one.
    fn exchange(&mut self, batch: Batch) -> Option<ConvertedBatch> {
        // If the thread has gone, the next wait says so.
        let _ = self.batches.send(batch);
        let earlier = self.wait();
        self.busy = true;
        earlier
    }

    fn wait(&mut self) -> Option<ConvertedBatch> {
        let gone = |_| Err(Error::new(ErrorKind::Driver, "the converting thread ended early"));
        std::mem::take(&mut self.busy).then(|| self.converted.recv().unwrap_or_else(gone))
    }
}
