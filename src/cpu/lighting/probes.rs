//! A hard sky for the lighting kernels, for the known-answer check and for `verify`.

use super::geometry::{Group, Level, Quadtree};
use super::{Sky, TexelBatch};
use crate::cpu::probes::scattered;
use crate::cpu::simd::InstructionSet;
use crate::spec::Format::F64;
use crate::spec::lighting::Lobe;

/// A cube of f32 whose faces each hold another class of values.
pub(crate) struct Probe {
    pub side: usize,
    planes: [Vec<u8>; 3],
}

impl Probe {
    pub fn new(side: usize) -> Self {
        let area = side * side;
        let value = |(index, bytes): (usize, &[u8; 8])| {
            let random = u64::from_le_bytes(*bytes) as u32;
            let (near_one, choice) = (1f32.to_bits() - (random >> 6), random % 61);
            let bits = match (index / area, choice) {
                // Black, but for a sun in one corner.
                (0, _) if index == area - 1 => 1e10f32.to_bits(),
                (0, _) => 0,
                (1, _) => 0.3f32.to_bits(),
                // Subnormals, and the smallest normal values.
                (2, _) => random >> 7,
                (3, 0) => f32::INFINITY.to_bits(),
                (3, 1) => f32::NAN.to_bits(),
                (3, 2..9) => random | 1 << 31,
                // Lamps of one colour.
                (4, 0) => near_one + (20 << 23),
                _ => near_one,
            };
            bits.to_le_bytes()
        };
        let plane = |seed| {
            scattered(F64, 6 * area, seed)
                .as_chunks()
                .0
                .iter()
                .enumerate()
                .flat_map(value)
                .collect()
        };
        Self { side, planes: [1, 2, 3].map(plane) }
    }

    pub fn sky(&self) -> Sky<'_> {
        Sky { planes: self.planes.each_ref().map(Vec::as_slice), for_infinity: 65504f32.to_bits() }
    }

    /// Lobes from the narrowest that this sky could be given to the widest, in levels of about this
    /// `side`.
    pub fn levels(&self, side: usize) -> Vec<Level> {
        let narrowest = 2.0 / self.side as f64;
        let lobes = [(side + 1, narrowest), (side, 0.3), (1, 0.9), (side, 1.0)];
        lobes.map(|(side, alpha)| Level::new(Lobe { side, alpha })).into()
    }

    /// The tree of the sky's faces, and the light in their cells.
    pub fn sum_up(&self) -> (Quadtree, Vec<Group>) {
        let tree = Quadtree::new(self.side);
        let mut lights = vec![Group::default(); 6 * tree.groups.len()];
        super::sum_up(&tree, self.sky(), &mut lights, 1);
        (tree, lights)
    }
}

/// The blurred texels of a hard sky, with the vectors of `set` or else by the plain twin.
pub fn lighting_probe_bits(set: Option<InstructionSet>) -> Vec<[u32; 3]> {
    let probe = Probe::new(32);
    let (tree, lights) = probe.sum_up();
    super::gather(set, (&tree, &lights), &TexelBatch::all(&probe.levels(6))[0], 1)
}
