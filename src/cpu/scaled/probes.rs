//! Inputs on which quantisers and dequantisers go wrong, as packed bytes.

use crate::cpu::probes::mix;
use crate::spec::{CodeFormat, Format, ScaledLayout};

/// `count` values in runs of 32, of which each has a binade of its own, within `binades` of a
/// middle that `seed` chooses. Some runs have short fractions, which make ties; some are zeros; and
/// with `special`, some hold a NaN or an infinity.
pub fn values(from: Format, count: usize, binades: u64, special: bool, seed: u64) -> Vec<u8> {
    let (place, fields) = (from.fraction_bits(), from.infinity() >> from.fraction_bits());
    from.pack((0..count as u64).map(|index| {
        let (run, own) = (mix(mix(seed) ^ (index / 32)), mix(mix(!seed) ^ index));
        let top = (mix(seed) % fields + (run >> 8) % binades) % fields;
        let depth = (own >> 32) % [2, 4, 8, 24][(run >> 40) as usize % 4];
        let kept = [1, 3, 4, 5, 8, 23, 23, 23][(run >> 48) as usize % 8].min(place);
        let fraction = own & from.fraction_mask() >> (place - kept) << (place - kept);
        // A step either way from a short fraction is the nearest miss of a tie.
        let nudge = [0, 0, 1, -1][(own >> 56) as usize % 4];
        let magnitude = match (run % 64, index % 32) {
            (0, _) => 0,
            (1, 7) if special => from.infinity(),
            (2, 20) if special => from.first_nan(),
            _ => (top.saturating_sub(depth) << place | fraction)
                .saturating_add_signed(nudge)
                .min(from.max_finite()),
        };
        magnitude | own >> 63 << (from.bits() - 1)
    }))
}

/// Codes and scales for `layout`. With 8-bit scales, each row has one scale, so 256 rows of 256
/// values have every code with every scale. Wider scales are of every class.
pub fn codes_and_scales(layout: &ScaledLayout, seed: u64) -> (Vec<u8>, Vec<u8>) {
    let codes = (0..layout.code_bytes()).map(|index| match layout.codes {
        // Both nibbles take every code.
        CodeFormat::E2M1 => (index * 23) as u8,
        CodeFormat::Float(_) => index as u8,
    });
    let ([down, across], size) = (layout.scale_shape(), layout.scales.size());
    let mut scales = vec![0; layout.scale_bytes()];
    for index in 0..down * across {
        let random = mix(mix(seed) ^ index as u64) as u32;
        let bits = match (size, index % 16) {
            (1, _) => (index / across) as u32 + seed as u32,
            (_, 3) => 0,
            (_, 7) => layout.scales.nan(),
            // Infinity, and a subnormal.
            (_, 11) => layout.scales.nan() & (layout.scales.nan() - 1),
            (_, 15) => random % 64,
            _ => random,
        };
        layout.scales.store(bits, &mut scales, index);
    }
    (codes.collect(), scales)
}
