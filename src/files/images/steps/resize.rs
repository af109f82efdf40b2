//! Gives an image another size. A texel is the mean of what it covers, weighted by area, and on a
//! cube by solid angle.

use std::ops::Range;

use super::light::{self, Held, Rows};
use crate::files::images::model::{Image, ImageFile};
use crate::files::work::Work;
use crate::parallel;
use crate::spec::Result;

/// The values of the larger image that are averaged at a time.
const BAND_VALUES: usize = 1 << 18;

/// One axis, cut wherever a texel of either image ends.
struct Axis {
    /// The ends of the pieces, from 0 to 1.
    edges: Vec<f64>,
    /// For each piece, the texel of the source that it lies in, and its share of the target's.
    sources: Vec<u32>,
    shares: Vec<f64>,
    /// The pieces of each texel of the target.
    targets: Vec<Range<usize>>,
}

impl Axis {
    fn new(from: u32, to: u32) -> Self {
        // In units of which a texel of the source has `to`, and one of the target `from`.
        let (from, to) = (u64::from(from), u64::from(to));
        let (mut edges, mut sources, mut shares) = (vec![0.0], Vec::new(), Vec::new());
        let mut targets = Vec::new();
        for target in 0..to {
            let (first, mut at, last) = (sources.len(), target * from, (target + 1) * from);
            while at < last {
                let end = last.min((at / to + 1) * to);
                sources.push((at / to) as u32);
                shares.push((end - at) as f64 / from as f64);
                edges.push(end as f64 / (from * to) as f64);
                at = end;
            }
            targets.push(first..sources.len());
        }
        Self { edges, sources, shares, targets }
    }
}

/// The solid angles of the pieces of a cube's face, row by row down to its middle.
fn solid_angles(axis: &Axis) -> Vec<f32> {
    // That of the rectangle between the face's centre and (s, t).
    let from_centre = |t: f64| {
        let corner = |s: f64| libm::atan(s * t / (1.0 + s * s + t * t).sqrt());
        axis.edges.iter().map(|edge| corner(2.0 * edge - 1.0)).collect::<Vec<f64>>()
    };
    let (mut angles, mut above) = (Vec::new(), from_centre(-1.0));
    for edge in &axis.edges[1..=axis.sources.len().div_ceil(2)] {
        let below = from_centre(2.0 * edge - 1.0);
        let angle = |(top, bottom): (&[f64], &[f64])| (bottom[1] - bottom[0]) - (top[1] - top[0]);
        angles.extend(above.windows(2).zip(below.windows(2)).map(|ends| angle(ends) as f32));
        above = below;
    }
    angles
}

/// How the pieces of one 2D image weigh.
struct Grid {
    source_width: usize,
    across: Axis,
    down: Axis,
    solid_angles: Option<Vec<f32>>,
}

impl Grid {
    /// Adds `share` of the source's slice to row `y`: to the sums of each channel in turn, and
    /// last to the sums of the weights.
    fn add(&self, source: &Rows, share: f64, y: usize, sums: &mut [f64]) {
        let Self { across, down, .. } = self;
        let (pieces, width) = (across.sources.len(), across.targets.len());
        let (mut weights, mut light) = (vec![0.0; pieces], vec![0.0; self.source_width]);
        let channels = sums.len() / width - 1;
        for piece in down.targets[y].clone() {
            if let Some(angles) = &self.solid_angles {
                let angles = &angles[piece.min(pieces - 1 - piece) * pieces..];
                weights.iter_mut().zip(angles).for_each(|(weight, &angle)| *weight = angle.into());
            } else {
                let share = share * down.shares[piece];
                weights.iter_mut().zip(&across.shares).for_each(|(weight, x)| *weight = share * x);
            }
            for (channel, sums) in sums.chunks_exact_mut(width).enumerate() {
                match channel < channels {
                    true => source.get(channel, down.sources[piece], &mut light),
                    false => light.fill(1.0),
                }
                self.add_weighted(&light, &weights, sums);
            }
        }
    }

    fn add_weighted(&self, light: &[f64], weights: &[f64], sums: &mut [f64]) {
        if light.len() == 2 * sums.len() {
            // The same as below for the usual halving, in a form that vectorises.
            let pairs = light.as_chunks().0.iter().zip(weights.as_chunks().0);
            for (sum, ([left, right], [first, second])) in sums.iter_mut().zip(pairs) {
                *sum = *sum + first * left + second * right;
            }
            return;
        }
        for (sum, pieces) in sums.iter_mut().zip(&self.across.targets) {
            for piece in pieces.clone() {
                *sum += weights[piece] * light[self.across.sources[piece] as usize];
            }
        }
    }
}

/// The pixels of `image`, which differs from the largest level of `input` in its extent.
pub(super) fn resize(work: &mut Work<'_>, input: &mut ImageFile, image: &Image) -> Result<Held> {
    let (from, to) = (input.images[0].levels[0], image.levels[0]);
    let (across, down) = (Axis::new(from.width, to.width), Axis::new(from.height, to.height));
    let solid_angles = (image.faces == 6).then(|| solid_angles(&across));
    let grid = Grid { source_width: from.width as usize, across, down, solid_angles };
    let deep = Axis::new(from.depth, to.depth);

    let (width, height) = (to.width as usize, to.height as usize);
    let (channels, format) = (image.channels.len(), image.channels[0].sample.format());
    let step = from.height.div_ceil(to.height) as usize;
    let band = (BAND_VALUES / (step * from.width.max(to.width) as usize * channels)).max(1);
    let mut source = Rows::new(work, &input.images[0], (band * step) as u32 + 1)?;
    let mut held = Held::new(image)?;
    let mut sums = Vec::new();

    let (total, mut told) = (input.images[0].level_bytes(0), 0);
    for slice in 0..image.slices(0) {
        let (item, z) = (slice / u64::from(to.depth), slice % u64::from(to.depth));
        for first in (0..height).step_by(band) {
            let rows = first..height.min(first + band);
            let pieces = grid.down.targets[first].start..grid.down.targets[rows.end - 1].end;
            let needed = grid.down.sources[pieces.start]..grid.down.sources[pieces.end - 1] + 1;
            sums.clear();
            sums.resize(rows.len() * (channels + 1) * width, 0.0);
            for piece in deep.targets[z as usize].clone() {
                let slice = item * u64::from(from.depth) + u64::from(deep.sources[piece]);
                source.load(input, slice, needed.clone())?;
                let rows = rows.clone().zip(sums.chunks_exact_mut((channels + 1) * width));
                let add = |(y, sums)| grid.add(&source, deep.shares[piece], y, sums);
                parallel::map(work.threads(), rows, add);
            }

            let (above, bytes) = (slice as usize * height, width * format.size());
            for (y, sums) in rows.clone().zip(sums.chunks_exact((channels + 1) * width)) {
                let weights = &sums[channels * width..];
                for (plane, sums) in held.planes.iter_mut().zip(sums.chunks_exact(width)) {
                    let means = sums.iter().zip(weights).map(|(sum, weight)| sum / weight);
                    light::store(means, format, &mut plane[(above + y) * bytes..][..bytes]);
                }
            }
            let all_rows = u128::from(image.slices(0)) * height as u128;
            let done = (u128::from(total) * (above + rows.end) as u128 / all_rows) as u64;
            work.advance(done - std::mem::replace(&mut told, done));
        }
    }
    Ok(held)
}
