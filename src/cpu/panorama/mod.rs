//! Makes each texel of a cube the mean of a panorama over the solid angle that it covers.
//!
//! Cube and panorama are both symmetric in x, y and z. So the weights are found for one octant, and
//! serve eight at once. The panorama is read in bands from the poles to the equator, and a texel's
//! sums stay open until a band has passed it. A panorama that is coarser than its cube is
//! interpolated first.
//!
//! The arithmetic is IEEE 754's basic operations in a fixed order, and `libm`'s functions, which
//! are built from those. So the means have the same bits on every platform and thread count.

mod footprint;
mod interpolate;
mod line;

use std::ops::Range;

use super::simd::InstructionSet;
use crate::parallel;
use crate::spec::filter::{ReadSlab, Slab, Substitutes};
use crate::spec::{Format, Result, zeroed};
use footprint::Graticule;
pub(crate) use interpolate::Interpolation;
use line::{FaceGeometry, lines};

/// The rows of each hemisphere that are read at a time.
pub(crate) const BAND_ROWS: usize = 32;

/// A value for each octant. Bits 0, 1 and 2 of its index say whether x, y and z are negative.
type Octants<T = f64> = [T; 8];

/// A panorama, whose top is +Y and whose centre is +Z, with +X to the right of that; and its cube.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Projector {
    pub width: usize,
    pub height: usize,
    /// The side of a face.
    pub side: usize,
    /// f32 or f64, for the panorama and the faces alike.
    pub format: Format,
    pub substitutes: Substitutes,
}

impl Projector {
    /// Whether a picture is 2:1 to within a pixel. A tiny one must be nearer, or 3:2 would pass.
    pub fn is_panorama(width: usize, height: usize) -> bool {
        width.abs_diff(2 * height) <= (width / 4).min(2)
    }

    /// The default side: the power of two at or below a quarter of the panorama's width.
    pub fn default_side(width: usize) -> usize {
        1 << (width / 4).max(1).ilog2()
    }

    /// Fills a plane for each channel with the faces of some `axes`. Axes 0 to 2 are x, y and z,
    /// and each has its positive face and then its negative one. `input` is the panorama.
    pub async fn project(
        &self,
        axes: Range<usize>,
        input: &mut dyn ReadSlab,
        faces: &mut [Vec<u8>],
        threads: usize,
    ) -> Result<()> {
        let [across, down] = self.enlargement();
        let interpolation = (across * down > 1).then(|| Interpolation::of_panorama(self));
        let mut enlarged;
        let input: &mut dyn ReadSlab = match &interpolation {
            Some(interpolation) => {
                enlarged = interpolation.of(input, threads);
                &mut enlarged
            }
            None => input,
        };
        let projector = Self { width: self.width * across, height: self.height * down, ..*self };
        match self.format == Format::F32 {
            true => projector.project_as::<[u8; 4]>(axes, input, faces, threads).await,
            false => projector.project_as::<[u8; 8]>(axes, input, faces, threads).await,
        }
    }

    async fn project_as<T: Float>(
        &self,
        axes: Range<usize>,
        input: &mut dyn ReadSlab,
        faces: &mut [Vec<u8>],
        threads: usize,
    ) -> Result<()> {
        let set = InstructionSet::best();
        let geometry = set.run_floats(|| {
            FaceGeometry::new(Graticule::new(self.half_width(), self.height), self.side)
        });
        // With an odd pitch, the rows of a column do not compete for one set of the cache.
        let (channels, pitch) = (faces.len(), self.half_width().div_ceil(2) | 1);
        let pixels = zeroed(BAND_ROWS.min(self.height.div_ceil(2)) * pitch * channels)?;
        let mut band = FoldedRows::<T> { rows: 0..0, pitch, channels, pixels };
        let (mut north, mut south) = (Vec::new(), Vec::new());
        let mut lines = lines::<T>(faces, axes.clone(), self.side);

        // The faces at the sides reach no higher than 45°, which is a quarter of the way down.
        let top = if axes.contains(&1) { 0 } else { (self.height / 4).saturating_sub(1) };
        for first in (top / BAND_ROWS * BAND_ROWS..self.height.div_ceil(2)).step_by(BAND_ROWS) {
            let end = self.height.div_ceil(2).min(first + BAND_ROWS);
            input.read(&Slab { slices: 0..1, rows: first..end }, &mut north).await?;
            input
                .read(
                    &Slab { slices: 0..1, rows: self.height - end..self.height - first },
                    &mut south,
                )
                .await?;
            band.rows = first..end;
            self.fold(&north, &south, &mut band, threads);
            let reached =
                lines.iter_mut().filter(|line| line.next_drop < geometry.graticule.drops[end]);
            parallel::map(threads, reached, |line| {
                set.run_floats(
                    #[inline(always)]
                    || line.add(&band, &geometry),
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
        let rows = band.pixels.chunks_mut(band.pitch * channels).take(count).enumerate();
        parallel::map(threads, rows, |(y, folded)| {
            let (mut up, mut down) = (vec![T::zeroed(); 2 * half], vec![T::zeroed(); 2 * half]);
            InstructionSet::best().run_floats(
                #[inline(always)]
                || {
                    for channel in 0..channels {
                        self.load_row(&north[channel], y, &mut up);
                        self.load_row(&south[channel], count - 1 - y, &mut down);
                        for (x, pixel) in
                            folded.chunks_exact_mut(channels).take(half.div_ceil(2)).enumerate()
                        {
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
    /// The pixels from the start of one row to the start of the next.
    pitch: usize,
    channels: usize,
    pixels: Vec<Octants<T>>,
}
