//! Strided conversion in host memory: gather a batch of elements, convert it, scatter it.

use std::ops::Range;

use super::Converter;
use super::interleave::interleave;
use crate::spec::{Coding, Counting, Error, Format, Options, Recipe, Report, Result, Side};

/// Elements in a batch.
const BATCH: u64 = 1 << 16;

impl Converter {
    /// Fills `target` with the first value of each of `planes`, then the second of each, and so on.
    /// That makes pixels of channels, or rows of the columns of a matrix. A value has `size` bytes.
    pub fn interleave(&self, planes: &[&[u8]], size: usize, target: &mut [u8]) -> Result<()> {
        let fits = |plane: &&[u8]| {
            plane.len().is_multiple_of(size)
                && plane.len().checked_mul(planes.len()) == Some(target.len())
        };
        if ![1, 2, 4, 8].contains(&size) || planes.is_empty() || !planes.iter().all(fits) {
            return Err(Error::usage(
                "the planes must be equally long, hold values of 1, 2, 4 or 8 bytes, and fill the target",
            ));
        }
        interleave(planes, size, target, self.thread_limit());
        Ok(())
    }
}

/// Converts the elements `input` into the elements `output`, which have been checked against their
/// slices.
pub(super) async fn convert(
    converter: &Converter,
    (source, input): (&[u8], Side),
    (target, output): (&mut [u8], Side),
    options: &Options,
) -> Result<Report> {
    let coding = Coding::between(input.encoding, output.encoding)?;
    let recipe = Recipe::convert(coding, options);
    let [reads, writes] = coding.item_blocks().map(|blocks| blocks as u32);
    let converted = input.components / reads * writes;
    if input.is_contiguous() && output.is_contiguous() && converted == output.components {
        let (source, target) = (&source[bytes(input)], &mut target[bytes(output)]);
        return converter.run(&recipe, source, target, Counting::On).await;
    }
    let converted_size = output.block_size() as usize * converted as usize;
    let ones = |to: Format| to.pack((converted..output.components).map(|_| to.one()));
    let padding = output.encoding.format().map(ones).unwrap_or_default();

    let (mut values, mut results) = (Vec::new(), Vec::new());
    let mut report = Report::default();
    for first in (0..input.count).step_by(BATCH as usize) {
        let elements = first..input.count.min(first + BATCH);
        values.clear();
        for element in elements.clone() {
            values.extend_from_slice(&source[bytes(input.slice(element, 1))]);
        }
        results.resize((elements.end - first) as usize * converted_size, 0);
        report += converter.run(&recipe, &values, &mut results, Counting::On).await?;
        for (element, result) in elements.zip(results.chunks_exact(converted_size)) {
            let (slot, rest) = target[bytes(output.slice(element, 1))].split_at_mut(converted_size);
            slot.copy_from_slice(result);
            rest.copy_from_slice(&padding);
        }
    }
    Ok(report)
}

fn bytes(side: Side) -> Range<usize> {
    let bytes = side.bytes();
    bytes.start as usize..bytes.end as usize
}
