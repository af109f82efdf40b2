//! Adds up what the kernels have counted.

use super::QUANTIZE_ITEM;
use super::steps::{MAXIMUM_BYTES, PlacedMatrix, SQUARES_BYTES};
use crate::cpu::scaled::{Squares, Sums};
use crate::gpu::kernels::convert::add_tallies;
use crate::spec::{Losses, Report};

/// The largest of some maxima; `None` if one lacks the `stamp`.
pub(in crate::gpu) fn read_maximum(maxima: &[u8], stamp: u32) -> Option<u32> {
    let mut entries = maxima.chunks_exact(MAXIMUM_BYTES as usize).map(bytemuck::pod_read_unaligned);
    entries.try_fold(0, |most: u32, [bits, own]: [u32; 2]| (own == stamp).then_some(most.max(bits)))
}

/// What quantising `matrix` lost, from the bytes of its scales, its sums of squares and its
/// tallies; `None` if a tally lacks the stamp.
pub(in crate::gpu) fn read_losses(
    matrix: &PlacedMatrix,
    scales: &[u8],
    squares: &[u8],
    tallies: &[u8],
) -> Option<Losses> {
    let layout = &matrix.layout;
    let report = add_tallies(tallies, matrix.format, matrix.stamp?)?;
    let bytes = |values: usize| values.min(layout.columns) / QUANTIZE_ITEM * SQUARES_BYTES as usize;
    let (mut sums, across) = (Sums::new(layout), layout.scale_shape()[1]);
    for (row, squares) in squares.chunks(bytes(layout.columns)).enumerate() {
        for (index, block) in
            (row / layout.block[0] * across..).zip(squares.chunks(bytes(layout.block[1])))
        {
            let mut total = Squares::default();
            for item in block.as_chunks::<{ SQUARES_BYTES as usize }>().0 {
                let [errors, values] = bytemuck::cast::<_, [u64; 2]>(*item).map(u128::from);
                total += Squares { errors, values };
            }
            sums.add(layout.scales.load(scales, index), total);
        }
    }
    Some(Losses {
        report: Report { values: layout.values() as u64, ..report },
        error: sums.total(),
    })
}
