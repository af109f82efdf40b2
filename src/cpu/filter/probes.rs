//! Hard inputs for the filter, for the known-answer check and for `verify`.

use crate::cpu::probes::scattered;
use crate::spec::Format::{F32, F64};
use crate::spec::filter::{Filtering, Pass, Samples, Size, Slab, Substitutes};
use crate::spec::{Format, Result};

/// One call of the kernel, with its source.
pub(crate) struct Probe {
    pass: Pass,
    slabs: [Slab; 2],
    samples: Samples,
    pub source: Vec<u8>,
}

impl Probe {
    /// Every kind of pass on both formats: halving, odd sides in a volume, a cube, shrinking one axis
    /// while the other grows. The sides grow with `scale`, which should be odd.
    pub fn all(scale: usize, channels: usize) -> Result<Vec<Self>> {
        let substitutes = Substitutes { for_nan: 0.0, for_infinity: 65504.0 };
        let shapes = [
            ([8, 28, 1], [4, 14, 1], false, Substitutes::NONE),
            ([7, 9, 3], [3, 4, 1], false, substitutes),
            ([15, 15, 1], [7, 7, 1], true, Substitutes::NONE),
            ([11, 14, 1], [3, 19, 1], false, Substitutes::NONE),
        ];
        let mut probes = Vec::new();
        for format in [F32, F64] {
            for (from, to, cube, substitutes) in shapes {
                let [from, to] = [from, to].map(|[x, y, z]: Size| [x * scale, y * scale, z]);
                let slabs = [from, to].map(|[_, y, z]| Slab { slices: 0..z, rows: 0..y });
                let source = hard_rows(format, from[0] * channels, from[1], from[2]);
                let samples = Samples { format, channels, substitutes };
                probes.push(Self { pass: Pass::new(from, to, cube)?, slabs, samples, source });
            }
        }
        Ok(probes)
    }

    pub fn job(&self) -> Filtering<'_> {
        let Self { pass, slabs: [source, target], samples, .. } = self;
        Filtering { pass, source, target, samples: *samples, clamps: samples.format == F64 }
    }
}

/// Stripes of rows, each with values of one class, so that the means meet every class by itself and
/// beside its neighbours.
fn hard_rows(format: Format, row_values: usize, height: usize, depth: usize) -> Vec<u8> {
    const CLASSES: usize = 7;
    let random = scattered(F64, row_values * height * depth, 0);
    let (sign, fraction) = (format.sign_bit(), format.fraction_mask());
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
            (3, 20..40) => format.one() - 53 * format.min_normal() + 1,
            // Exponents that are near enough for every bit to matter.
            (3, _) => format.one() - (bits & (32 * format.min_normal() - 1)),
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
