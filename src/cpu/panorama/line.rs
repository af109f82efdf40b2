//! The rows of texels in the octant: how they gather the panorama's pixels, and where their means go.

use std::ops::Range;

use super::footprint::{Corner, Footprint, Graticule};
use super::{Float, FoldedRows, Octants};

/// The face +Y.
const TOP: usize = 2;

/// Where the point (s, t) of a face looks, with s to the right and t down.
#[inline(always)]
fn direction(face: usize, s: f64, t: f64) -> [f64; 3] {
    [[1.0, -t, -s], [-1.0, -t, s], [s, 1.0, t], [s, -1.0, -t], [s, -t, 1.0], [-s, -t, -1.0]][face]
}

fn octant(face: usize, s: f64, t: f64) -> usize {
    let [x, y, z] = direction(face, s, t).map(|along| usize::from(along < 0.0));
    x | y << 1 | z << 2
}

/// Where the corners of the octant's texels lie.
pub(super) struct FaceGeometry {
    pub graticule: Graticule,
    side: usize,
    /// The coordinate of each edge between texels, from the middle of a face outwards.
    edges: Vec<f64>,
    /// For the faces +X and +Z, the longitude of each edge between columns, which is a meridian.
    longitudes: [Vec<f64>; 2],
}

impl FaceGeometry {
    pub fn new(graticule: Graticule, side: usize) -> Self {
        let edge = |index: usize| (2 * index).saturating_sub(side % 2) as f64 / side as f64;
        let edges: Vec<f64> = (0..=side.div_ceil(2)).map(edge).collect();
        let longitudes = [0, 4].map(|face| {
            edges
                .iter()
                .map(|&s| graticule.longitude(direction(face, s, 0.0).map(f64::abs)))
                .collect()
        });
        Self { graticule, side, edges, longitudes }
    }

    /// The corner between these edges of the face +X, +Y or +Z.
    #[inline(always)]
    fn corner(&self, face: usize, column: usize, row: usize) -> Corner {
        let (s, t) = (self.edges[column], self.edges[row]);
        let (direction, longitude) = match face {
            0 => ([1.0, t, s], self.longitudes[0][column]),
            TOP => ([s, 1.0, t], self.graticule.longitude([s, 1.0, t])),
            _ => ([s, t, 1.0], self.longitudes[1][column]),
        };
        self.graticule.corner(direction, longitude)
    }
}

/// One channel of a row of a face.
struct FaceRow<'a, T> {
    channel: usize,
    /// The octants of its left and its right half.
    octants: [usize; 2],
    texels: &'a mut [T],
}

/// A row of texels in the octant, from the middle of a face outwards, and so ever further from the
/// pole. Where the side is odd, the octant has half of the middle row and column.
pub(super) struct Line<'a, T> {
    face: usize,
    row: usize,
    /// The rows of the cube that mirror this line.
    targets: Vec<FaceRow<'a, T>>,
    /// How many texels are finished.
    pub done: usize,
    /// The drop at which the first unfinished texel starts; zero until that is known.
    pub next_drop: f64,
    /// The texels that a band has reached and not passed: the sums of each channel, and last the
    /// sum of the weights.
    open: Vec<Octants>,
}

/// The lines of the faces of `axes`, each with the rows of `faces` that it fills.
pub(super) fn lines<T: Float>(
    faces: &mut [Vec<u8>],
    axes: Range<usize>,
    side: usize,
) -> Vec<Line<'_, T>> {
    let half = side.div_ceil(2);
    let line = |index: usize| {
        let (face, row) = (index / half * 2, index % half);
        Line { face, row, targets: Vec::new(), done: 0, next_drop: 0.0, open: Vec::new() }
    };
    let mut lines: Vec<_> = (axes.start * half..axes.end * half).map(line).collect();
    for (channel, plane) in faces.iter_mut().enumerate() {
        for (index, texels) in bytemuck::cast_slice_mut(plane).chunks_exact_mut(side).enumerate() {
            let (face, y) = (index / side, index % side);
            let (row, t) = if y < side / 2 { (half - 1 - y, -1.0) } else { (y - side / 2, 1.0) };
            let octants = [-1.0, 1.0].map(|s| octant(2 * axes.start + face, s, t));
            lines[face / 2 * half + row].targets.push(FaceRow { channel, octants, texels });
        }
    }
    lines
}

impl<T: Float> Line<'_, T> {
    /// Adds the pixels of `band` to the texels that cover them, and stores the texels that end in it.
    #[inline(always)]
    pub fn add(&mut self, band: &FoldedRows<T>, geometry: &FaceGeometry) {
        let (FaceGeometry { graticule, side, .. }, face) = (geometry, self.face);
        // On the top face, the upper edge is the inner one.
        let [upper, lower] =
            if face == TOP { [self.row, self.row + 1] } else { [self.row + 1, self.row] };
        let (channels, bottom) = (band.channels, graticule.drops[band.rows.end]);
        let opened = std::mem::take(&mut self.open);
        let mut opened = opened.chunks_exact(channels + 1);
        let (mut sums, mut footprint) = (vec![[0.0; 8]; channels + 1], Footprint::default());
        let mut means = Vec::with_capacity((side.div_ceil(2) - self.done) * channels);

        let mut inner =
            [geometry.corner(face, self.done, upper), geometry.corner(face, self.done, lower)];
        let mut first_row = band.rows.start;
        self.next_drop = inner[0].drop;
        for column in self.done..side.div_ceil(2) {
            if inner[0].drop >= bottom {
                break;
            }
            while graticule.drops[first_row + 1] <= inner[0].drop {
                first_row += 1;
            }
            let outer = [
                geometry.corner(face, column + 1, upper),
                geometry.corner(face, column + 1, lower),
            ];
            let corners = [&inner[0], &outer[0], &outer[1], &inner[1]];
            graticule.cover(corners, first_row..band.rows.end, &mut footprint);
            band.add_pixels(&footprint, opened.next(), &mut sums);
            if outer[1].drop <= bottom {
                self.finish_texel(column, *side, &mut sums, &mut means);
                self.next_drop = outer[0].drop;
            } else {
                self.open.extend_from_slice(&sums);
            }
            inner = outer;
        }
        self.store(&means, channels, *side);
    }

    /// Appends the mean of each channel to `means`.
    #[inline(always)]
    fn finish_texel(
        &self,
        column: usize,
        side: usize,
        sums: &mut [Octants],
        means: &mut Vec<Octants<T>>,
    ) {
        let (sums, weight) = sums.split_at_mut(sums.len() - 1);
        // A texel in the middle of an odd side has a half in each of two octants.
        for (is_middle, s, t) in [(column == 0, -1.0, 1.0), (self.row == 0, 1.0, -1.0)] {
            if is_middle && side % 2 == 1 {
                let mirror = octant(self.face, 1.0, 1.0) ^ octant(self.face, s, t);
                for sum in &mut *sums {
                    *sum = std::array::from_fn(|octant| (sum[octant] + sum[octant ^ mirror]) / 2.0);
                }
            }
        }
        for sum in sums {
            let mut mean = [T::zeroed(); 8];
            (0..8).for_each(|octant| mean[octant] = T::narrow(sum[octant] / weight[0][0]));
            means.push(mean);
        }
    }

    /// Writes the next texels of the line to the rows that mirror it.
    #[inline(always)]
    fn store(&mut self, means: &[Octants<T>], channels: usize, side: usize) {
        for FaceRow { channel, octants: [left, right], texels } in &mut self.targets {
            let leftward = texels[..side.div_ceil(2) - self.done].iter_mut().rev();
            for (texel, mean) in leftward.zip(means.chunks_exact(channels)) {
                *texel = mean[*channel][*left];
            }
            let rightward = texels[side / 2 + self.done..].iter_mut();
            for (texel, mean) in rightward.zip(means.chunks_exact(channels)) {
                *texel = mean[*channel][*right];
            }
        }
        self.done += means.len() / channels;
    }
}

impl<T: Float> FoldedRows<T> {
    /// Sets `sums` to a texel's `earlier` ones, if it has any, plus the pixels of its `footprint`.
    #[inline(always)]
    fn add_pixels(&self, footprint: &Footprint, earlier: Option<&[Octants]>, sums: &mut [Octants]) {
        let mut weight = 0.0;
        // Three channels fit the registers, and most pictures have three.
        let (triples, rest) = sums[..self.channels].as_chunks_mut::<3>();
        for (first, sums) in (0..).step_by(3).zip(&mut *triples) {
            (*sums, weight) = self.sums(footprint, first);
        }
        for (channel, sum) in (3 * triples.len()..).zip(rest) {
            ([*sum], weight) = self.sums(footprint, channel);
        }
        sums[self.channels][0] = weight;
        for (sum, earlier) in sums.iter_mut().zip(earlier.unwrap_or_default()) {
            (0..8).for_each(|octant| sum[octant] += earlier[octant]);
        }
    }

    /// The weighted sums of `COUNT` channels from `first` on, and the sum of the weights.
    #[inline(always)]
    fn sums<const COUNT: usize>(
        &self,
        footprint: &Footprint,
        first: usize,
    ) -> ([Octants; COUNT], f64) {
        let (mut sums, mut weights) = ([[0.0; 8]; COUNT], 0.0);
        for &(y, x, weight) in &footprint.pixels {
            let pixel = ((y - self.rows.start) * self.pitch + x) * self.channels + first;
            for (sum, values) in sums.iter_mut().zip(&self.pixels[pixel..pixel + COUNT]) {
                (0..8).for_each(|octant| sum[octant] += weight * values[octant].widen());
            }
            weights += weight;
        }
        (sums, weights)
    }
}
