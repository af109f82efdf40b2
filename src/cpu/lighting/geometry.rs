//! What the kernels know before they see a sky: the quadtree of a face, and the lobe of each level.
//!
//! Only this file uses floats. It uses IEEE 754's basic operations and `libm`'s functions, so the
//! resulting integers are the same on every platform.

use bytemuck::{Pod, Zeroable};

use super::numbers::first_group;
use crate::cpu::simd::InstructionSet;
use crate::spec::lighting::Lobe;

/// The length of a unit vector. The square of twice this, plus a lobe's `core`, fits an `i32`.
pub(super) const UNIT: i32 = 21845;

/// A face whose side is a power of two spans the coordinates ±2^14.
const FACE_BITS: u32 = 14;

/// The four children of a cell: top left, top right, bottom left and bottom right. Each has two
/// words.
pub(crate) type Group = [[u32; 4]; 2];

/// The quadtree of a face. The children of the whole face are group 0, and those of child `c` of
/// group `g` are group `4g + 1 + c`. The leaves are the texels, and empty ones pad the side to a
/// power of two.
pub(crate) struct Quadtree {
    pub side: usize,
    /// The depth of the leaves, where the four quarters of the face have depth 1.
    pub depth: u32,
    /// The distance of the face from the cube's centre, which is half its width.
    pub distance: i32,
    /// A cell's first word is its centre of mass, in two signed halves. The low half of its second
    /// word scales that point to a unit vector. The high half is the mean mass of its leaves: a
    /// texel's solid angle over its distance, so that a cosine needs no division.
    pub groups: Vec<Group>,
}

/// The depth of the leaves for faces of this `side`.
fn depth_of(side: usize) -> u32 {
    side.next_power_of_two().ilog2().max(1)
}

impl Quadtree {
    /// The groups of a face of this `side`.
    pub fn group_count(side: usize) -> usize {
        first_group(depth_of(side))
    }

    pub fn new(side: usize) -> Self {
        let (depth, groups) = (depth_of(side), vec![Group::default(); Self::group_count(side)]);
        let distance = (side as i32) << (FACE_BITS - depth);
        let mut tree = Self { side, depth, distance, groups };
        InstructionSet::best().run_floats(|| tree.fill(&Masses::new(side), 0, 0, [0, 0]));
        tree
    }

    /// Fills the `group` of the cell at this `depth`, `x` and `y`, and all below it. Gives the
    /// cell's mean mass, and that mass times each coordinate of its centre.
    fn fill(&mut self, masses: &Masses, group: usize, depth: u32, [x, y]: [usize; 2]) -> [f64; 3] {
        let (mut total, distance) = ([0.0; 3], f64::from(self.distance));
        for child in 0..4 {
            let place = [2 * x + child % 2, 2 * y + child / 2];
            let moments @ [mass, ..] = if depth + 1 < self.depth {
                self.fill(masses, 4 * group + 1 + child, depth + 1, place)
            } else {
                let (mass, [s, t]) = (masses.of(place), place.map(|at| masses.centre(at)));
                [mass, mass * s, mass * t]
            };
            let [s, t] = [1, 2].map(|at| if mass > 0.0 { moments[at] / mass } else { 0.0 });
            let length = distance * (1.0 + s * s + t * t).sqrt();
            let scale = f64::from(UNIT << FACE_BITS) / length;
            self.groups[group][0][child] = halves(s * distance, t * distance);
            self.groups[group][1][child] = halves(scale, mass);
            total = [0, 1, 2].map(|at| total[at] + moments[at] / 4.0);
        }
        total
    }
}

/// Rounds two numbers to 16 bits each, the first in the low half.
fn halves(low: f64, high: f64) -> u32 {
    let round = |value: f64| (value + 65536.5) as u32 & 0xffff;
    round(low) | round(high) << 16
}

/// The mass of each texel in a quarter of a face, scaled so that the largest is 32767.
struct Masses {
    side: usize,
    quarter: Vec<f64>,
}

impl Masses {
    fn new(side: usize) -> Self {
        let (half, mut masses) = (side.div_ceil(2), Self { side, quarter: Vec::new() });
        // The signed solid angle between the face's centre and each corner of a row of texels.
        let corners = |y: usize| -> Vec<f64> {
            let edge = |at: usize| (2.0 * at as f64 - side as f64) / side as f64;
            let angle = |s: f64, t: f64| libm::atan(s * t / (1.0 + s * s + t * t).sqrt());
            (0..=half).map(|x| angle(edge(x), edge(y))).collect()
        };
        let mut above = corners(0);
        for y in 0..half {
            let below = corners(y + 1);
            for x in 0..half {
                let solid_angle = (below[x + 1] - below[x]) - (above[x + 1] - above[x]);
                let (s, t) = (masses.centre(x), masses.centre(y));
                masses.quarter.push(solid_angle / (1.0 + s * s + t * t).sqrt());
            }
            above = below;
        }
        let scale = 32767.0 / masses.quarter[half * half - 1];
        masses.quarter.iter_mut().for_each(|mass| *mass *= scale);
        masses
    }

    /// The coordinate of a texel's centre, from −1 to 1.
    fn centre(&self, at: usize) -> f64 {
        (2.0 * at as f64 + 1.0 - self.side as f64) / self.side as f64
    }

    fn of(&self, place: [usize; 2]) -> f64 {
        if place.iter().any(|&at| at >= self.side) {
            return 0.0;
        }
        let [x, y] = place.map(|at| at.min(self.side - 1 - at));
        self.quarter[y * self.side.div_ceil(2) + x]
    }
}

/// A level's lobe in integers: `Level` in `shaders/lighting/gather.wgsl`.
///
/// Where d is the distance between two unit vectors, the lobe's weight is proportional to c / q²,
/// with q = 4α² / (1 − α²) + d². The kernel's q is `core + (d² >> shift)`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Level {
    pub side: i32,
    /// The length of half a texel, chosen so that a face spans at most ±2^14.
    pub half_texel: i32,
    pub core: i32,
    pub shift: i32,
}

impl Level {
    pub fn new(Lobe { side, alpha }: Lobe) -> Self {
        const MOST_CORE: f64 = (1 << 27) as f64;
        const MOST_SHIFT: i32 = 30;
        let unit = f64::from(UNIT);
        let (mut core, mut shift) = (4.0 * alpha * alpha * unit * unit / (1.0 - alpha * alpha), 0);
        while core > MOST_CORE && shift < MOST_SHIFT {
            (core, shift) = (core / 2.0, shift + 1);
        }
        let half_texel = (1 << FACE_BITS) / side as i32;
        Self { side: side as i32, half_texel, core: (core.min(MOST_CORE) + 0.5) as i32, shift }
    }
}
