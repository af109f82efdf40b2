//! Rows with gaps between them, in the buffers of known answers.

use std::ops::Range;

use super::{BufferContents, UNTOUCHED};
use crate::gpu::limits::Limits;
use crate::gpu::region::Region;
use crate::spec::Side;

/// The buffers of known answers, while they are being laid out.
pub(super) struct RowBuffers {
    pub contents: BufferContents,
    /// wgpu's smallest limits, so that the known answers run on every device.
    pub limits: Limits,
}

impl RowBuffers {
    pub fn new(limits: Limits) -> Self {
        let smallest = Limits::from(&wgpu::Limits::downlevel_defaults());
        Self {
            contents: BufferContents::new(),
            limits: Limits { alignment: limits.alignment, ..smallest },
        }
    }

    /// Appends `bytes` to the buffer `name` at an offset where a binding can start, and gives that
    /// offset.
    pub fn add(&mut self, name: &'static str, bytes: &[u8]) -> u64 {
        let buffer = self.contents.entry(name).or_default();
        let start = (buffer.len() as u64).next_multiple_of(self.limits.alignment);
        buffer.resize(start as usize, UNTOUCHED);
        buffer.extend_from_slice(bytes);
        start
    }

    /// Adds padded `rows` of a source, whose values are contiguous in `values`.
    pub fn source(&mut self, name: &'static str, row: Side, values: &[u8]) -> Region {
        let region = self.room(name, row, values.len() as u64 / row.bytes().end);
        let buffer = self.contents.entry(name).or_default();
        for (bytes, row) in row_bytes(region).zip(values.chunks(row.bytes().end as usize)) {
            buffer[bytes].copy_from_slice(row);
        }
        region
    }

    /// Adds room for padded `rows` of results. They do not start where a binding can.
    pub fn results(&mut self, name: &'static str, row: Side, rows: u64) -> Region {
        let all = self.room(name, row, rows + 2);
        Region { pitch: all.pitch, ..all.band(1, rows) }
    }

    fn room(&mut self, name: &'static str, row: Side, rows: u64) -> Region {
        let pitch = (row.bytes().end + 1).next_multiple_of(16 * row.block_size());
        let offset = self.add(name, &vec![UNTOUCHED; (rows * pitch) as usize]);
        Region { row: Side { offset, ..row }, rows, pitch }
    }
}

/// Takes the results in `region` out of `buffer`, and leaves it as if they had not been written.
pub(super) fn take_rows(buffer: &mut [u8], region: Region) -> Vec<u8> {
    let mut results = Vec::new();
    for bytes in row_bytes(region) {
        results.extend_from_slice(&buffer[bytes.clone()]);
        buffer[bytes].fill(UNTOUCHED);
    }
    results
}

/// Describes the first byte of `buffer` that is still changed after all the results have been taken
/// out.
pub(super) fn stray_write(buffer: &[u8]) -> Option<String> {
    let stray = buffer.iter().position(|&byte| byte != UNTOUCHED)?;
    Some(format!("filter: byte {stray} is no result, but changed"))
}

fn row_bytes(region: Region) -> impl Iterator<Item = Range<usize>> {
    let rows = (0..region.rows).map(move |row| region.band(row, 1).bytes());
    rows.map(|bytes| bytes.start as usize..bytes.end as usize)
}
