//! Makes each texel of a cube the mean of a panorama over the solid angle that it covers.
//!
//! Cube and panorama are both symmetric in x, y and z. So the weights are found for one octant, and
//! serve eight at once. The panorama is read once, in bands from the poles to the equator, and a
//! texel's sums stay open until a band has passed it.

use std::ops::Range;

use super::footprint::Graticule;
use crate::files::images::model::{Image, ImageFile};
use crate::files::images::steps::light::{self, Held, Rows};
use crate::files::work::Work;
use crate::parallel;
use crate::spec::{Format, Result};

/// The rows of each hemisphere in a band.
const BAND: usize = 32;

/// A value for each octant. Bits 0, 1 and 2 of its index say whether x, y and z are negative.
type Octants = [f64; 8];

/// Where the point (s, t) of a face looks, with s to the right and t down.
fn direction(face: usize, s: f64, t: f64) -> [f64; 3] {
    [[1.0, -t, -s], [-1.0, -t, s], [s, 1.0, t], [s, -1.0, -t], [s, -t, 1.0], [-s, -t, -1.0]][face]
}

fn octant(face: usize, s: f64, t: f64) -> usize {
    let [x, y, z] = direction(face, s, t).map(|along| usize::from(along < 0.0));
    x | y << 1 | z << 2
}

/// Some rows of the panorama, folded into the octant: by row, column and channel.
struct Band {
    rows: Range<usize>,
    columns: usize,
    channels: usize,
    light: Vec<Octants>,
}

impl Band {
    /// The panorama's top is +Y, its centre +Z, and to the right of that lies +X.
    fn fold(&mut self, [north, south]: &[Rows; 2], height: usize, threads: usize) {
        let (channels, row) = (self.channels, self.columns * self.channels);
        self.light.resize(self.rows.len() * row, [0.0; 8]);
        parallel::map(threads, self.rows.clone().zip(self.light.chunks_mut(row)), |(y, folded)| {
            let (mut above, mut below) = (vec![0.0; 2 * height], vec![0.0; 2 * height]);
            for channel in 0..channels {
                north.get(channel, y as u32, &mut above);
                south.get(channel, (height - 1 - y) as u32, &mut below);
                for (x, pixel) in folded.chunks_exact_mut(channels).enumerate() {
                    let [a, b, c, d] = [height + x, height - 1 - x, 2 * height - 1 - x, x];
                    let (up, down) = (&above, &below);
                    pixel[channel] =
                        [up[a], up[b], down[a], down[b], up[c], up[d], down[c], down[d]];
                }
            }
        });
    }
}

/// One channel of a row of a face.
struct Target<'a> {
    channel: usize,
    /// The octants of its left and its right half.
    octants: [usize; 2],
    bytes: &'a mut [u8],
}

/// A row of texels in the octant, from the middle of a face outwards, and so ever further from the
/// pole. Where the side is odd, the octant has half of the middle row and column.
#[derive(Default)]
struct Line<'a> {
    face: usize,
    row: usize,
    targets: Vec<Target<'a>>,
    /// The texels that are done, and the sums of those that are open.
    done: usize,
    sums: Vec<Octants>,
    weights: Vec<f64>,
}

impl Line<'_> {
    fn add(&mut self, band: &Band, graticule: &Graticule, side: usize, format: Format) {
        let edge = |index: usize| (2 * index).saturating_sub(side % 2) as f64 / side as f64;
        // The upper corner first: on the top face that is the inner one.
        let rows = if self.face == 2 { [self.row, self.row + 1] } else { [self.row + 1, self.row] };
        let corners = |column: usize| {
            let corner = |row| direction(self.face, edge(column), edge(row)).map(f64::abs);
            rows.map(|row| graticule.corner(corner(row)))
        };
        let (channels, bottom) = (band.channels, graticule.drops[band.rows.end]);
        let (mut inner, mut finished, mut scratch) = (corners(self.done), 0, Vec::new());
        for (open, column) in (self.done..side.div_ceil(2)).enumerate() {
            if inner[0].drop >= bottom {
                break;
            }
            if open == self.weights.len() {
                self.weights.push(0.0);
                self.sums.resize((open + 1) * channels, [0.0; 8]);
            }
            let (sums, outer) = (&mut self.sums[open * channels..], corners(column + 1));
            let texel = [inner[0], outer[0], outer[1], inner[1]];
            graticule.cover(&texel, &band.rows, &mut scratch, |y, x, weight| {
                self.weights[open] += weight;
                let at = ((y - band.rows.start) * band.columns + x) * channels;
                for (sum, light) in sums.iter_mut().zip(&band.light[at..at + channels]) {
                    *sum = std::array::from_fn(|octant| sum[octant] + weight * light[octant]);
                }
            });
            finished += usize::from(outer[1].drop <= bottom);
            inner = outer;
        }
        if finished > 0 {
            self.finish(finished, channels, side, format);
        }
    }

    /// Stores the first `count` open texels.
    fn finish(&mut self, count: usize, channels: usize, side: usize, format: Format) {
        // Splitting gives back the memory, which draining would keep.
        let (open_sums, open_weights) =
            (self.sums.split_off(count * channels), self.weights.split_off(count));
        let mut sums = std::mem::replace(&mut self.sums, open_sums);
        let weights = std::mem::replace(&mut self.weights, open_weights);
        let join = |halves: &mut [Octants], s: f64, t: f64| {
            let mirror = octant(self.face, 1.0, 1.0) ^ octant(self.face, s, t);
            for sum in halves {
                *sum = std::array::from_fn(|octant| (sum[octant] + sum[octant ^ mirror]) / 2.0);
            }
        };
        if side % 2 == 1 && self.done == 0 {
            join(&mut sums[..channels], -1.0, 1.0);
        }
        if side % 2 == 1 && self.row == 0 {
            join(&mut sums, 1.0, -1.0);
        }

        let starts = [side.div_ceil(2) - self.done - count, side / 2 + self.done];
        let [left, right] = starts.map(|x| x * format.size()..(x + count) * format.size());
        for Target { channel, octants, bytes } in &mut self.targets {
            let means = |octant: usize| {
                let (texels, channel) = (sums.chunks_exact(channels).zip(&weights), *channel);
                texels.map(move |(sums, weight)| sums[channel][octant] / weight)
            };
            light::store(means(octants[0]).rev(), format, &mut bytes[left.clone()]);
            light::store(means(octants[1]), format, &mut bytes[right.clone()]);
        }
        self.done += count;
    }
}

/// The lines of the three faces in the octant, each with the rows that it fills.
fn lines(cube: &mut Held, side: usize, format: Format) -> Vec<Line<'_>> {
    let half = side.div_ceil(2);
    let line = |index: usize| Line { face: index / half * 2, row: index % half, ..Line::default() };
    let mut lines: Vec<Line<'_>> = (0..3 * half).map(line).collect();
    for (channel, plane) in cube.planes.iter_mut().enumerate() {
        for (index, bytes) in plane.chunks_exact_mut(side * format.size()).enumerate() {
            let (face, y) = (index / side, index % side);
            let (row, t) = if y < side / 2 { (half - 1 - y, -1.0) } else { (y - side / 2, 1.0) };
            let octants = [-1.0, 1.0].map(|s| octant(face, s, t));
            lines[face / 2 * half + row].targets.push(Target { channel, octants, bytes });
        }
    }
    lines
}

/// The faces of `image`, from the largest level of `input`.
pub(super) fn project(work: &mut Work<'_>, input: &mut ImageFile, image: &Image) -> Result<Held> {
    let source = &input.images[0];
    let (height, side) = (source.levels[0].height as usize, image.levels[0].width as usize);
    let (row_bytes, format) =
        (source.level_bytes(0) / height as u64, image.channels[0].sample.format());
    let mut hemispheres = [Rows::new(work, source, 2 * BAND as u32)?, Rows::new(work, source, 0)?];
    let (graticule, half) = (Graticule::new(height), height.div_ceil(2));
    let mut band =
        Band { rows: 0..0, columns: half, channels: image.channels.len(), light: Vec::new() };

    let mut cube = Held::new(image)?;
    let mut lines = lines(&mut cube, side, format);
    for first in (0..half).step_by(BAND) {
        let end = half.min(first + BAND);
        band.rows = first..end;
        hemispheres[0].load(input, 0, first as u32..end as u32)?;
        hemispheres[1].load(input, 0, (height - end) as u32..(height - first) as u32)?;
        band.fold(&hemispheres, height, work.threads());
        parallel::map(work.threads(), &mut lines, |line| line.add(&band, &graticule, side, format));
        lines.retain(|line| line.done < side.div_ceil(2));
        work.advance((height.min(2 * end) - 2 * first) as u64 * row_bytes);
    }
    Ok(cube)
}
