//! Dequantises a weight whose matrices are stored transposed. It holds one matrix of codes, and
//! turns a strip of its columns at a time into rows of the result.

use std::io::Read;

use super::scaling::Scaling;
use super::value_converter::ValueConverter;
use crate::files::arrays::Writer;
use crate::files::memory;
use crate::files::work::Work;
use crate::spec::{Format, Report, Result, ScaledLayout};

/// Reads all of `codes`, whose size is `code_bytes`, and writes the weight.
pub fn dequantize_transposed(
    work: &mut Work<'_>,
    (scaling, to): (&Scaling, Format),
    (codes, code_bytes): (&mut dyn Read, u64),
    writer: &mut dyn Writer,
) -> Result<Report> {
    let (layout, converter) = (scaling.layout, ValueConverter::new(work, to));
    let (matrix_bytes, scale_bytes) = (layout.code_bytes() as u64, layout.scale_bytes() as u64);
    let group = layout.block[1];
    let width = (work.converter.batch_bytes() / layout.rows).max(1).next_multiple_of(group);

    let mut report = Report::default();
    let (mut matrix, mut scales, mut strip, mut rows) = <(_, _, Vec<u8>, _)>::default();
    for index in 0..code_bytes.checked_div(matrix_bytes).unwrap_or(0) {
        memory::resize(&mut matrix, matrix_bytes)?;
        codes.read_exact(&mut matrix)?;
        scaling.scales.read(index * scale_bytes..(index + 1) * scale_bytes, &mut scales)?;
        for start in (0..layout.columns).step_by(width) {
            let part = ScaledLayout { columns: width.min(layout.columns - start), ..layout };
            let gather = |all: &[u8], bytes: usize| {
                let (row, wanted) = (all.len() / layout.rows, bytes / layout.rows);
                let first = start / group * (row / (layout.columns / group));
                all.chunks(row).map(|row| &row[first..][..wanted]).collect::<Vec<_>>().concat()
            };
            let (codes, scales) =
                (gather(&matrix, part.code_bytes()), gather(&scales, part.scale_bytes()));
            let bytes = (part.values() * to.size()) as u64;
            memory::resize(&mut strip, bytes)?;
            memory::resize(&mut rows, bytes)?;
            report += converter.dequantize(&part, &codes, &scales, &mut strip)?;
            let stored_rows: Vec<&[u8]> = strip.chunks(part.columns * to.size()).collect();
            work.converter.interleave(&stored_rows, to.size(), &mut rows)?;
            writer.write(&rows)?;
            work.progress.advance(codes.len() as u64)?;
        }
    }
    Ok(report)
}
