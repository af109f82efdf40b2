//! Pieces of arrays that share one call of the converter.

use std::collections::HashMap;

use super::Writer;
use super::scaling::Scales;
use super::tasks::Task;
use super::value_converter::ValueConverter;
use crate::files::work::PartReports;
use crate::spec::{Format, Result, Span};

/// Some bytes of one array.
pub(super) struct Piece {
    pub part: usize,
    /// The index of the array's task, if this is the array's first piece.
    pub begins: Option<usize>,
    pub bytes: usize,
    pub operation: Operation,
}

pub(super) enum Operation {
    Copy,
    /// Converts from this format.
    Convert(Format),
    Dequantize(Scales),
}

impl Piece {
    fn result_bytes(&self, to: Format) -> usize {
        match &self.operation {
            Operation::Copy => 0,
            Operation::Convert(from) => self.bytes / from.size() * to.size(),
            Operation::Dequantize(scales) => scales.values() * to.size(),
        }
    }
}

/// The pieces lie end to end in `input`. The results of those that are converted lie end to end in
/// `output`.
#[derive(Default)]
pub(super) struct Batch {
    /// The format of the results, if the batch holds a tensor that must stay wider than the job's
    /// format.
    pub wider: Option<Format>,
    pieces: Vec<Piece>,
    input: Vec<u8>,
    filled: usize,
    output: Vec<u8>,
}

impl Batch {
    /// The space that is left of `capacity` bytes, cut to whole values and whole blocks of codes.
    pub fn room(&mut self, capacity: usize) -> &mut [u8] {
        const LARGEST_BLOCK: usize = 32;
        if self.input.is_empty() {
            // The system maps zeroed pages only when they are touched, so this is cheap for a small
            // file.
            self.input = vec![0; capacity];
        }
        let room = &mut self.input[self.filled..];
        let whole = room.len() / LARGEST_BLOCK * LARGEST_BLOCK;
        &mut room[..whole]
    }

    pub fn is_empty(&self) -> bool {
        self.pieces.is_empty()
    }

    /// Adds the piece that has been put at the start of [`room`](Self::room).
    pub fn push(&mut self, piece: Piece) {
        self.filled += piece.bytes;
        self.pieces.push(piece);
    }

    /// Converts the pieces, in one call of the converter for each input format.
    pub fn convert(&mut self, mut converter: ValueConverter<'_>) -> Result<PartReports> {
        converter.to = self.wider.unwrap_or(converter.to);
        let needed = self.pieces.iter().map(|piece| piece.result_bytes(converter.to)).sum();
        self.output.resize(self.output.len().max(needed), 0);

        let (mut input, mut output) = (&self.input[..], &mut self.output[..]);
        let mut reports = PartReports::new();
        let mut by_format = HashMap::<Format, (Vec<usize>, Vec<Span<'_>>)>::new();
        for piece in &self.pieces {
            let (source, target);
            (source, input) = input.split_at(piece.bytes);
            (target, output) = output.split_at_mut(piece.result_bytes(converter.to));
            let part = piece.part;
            match &piece.operation {
                Operation::Copy => {}
                &Operation::Convert(from) => {
                    let (parts, spans) = by_format.entry(from).or_default();
                    parts.push(part);
                    spans.push(Span::new(source, target));
                }
                Operation::Dequantize(scales) => {
                    reports.push((part, scales.apply(converter, source, target)));
                }
            }
        }
        for (from, (parts, mut spans)) in by_format {
            reports.extend(parts.into_iter().zip(converter.convert(from, &mut spans)?));
        }
        Ok(reports)
    }

    /// Writes a batch that has been converted to `to`, empties it, and returns the size of its
    /// input.
    pub fn drain(
        &mut self,
        writer: &mut dyn Writer,
        tasks: &[Task<'_>],
        to: Format,
    ) -> Result<u64> {
        let to = self.wider.take().unwrap_or(to);
        let (mut input, mut output) = (&self.input[..], &self.output[..]);
        for piece in self.pieces.drain(..) {
            let (source, results);
            (source, input) = input.split_at(piece.bytes);
            (results, output) = output.split_at(piece.result_bytes(to));
            if let Some(task) = piece.begins {
                writer.begin(&tasks[task].result)?;
            }
            writer.write(if matches!(piece.operation, Operation::Copy) {
                source
            } else {
                results
            })?;
        }
        Ok(std::mem::take(&mut self.filled) as u64)
    }
}
