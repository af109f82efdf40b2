//! Stretches of arrays that share one call of the converter.

use super::Writer;
use super::scaling::Scales;
use super::tasks::Task;
use crate::files::cast::{Cast, Values, Verdicts};
use crate::spec::{Format, Result};

/// Some bytes of one array.
pub(super) struct Entry {
    pub part: usize,
    /// The array's place among the tasks, if it starts here.
    pub begins: Option<usize>,
    pub bytes: usize,
    pub operation: Operation,
}

pub(super) enum Operation {
    Copy,
    /// From this format.
    Convert(Format),
    Dequantize(Scales),
}

impl Entry {
    fn result_bytes(&self, to: Format) -> usize {
        match &self.operation {
            Operation::Copy => 0,
            Operation::Convert(from) => self.bytes / from.size() * to.size(),
            Operation::Dequantize(scales) => scales.values() * to.size(),
        }
    }
}

/// The entries lie end to end in `input`, and the results of those that are converted in `output`.
#[derive(Default)]
pub(super) struct Batch {
    /// The format of the results, where it is not the job's: that of a tensor which must stay wider.
    pub wider: Option<Format>,
    entries: Vec<Entry>,
    input: Vec<u8>,
    filled: usize,
    output: Vec<u8>,
}

impl Batch {
    /// The space that is left of `capacity` bytes, cut to whole values and whole blocks of codes.
    pub fn room(&mut self, capacity: usize) -> &mut [u8] {
        const LARGEST_BLOCK: usize = 32;
        if self.input.is_empty() {
            // The system gives zeros as they are touched, so a small file pays for few.
            self.input = vec![0; capacity];
        }
        let room = &mut self.input[self.filled..];
        let whole = room.len() / LARGEST_BLOCK * LARGEST_BLOCK;
        &mut room[..whole]
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Adds the entry that has been put at the start of [`room`](Self::room).
    pub fn push(&mut self, entry: Entry) {
        self.filled += entry.bytes;
        self.entries.push(entry);
    }

    pub fn convert(&mut self, cast: Cast<'_>) -> Result<Verdicts> {
        let cast = Cast { to: self.wider.unwrap_or(cast.to), ..cast };
        let needed = self.entries.iter().map(|entry| entry.result_bytes(cast.to)).sum();
        self.output.resize(self.output.len().max(needed), 0);

        let (mut input, mut output) = (&self.input[..], &mut self.output[..]);
        let (mut batch, mut verdicts) = (Vec::new(), Verdicts::new());
        for entry in &self.entries {
            let (source, target);
            (source, input) = input.split_at(entry.bytes);
            (target, output) = output.split_at_mut(entry.result_bytes(cast.to));
            let part = entry.part;
            match &entry.operation {
                Operation::Copy => {}
                &Operation::Convert(from) => batch.push(Values { part, from, source, target }),
                Operation::Dequantize(scales) => {
                    verdicts.push((part, scales.apply(cast, source, target)));
                }
            }
        }
        verdicts.extend(cast.run(&mut batch)?);
        Ok(verdicts)
    }

    /// Writes a batch that has been converted to `to`, and empties it. Gives the bytes that it held.
    pub fn drain(
        &mut self,
        writer: &mut dyn Writer,
        tasks: &[Task<'_>],
        to: Format,
    ) -> Result<u64> {
        let to = self.wider.take().unwrap_or(to);
        let (mut input, mut output) = (&self.input[..], &self.output[..]);
        for entry in self.entries.drain(..) {
            let (source, results);
            (source, input) = input.split_at(entry.bytes);
            (results, output) = output.split_at(entry.result_bytes(to));
            if let Some(task) = entry.begins {
                writer.begin(&tasks[task].result)?;
            }
            writer.write(if matches!(entry.operation, Operation::Copy) {
                source
            } else {
                results
            })?;
        }
        Ok(std::mem::take(&mut self.filled) as u64)
    }
}
