//! Makes each texel of a cube the mean of a panorama over the solid angle that it covers.
//!
//! Cube and panorama are both symmetric in x, y and z. So the weights are found for one octant, and
//! serve eight at once. The panorama is read in bands from the poles to the equator, and a texel's
//! sums stay open until a band has passed it.
//!
//! The arithmetic is IEEE 754's basic operations in a fixed order, and `libm`'s functions, which
//! are built from those. So the means have the same bits on every platform and thread count.

mod footprint;

use std::ops::Range;

use super::simd::InstructionSet;
use crate::parallel;
use crate::spec::filter::{Slab, Substitutes};
use crate::spec::{Format, Result};
use footprint::Graticule;

/// The rows of each hemisphere that are read at a time.
pub(crate) const BAND_ROWS: usize = 32;

/// A value for each octant. Bits 0, 1 and 2 of its index say whether x, y and z are negative.
type Octants<T = f64> = [T; 8];

/// A panorama, whose top is +Y and whose centre is +Z, with +X to the right of that; and its cube.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Projection {
    pub width: usize,
    pub height: usize,
    /// The side of a face.
    pub side: usize,
    /// f32 or f64, for the panorama and the faces alike.
    pub format: Format,
    pub substitutes: Substitutes,
}

impl Projection {
    /// The default side: the power of two at or below a quarter of the panorama's width.
    pub fn default_side(width: usize) -> usize {
        1 << (width / 4).max(1).ilog2()
    }

    /// Fills a plane for each channel with the faces of some `axes`. Axes 0 to 2 are x, y and z,
    /// and each has its positive face and then its negative one. `read` gives rows of the panorama,
    /// as a plane for each channel.
    pub fn project(
        &self,
        axes: Range<usize>,
        read: impl FnMut(&Slab, &mut Vec<Vec<u8>>) -> Result<()>,
        faces: &mut [Vec<u8>],
        threads: usize,
    ) -> Result<()> {
        match self.format == Format::F32 {
            true => self.project_as::<[u8; 4]>(axes, read, faces, threads),
            false => self.project_as::<[u8; 8]>(axes, read, faces, threads),
        }
    }

    fn project_as<T: Float>(
        &self,
        axes: Range<usize>,
        mut read: impl FnMut(&Slab, &mut Vec<Vec<u8>>) -> Result<()>,
        faces: &mut [Vec<u8>],
        threads: usize,
    ) -> Result<()> {
        let set = InstructionSet::best();
        let graticule = set.run_floats(|| Graticule::new(self.half_width(), self.height));
        let (channels, columns) = (faces.len(), self.half_width().div_ceil(2));
        let mut band = FoldedRows::<T> { rows: 0..0, columns, channels, pixels: Vec::new() };
        let (mut north, mut south) = (Vec::new(), Vec::new());
        let mut lines = lines::<T>(faces, axes.clone(), self.side);

        // The faces at the sides reach no higher than 45°, which is a quarter of the way down.
        let top = if axes.contains(&1) { 0 } else { (self.height / 4).saturating_sub(1) };
        for first in (top / BAND_ROWS * BAND_ROWS..self.height.div_ceil(2)).step_by(BAND_ROWS) {
            let end = self.height.div_ceil(2).min(first + BAND_ROWS);
            read(&Slab { slices: 0..1, rows: first..end }, &mut north)?;
            read(&Slab { slices: 0..1, rows: self.height - end..self.height - first }, &mut south)?;
            band.rows = first..end;
            self.fold(&north, &south, &mut band, threads);
            let reached = lines.iter_mut().filter(|line| line.next_drop < graticule.drops[end]);
            parallel::map(threads, reached, |line| {
                set.run_floats(
                    #[inline(always)]
                    || line.add(&band, &graticule, self.side),
                );
            });
            lines.retain(|line| line.done < self.side.div_ceil(2));
            if lines.is_empty() {
                break;
            }
        }
        Ok(())
    }

    /// The columns in half a turn. A panorama of an odd width is not symmetric in z, so each of its
    /// pixels counts as two columns.
    fn half_width(&self) -> usize {
        if self.width.is_multiple_of(2) { self.width / 2 } else { self.width }
    }

    /// Fills `band` from its rows in the north, and from their mirror images in the south.
    fn fold<T: Float>(
        &self,
        north: &[Vec<u8>],
        south: &[Vec<u8>],
        band: &mut FoldedRows<T>,
        threads: usize,
    ) {
        let (count, channels, half) = (band.rows.len(), band.channels, self.half_width());
        band.pixels.resize(count * band.columns * channels, [T::zeroed(); 8]);
        let rows = band.pixels.chunks_mut(band.columns * channels).enumerate();
        parallel::map(threads, rows, |(y, folded)| {
            let (mut up, mut down) = (vec![T::zeroed(); 2 * half], vec![T::zeroed(); 2 * half]);
            InstructionSet::best().run_floats(
                #[inline(always)]
                || {
                    for channel in 0..channels {
                        self.load_row(&north[channel], y, &mut up);
                        self.load_row(&south[channel], count - 1 - y, &mut down);
                        for (x, pixel) in folded.chunks_exact_mut(channels).enumerate() {
                            let [a, b, c, d] = [half + x, half - 1 - x, 2 * half - 1 - x, x];
                            pixel[channel] =
                                [up[a], up[b], down[a], down[b], up[c], up[d], down[c], down[d]];
                        }
                    }
                },
            );
        });
    }

    #[inline(always)]
    fn load_row<T: Float>(&self, plane: &[u8], y: usize, columns: &mut [T]) {
        let pixels = &bytemuck::cast_slice::<u8, T>(plane)[y * self.width..][..self.width];
        if columns.len() == pixels.len() {
            columns.copy_from_slice(pixels);
        } else {
            columns.chunks_exact_mut(2).zip(pixels).for_each(|(pair, &pixel)| pair.fill(pixel));
        }
        if !columns.iter().fold(true, |all, value| all & value.is_finite()) {
            for value in columns {
                *value = T::narrow(self.substitutes.apply(value.widen()));
            }
        }
    }
}

/// The little-endian bytes of an f32 or an f64.
trait Float: bytemuck::Pod + Send + Sync {
    fn is_finite(self) -> bool;
    fn widen(self) -> f64;
    /// Every NaN becomes the canonical one.
    fn narrow(value: f64) -> Self;
}

macro_rules! floats {
    ($($type:ident $nan:literal)+) => {$(
        impl Float for [u8; size_of::<$type>()] {
            #[inline(always)]
            fn is_finite(self) -> bool {
                $type::from_le_bytes(self).is_finite()
            }

            #[inline(always)]
            fn widen(self) -> f64 {
                $type::from_le_bytes(self) as f64
            }

            #[inline(always)]
            fn narrow(value: f64) -> Self {
                if value.is_nan() { $nan } else { (value as $type).to_bits() }.to_le_bytes()
            }
        }
    )+};
}
floats!(f32 0x7fc0_0000 f64 0x7ff8_0000_0000_0000);

/// Some rows of the panorama, folded into the octant: by row, column and channel.
struct FoldedRows<T> {
    rows: Range<usize>,
    columns: usize,
    channels: usize,
    pixels: Vec<Octants<T>>,
}

/// Where the point (s, t) of a face looks, with s to the right and t down.
#[inline(always)]
fn direction(face: usize, s: f64, t: f64) -> [f64; 3] {
    [[1.0, -t, -s], [-1.0, -t, s], [s, 1.0, t], [s, -1.0, -t], [s, -t, 1.0], [-s, -t, -1.0]][face]
}

fn octant(face: usize, s: f64, t: f64) -> usize {
    let [x, y, z] = direction(face, s, t).map(|along| usize::from(along < 0.0));
    x | y << 1 | z << 2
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
struct Line<'a, T> {
    face: usize,
    row: usize,
    /// The rows of the cube that mirror it.
    targets: Vec<FaceRow<'a, T>>,
    /// How many texels are finished.
    done: usize,
    /// The drop at which the first unfinished texel starts; zero until that is known.
    next_drop: f64,
    /// The texels that a band has reached and not passed: the sums of each channel, and last the
    /// sum of the weights.
    open: Vec<Octants>,
}

/// The lines of the faces of `axes`, each with the rows of `faces` that it fills.
fn lines<T: Float>(faces: &mut [Vec<u8>], axes: Range<usize>, side: usize) -> Vec<Line<'_, T>> {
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
    fn add(&mut self, band: &FoldedRows<T>, graticule: &Graticule, side: usize) {
        let edge = |index: usize| (2 * index).saturating_sub(side % 2) as f64 / side as f64;
        // The upper corner comes first: on the top face that is the inner one.
        let rows = if self.face == 2 { [self.row, self.row + 1] } else { [self.row + 1, self.row] };
        let (face, rows) = (self.face, rows.map(edge));
        let corners = |column: usize| {
            let s = edge(column);
            rows.map(|t| graticule.corner(direction(face, s, t).map(f64::abs)))
        };
        let (channels, bottom) = (band.channels, graticule.drops[band.rows.end]);
        let opened = std::mem::take(&mut self.open);
        let mut opened = opened.chunks_exact(channels + 1);
        let mut sums = vec![[0.0; 8]; channels + 1];
        let (mut means, mut scratch, mut taps) = (Vec::new(), Vec::new(), Vec::new());

        let mut inner = corners(self.done);
        self.next_drop = inner[0].drop;
        for column in self.done..side.div_ceil(2) {
            if inner[0].drop >= bottom {
                break;
            }
            let outer = corners(column + 1);
            let texel = [inner[0], outer[0], outer[1], inner[1]];
            taps.clear();
            graticule.cover(&texel, &band.rows, &mut scratch, |y, x, weight| {
                taps.push((((y - band.rows.start) * band.columns + x) * channels, weight));
            });
            let earlier = opened.next();
            for (channel, slot) in sums.iter_mut().enumerate() {
                let mut sum = earlier.map_or([0.0; 8], |sums| sums[channel]);
                for &(pixel, weight) in &taps {
                    if channel < channels {
                        let values = &band.pixels[pixel + channel];
                        (0..8).for_each(|octant| sum[octant] += weight * values[octant].widen());
                    } else {
                        sum[0] += weight;
                    }
                }
                *slot = sum;
            }
            if outer[1].drop <= bottom {
                self.finish_texel(column, side, &mut sums, &mut means);
                self.next_drop = outer[0].drop;
            } else {
                self.open.extend_from_slice(&sums);
            }
            inner = outer;
        }
        self.store(&means, channels, side);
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
