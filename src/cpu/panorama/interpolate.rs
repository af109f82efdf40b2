//! Linear interpolation between the centres of pixels, for a panorama that is coarser than its cube,
//! and for the faces of an OpenEXR cube.

use std::f64::consts::PI;

use super::{Float, Projector};
use crate::cpu::simd::InstructionSet;
use crate::parallel;
use crate::spec::filter::{Planes, ReadSlab, Slab, Substitutes};
use crate::spec::future::BoxFuture;
use crate::spec::{Format, resize};

impl Projector {
    /// The parts that a pixel is cut into, across and down: 1 unless the cube is finer that way, and
    /// otherwise an even number. A panorama that is 2:1 to within a pixel counts as exactly that.
    pub fn enlargement(&self) -> [usize; 2] {
        [self.width, 2 * self.height].map(|in_a_turn| match 4 * self.side > in_a_turn + 2 {
            // The smallest texels, at a face's corners, are about a sixth of a turn over the side.
            true => (6 * self.side).div_ceil(in_a_turn).next_multiple_of(2),
            false => 1,
        })
    }
}

/// The two pixels that a result lies between, and the share of the second in it.
type Blend = ([usize; 2], f64);

/// Where each column and each row of a result lies in its source.
pub(crate) struct Interpolation {
    /// The source's width.
    width: usize,
    columns: Vec<Blend>,
    rows: Vec<Blend>,
    format: Format,
    substitutes: Substitutes,
}

impl Interpolation {
    /// Cuts each pixel of a panorama into the parts of [`Projector::enlargement`], so that it does not
    /// show as a block. Columns wrap around. Beyond the first and last centres, rows stay level.
    pub(super) fn of_panorama(projector: &Projector) -> Self {
        let Projector { width, height, format, substitutes, .. } = *projector;
        let [across, down] = projector.enlargement();
        let (columns, rows) =
            InstructionSet::best().run_floats(|| (columns(width, across), rows(height, down)));
        Self { width, columns, rows, format, substitutes }
    }

    /// The interpolation for square faces whose outer pixels are centred on their edges.
    pub fn to_texel_centres(side: usize, format: Format, substitutes: Substitutes) -> Self {
        let blend = |texel: usize| {
            // A texel's centre lies `place / apart` pixels from the first pixel's.
            let (place, apart) = ((2 * texel + 1) * (side - 1), 2 * side);
            let (before, share) = (place / apart, (place % apart) as f64 / apart as f64);
            ([before, place.div_ceil(apart)], share)
        };
        let blends: Vec<Blend> = (0..side).map(blend).collect();
        Self { width: side, columns: blends.clone(), rows: blends, format, substitutes }
    }

    /// The result's rows, made from those of `source` as they are read.
    pub fn of<'a>(&'a self, source: &'a mut dyn ReadSlab, threads: usize) -> impl ReadSlab {
        Interpolated { interpolation: self, source, threads, pixels: Planes::new() }
    }
}

struct Interpolated<'a> {
    interpolation: &'a Interpolation,
    source: &'a mut dyn ReadSlab,
    threads: usize,
    pixels: Planes,
}

impl Interpolated<'_> {
    /// Fills `planes` with the rows `slab`, from the `pixels` that start at the row `top`.
    fn interpolate<T: Float>(&self, top: usize, slab: &Slab, planes: &mut Planes) {
        let Interpolation { width, ref columns, ref rows, substitutes, .. } = *self.interpolation;
        let blends = &rows[slab.rows.clone()];
        let rows = planes.iter_mut().zip(&self.pixels).flat_map(|(plane, pixels)| {
            let pixels: &[T] = bytemuck::cast_slice(pixels);
            let rows = bytemuck::cast_slice_mut::<u8, T>(plane).chunks_mut(columns.len());
            rows.zip(blends).map(move |(row, blend)| (pixels, row, blend))
        });
        parallel::map(self.threads, rows, |(pixels, row, &([upper, lower], share))| {
            InstructionSet::best().run_floats(|| {
                let at =
                    |x: usize, y: usize| substitutes.apply(pixels[(y - top) * width + x].widen());
                let line: Vec<f64> =
                    (0..width).map(|x| mix(at(x, upper), at(x, lower), share)).collect();
                for (part, &([left, right], share)) in row.iter_mut().zip(columns) {
                    *part = T::narrow(mix(line[left], line[right], share));
                }
            });
        });
    }
}

impl ReadSlab for Interpolated<'_> {
    fn read<'a>(&'a mut self, slab: &'a Slab, planes: &'a mut Planes) -> BoxFuture<'a> {
        Box::pin(async move {
            let Interpolation { ref columns, ref rows, format, .. } = *self.interpolation;
            let (top, bottom) = (rows[slab.rows.start].0[0], rows[slab.rows.end - 1].0[1]);
            let covered = Slab { slices: slab.slices.clone(), rows: top..bottom + 1 };
            self.source.read(&covered, &mut self.pixels).await?;
            planes.resize(self.pixels.len(), Vec::new());
            let bytes = slab.rows.len() * columns.len() * format.size();
            planes.iter_mut().try_for_each(|plane| resize(plane, bytes))?;
            match format == Format::F32 {
                true => self.interpolate::<[u8; 4]>(top, slab, planes),
                false => self.interpolate::<[u8; 8]>(top, slab, planes),
            }
            Ok(())
        })
    }
}

/// Equal values stay as they are, to the bit.
#[inline(always)]
fn mix(first: f64, second: f64, share: f64) -> f64 {
    if first == second { first } else { first * (1.0 - share) + second * share }
}

fn columns(width: usize, parts: usize) -> Vec<Blend> {
    let blend = |index: usize| {
        // Counted from the centre of the last column, which lies before the first.
        let index = index + parts / 2;
        let share = ((index % parts) as f64 + 0.5) / parts as f64;
        let right = index / parts % width;
        ([if parts == 1 { right } else { (right + width - 1) % width }, right], share)
    };
    (0..width * parts).map(blend).collect()
}

/// Of two rows, the one nearer to the equator is larger. So that each gives the other as much light
/// as it takes, their blend on the line between them leans to the larger one.
fn rows(height: usize, parts: usize) -> Vec<Blend> {
    let half = parts / 2;
    if half == 0 {
        return (0..height).map(|y| ([y; 2], 0.5)).collect();
    }
    let area = |index: usize| libm::sin((index as f64 + 0.5) * PI / (height * parts) as f64);
    // From 0 at a row's centre to 1 at its edge.
    let reach = |part: usize| (part as f64 + 0.5) / half as f64;
    let mut rows = vec![([0; 2], 0.5); half];
    for lower in 1..height {
        let (pair, start) = ([lower - 1, lower], rows.len());
        let above: f64 = (0..half).map(|part| reach(part) * area(start + part)).sum();
        let below: f64 = (0..half).map(|part| reach(part) * area(start + parts - 1 - part)).sum();
        let at_edge = below / (above + below);
        rows.extend((0..half).map(|part| (pair, reach(part) * at_edge)));
        rows.extend((0..half).rev().map(|part| (pair, 1.0 - reach(part) * (1.0 - at_edge))));
    }
    rows.resize(height * parts, ([height - 1; 2], 0.5));
    rows
}
