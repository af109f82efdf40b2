//! Prefiltered lighting on the CPU: the twins of `shaders/lighting/`, and the work's split among
//! threads and lanes.

mod gather;
pub(crate) mod geometry;
mod numbers;
pub(crate) mod probes;
mod tree;

use std::ops::Range;

use super::numbers::{Int, Rgb};
use super::simd::{InstructionSet, SimdI32, SimdTask};
use crate::parallel;
use crate::spec::Encoding;
use gather::{Gather, from_face};
use geometry::{Group, Level, Quadtree};

/// The rows of a band. The lanes of a vector then cover a square, or nearly so.
const BAND_ROWS: usize = 4;

/// The rough number of texels in a part: enough to fill a GPU, and far too few to trigger a
/// driver's watchdog.
pub(crate) const PART_TEXELS: usize = 1 << 16;

/// The bits of red, green and blue as f32.
pub(crate) type Texel = [u32; 3];

/// One cube of f32, as planes of red, green and blue that each hold the six faces.
#[derive(Clone, Copy)]
pub(crate) struct Sky<'a> {
    pub planes: [&'a [u8]; 3],
    /// The bits of the f32 that stands in for infinity. Negatives and NaNs count as 0.
    pub for_infinity: u32,
}

impl Sky<'_> {
    /// The bits of the largest f32 that `target` holds, which is what an infinity counts as.
    pub fn largest(target: Encoding) -> u32 {
        (target.largest().min(f32::MAX.into()) as f32).to_bits()
    }
}

/// Fills `lights`, which start as zeros, with the light in each cell of each face of `sky`.
pub(crate) fn sum_up(tree: &Quadtree, sky: Sky<'_>, lights: &mut [Group], threads: usize) {
    let bytes = size_of::<f32>() * tree.side * tree.side;
    parallel::map(threads, lights.chunks_mut(tree.groups.len()).enumerate(), |(face, groups)| {
        let planes = sky.planes.map(|plane| &plane[face * bytes..][..bytes]);
        InstructionSet::best().run(
            #[inline(always)]
            || tree::build(tree, planes, sky.for_infinity, groups),
        );
    });
}

/// Some of the texels of a cube's blurred levels, which are counted level after level and face after
/// face.
#[derive(Default)]
pub(crate) struct TexelBatch {
    pub texels: Range<usize>,
    /// The bands of the part. Each has a level, and rows that are counted through that level's six
    /// faces.
    bands: Vec<(Level, Range<usize>)>,
}

impl TexelBatch {
    /// Splits all the texels of `levels`.
    pub fn all(levels: &[Level]) -> Vec<Self> {
        let (mut parts, mut part) = (Vec::new(), Self::default());
        for &level in levels {
            let side = level.side as usize;
            for first in (0..6 * side).step_by(BAND_ROWS) {
                if part.texels.len() >= PART_TEXELS {
                    let next = Self { texels: part.texels.end..part.texels.end, bands: Vec::new() };
                    parts.push(std::mem::replace(&mut part, next));
                }
                let rows = first..(first + BAND_ROWS).min(6 * side);
                part.texels.end += rows.len() * side;
                part.bands.push((level, rows));
            }
        }
        parts.push(part);
        parts
    }
}

/// The texels of `part`, with the vectors of `set`. Without a set this is the plain twin, which takes
/// one texel at a time as the shader does.
pub(crate) fn gather(
    set: Option<InstructionSet>,
    (tree, lights): (&Quadtree, &[Group]),
    part: &TexelBatch,
    threads: usize,
) -> Vec<Texel> {
    let mut texels = vec![[0; 3]; part.texels.len()];
    let mut rest = &mut texels[..];
    let bands = part.bands.iter().filter_map(|(level, rows)| {
        let texels = rest.split_off_mut(..rows.len() * level.side as usize)?;
        Some(Band { gather: Gather { tree, lights, level: *level }, first_row: rows.start, texels })
    });
    parallel::map(threads, bands, |band| match set {
        Some(set) => set.run_wide_task(band),
        None => band.run_plainly(),
    });
    texels
}

struct Band<'a> {
    gather: Gather<'a>,
    first_row: usize,
    texels: &'a mut [Texel],
}

/// The centre of the texel in column `x` of a `row`, which is counted through the six faces.
fn texel_centre(Level { side, half_texel, .. }: Level, x: usize, row: usize) -> [i32; 3] {
    let (face, y) = (row / side as usize, row as i32 % side);
    from_face(face, [2 * x as i32 + 1 - side, 2 * y + 1 - side, side].map(|at| at * half_texel))
}

impl SimdTask for Band<'_> {
    #[inline(always)]
    fn run<S: SimdI32>(self) {
        let Self { gather, first_row, texels } = self;
        let (side, lanes) = (gather.level.side as usize, S::Array::default().as_ref().len());
        let (count, rows) = (texels.len(), texels.len() / side);
        for first in (0..count).step_by(lanes) {
            // The lanes go down the columns. Any that are left over repeat the last texel.
            let place = |lane: usize| {
                let index = (first + lane).min(count - 1);
                (index / rows, index % rows)
            };
            let mut points = [S::Array::default(); 3];
            for lane in 0..lanes {
                let (x, y) = place(lane);
                let centre = texel_centre(gather.level, x, first_row + y);
                points.iter_mut().zip(centre).for_each(|(axis, at)| axis.as_mut()[lane] = at);
            }
            let [x, y, z] = points;
            let point = Rgb { r: Int(S::load(x)), g: Int(S::load(y)), b: Int(S::load(z)) };
            let Rgb { r, g, b } = gather.texel(point);
            let channels = [r.0.store(), g.0.store(), b.0.store()];
            for lane in 0..lanes {
                let (x, y) = place(lane);
                texels[y * side + x] = channels.map(|channel| channel.as_ref()[lane] as u32);
            }
        }
    }
}
