//! Strided conversion in host memory: gather a batch of elements, convert it, scatter it.

use std::ops::Range;

use super::Converter;
use crate::spec::{Counting, Options, Recipe, Report, Result, Side};

/// Elements in a batch.
const BATCH: u64 = 1 << 16;

/// Both sides have been checked against their slices.
pub(super) async fn convert(
    converter: &Converter,
    (source, input): (&[u8], Side),
    (target, output): (&mut [u8], Side),
    options: &Options,
) -> Result<Report> {
    let recipe = Recipe::between(&input, &output, options);
    let [reads, writes] = recipe.components().map(|components| components as u32);
    let converted = input.components / reads * writes;
    if input.is_packed() && output.is_packed() && converted == output.components {
        let (source, target) = (&source[bytes(input)], &mut target[bytes(output)]);
        return converter.packed(&recipe, source, target, Counting::On).await;
    }
    let converted_size = output.format.size() * converted as usize;
    let padding = output.format.pack((converted..output.components).map(|_| output.format.one()));

    let (mut values, mut results) = (Vec::new(), Vec::new());
    let mut report = Report::default();
    for first in (0..input.count).step_by(BATCH as usize) {
        let elements = first..input.count.min(first + BATCH);
        values.clear();
        for element in elements.clone() {
            values.extend_from_slice(&source[bytes(input.slice(element, 1))]);
        }
        results.resize((elements.end - first) as usize * converted_size, 0);
        report += converter.packed(&recipe, &values, &mut results, Counting::On).await?;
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
