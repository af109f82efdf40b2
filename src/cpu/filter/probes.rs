//! Hard inputs for the filter, for the known-answer check and for `verify`.

use super::mean::widen;
use crate::cpu::probes::scattered;
use crate::spec::Format::{F32, F64};
use crate::spec::filter::{Filtering, Pass, Precision, Samples, Size, Slab, Substitutes};
use crate::spec::{Format, Result};

/// One call of the kernel, with its source.
pub(crate) struct Probe {
    pass: Pass,
    slabs: [Slab; 2],
    samples: Samples,
    precision: Precision,
    pub source: Vec<u8>,
}

impl Probe {
    /// Every kind of pass that is one call of the kernel. The sides grow with `scale`, which should
    /// be odd.
    pub fn all(
        scale: usize,
        format: Format,
        channels: usize,
        precision: Precision,
    ) -> Result<Vec<Self>> {
        let substitutes = Substitutes { for_nan: 0.0, for_infinity: 65504.0 };
        let shapes = [
            ([8, 28, 1], [4, 14, 1], false, Substitutes::NONE),
            ([14, 14, 1], [7, 7, 1], true, Substitutes::NONE),
            ([15, 15, 1], [7, 7, 1], true, Substitutes::NONE),
            ([5, 15, 3], [5, 7, 1], false, substitutes),
            ([11, 14, 1], [3, 14, 1], false, Substitutes::NONE),
            ([3, 7, 1], [8, 7, 1], false, Substitutes::NONE),
        ];
        let probe = |(from, to, cube, substitutes)| {
            let [from, to] = [from, to].map(|[x, y, z]: Size| [x * scale, y * scale, z]);
            let samples = Samples { format, channels, substitutes };
            Ok(Self::new(Pass::new(from, to, cube)?, 1, samples, precision))
        };
        shapes.into_iter().map(probe).collect()
    }

    /// Hard values in this many `layers`, as the source of `pass`.
    pub fn new(pass: Pass, layers: usize, samples: Samples, precision: Precision) -> Self {
        let [width, height, depth] = pass.from;
        let hard = |format| hard_rows(format, width * samples.channels, height, depth * layers);
        let source = match (samples.format, precision) {
            (F64, Precision::Narrow) => narrow_means(&hard(F32)),
            (format, _) => hard(format),
        };
        let slabs =
            [pass.from, pass.to].map(|[_, y, z]| Slab { slices: 0..z * layers, rows: 0..y });
        Self { pass, slabs, samples, precision, source }
    }

    pub fn job(&self) -> Filtering<'_> {
        let Self { pass, slabs: [source, target], samples, precision, .. } = self;
        Filtering { pass, source, target, samples: *samples, precision: *precision }
    }
}

/// Means such as an earlier pass leaves: each f32 as an f64, with its five further bits in use.
fn narrow_means(floats: &[u8]) -> Vec<u8> {
    const FURTHER_BITS: u64 = 0x1f << 24;
    let mean = |bytes: &[u8; 4]| {
        let bits = widen(F32.load(bytes), F32);
        if f64::from_bits(bits).is_normal() { bits | (bits >> 5 & FURTHER_BITS) } else { bits }
    };
    F64.pack(floats.as_chunks().0.iter().map(mean))
}

/// Stripes of rows, each with values of one class, so that the means meet every class by itself and
/// beside its neighbours.
fn hard_rows(format: Format, row_values: usize, height: usize, depth: usize) -> Vec<u8> {
    const CLASSES: usize = 7;
    let random = scattered(F64, row_values * height * depth, 0);
    let (sign, fraction) = (format.sign_bit(), format.fraction_mask());
    // Shifting by this many places leaves only a sticky bit of a value.
    let far = u64::from(format.bias() - 1).min(53);
    let value = |(index, bytes): (usize, &[u8; 8])| {
        let random = u64::from_le_bytes(*bytes);
        let (bits, choice) = (random >> (64 - format.bits()), random as usize % 61);
        match (index / row_values % height * CLASSES / height, choice) {
            // Nearly equal magnitudes, which cancel.
            (0, _) => (bits & (sign | 0xff)) | format.one(),
            // Subnormals, and the smallest normal values.
            (1, _) => (bits & sign) | (bits & (2 * fraction + 1)) >> (choice % 24),
            (2, 0..30) => sign,
            (2, _) => bits & (sign | 1),
            // Sums just above a tie, which only bits that are shifted out decide.
            (3, 0..20) => format.one(),
            (3, 20..40) => format.one() - far * format.min_normal() + 1,
            // Exponents that are near enough for every bit to matter.
            (3, _) => format.one() - bits % (far.min(32) * format.min_normal()),
            (4, 0..3) => (bits & sign) | format.infinity(),
            (4, 3) => bits | format.infinity() | 1,
            (4 | 5, _) => bits,
            // Flat regions, whose sums can overflow.
            _ if index % row_values < row_values / 2 => format.max_finite(),
            _ => sign | format.max_finite(),
        }
    };
    format.pack(random.as_chunks().0.iter().enumerate().map(value))
}
