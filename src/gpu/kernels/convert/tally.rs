//! What a workgroup counts, and how the host adds it up.

use bytemuck::{Pod, Zeroable};

use crate::spec::{Format, Report};

/// `Tally` in `shaders/kernel/counting.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Tally {
    inexact: u32,
    overflowed: u32,
    underflowed: u32,
    nans: u32,
    infinities: u32,
    largest_high: u32,
    largest_low: u32,
    stamp: u32,
}

pub(in crate::gpu) const TALLY_BYTES: u64 = size_of::<Tally>() as u64;

/// Adds up tallies, and leaves `values` at zero. Gives `None` if a workgroup did not write its
/// tally.
pub(in crate::gpu) fn add_tallies(bytes: &[u8], from: Format, stamp: u32) -> Option<Report> {
    let report = |bytes| {
        let tally: Tally = bytemuck::pod_read_unaligned(bytes);
        let (high, low) = (u64::from(tally.largest_high), u64::from(tally.largest_low));
        let largest = if from == Format::F64 { high << 32 | low } else { high };
        (tally.stamp == stamp && largest < from.infinity()).then(|| Report {
            values: 0,
            inexact: tally.inexact.into(),
            overflowed: tally.overflowed.into(),
            underflowed: tally.underflowed.into(),
            nans: tally.nans.into(),
            infinities: tally.infinities.into(),
            max_magnitude: from.magnitude_as_f64(largest),
        })
    };
    bytes.chunks_exact(size_of::<Tally>()).map(report).sum()
}
