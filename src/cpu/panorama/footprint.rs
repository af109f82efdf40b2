//! The solid angle that a texel of a cube shares with each pixel of a panorama.
//!
//! All of it is about one octant, where x, y and z are positive. A direction is placed by its
//! longitude, from +Z towards +X, and its *drop*: 1 − y on the unit sphere. In that plane a pixel is
//! a rectangle, and area is solid angle. A texel's edges are cut into chords wherever they cross a
//! meridian, and neighbours share those, so every pixel is given out exactly once.

use std::f64::consts::{FRAC_PI_2, PI};
use std::ops::Range;

/// The fewest meridians in the octant, so that chords follow the edges under a small panorama too.
const MERIDIANS: usize = 128;

/// Less than this share of a pixel is rounding error, through which no NaN may spread.
const SLIVER: f64 = 1e-10;

/// A corner of a texel.
#[derive(Clone, Copy)]
pub(super) struct Corner {
    direction: [f64; 3],
    /// Counted in meridians.
    longitude: f64,
    pub drop: f64,
}

/// The lines between the pixels of a panorama.
pub(super) struct Graticule {
    /// The sine and the cosine of each meridian, and the column of pixels that follows it.
    meridians: Vec<(f64, f64, usize)>,
    per_radian: f64,
    /// The drop above each row of pixels, and below the last.
    pub drops: Vec<f64>,
}

impl Graticule {
    /// For a panorama with `height` rows, and `half_width` columns in half a turn. Where one of those
    /// is odd, the octant ends halfway through a row or a column.
    pub fn new(half_width: usize, height: usize) -> Self {
        let (columns, column_angle) = (half_width.div_ceil(2), PI / half_width as f64);
        let cuts = MERIDIANS.div_ceil(columns);
        let meridian = |index: usize| {
            let (sine, cosine) = libm::sincos(index as f64 * column_angle / cuts as f64);
            (sine, cosine, index / cuts)
        };
        let (rows, row_angle) = (height.div_ceil(2), PI / height as f64);
        let drop = |row: usize| match row as f64 * row_angle {
            _ if row == rows => 1.0,
            angle => 1.0 - libm::cos(angle.min(FRAC_PI_2)),
        };
        Self {
            meridians: (0..columns * cuts).map(meridian).collect(),
            per_radian: cuts as f64 / column_angle,
            drops: (0..=rows).map(drop).collect(),
        }
    }

    #[inline(always)]
    pub fn corner(&self, direction @ [x, y, z]: [f64; 3]) -> Corner {
        let drop = 1.0 - y / (x * x + y * y + z * z).sqrt();
        Corner { direction, longitude: libm::atan2(x, z) * self.per_radian, drop }
    }

    /// The last meridian at or before a longitude.
    #[inline(always)]
    fn meridian(&self, longitude: f64) -> usize {
        (longitude as usize).min(self.meridians.len() - 1)
    }

    /// Tells `take` the row, the column and the weight of each pixel in `rows` that the texel with
    /// these corners covers. They go round it, from the highest by way of the lowest.
    #[inline(always)]
    pub fn cover(
        &self,
        corners: &[Corner; 4],
        rows: &Range<usize>,
        weights: &mut Vec<f64>,
        mut take: impl FnMut(usize, usize, f64),
    ) {
        let (top, bottom) = (corners[0].drop, corners[2].drop);
        let first =
            rows.start + self.drops[rows.start + 1..rows.end].partition_point(|&at| at <= top);
        let more = self.drops[first + 1..rows.end].iter().take_while(|&&at| at < bottom).count();
        let drops = &self.drops[first..first + more + 2];

        let meridians = corners.map(|corner| self.meridian(corner.longitude));
        let (west, east) = meridians.iter().fold((usize::MAX, 0), |(west, east), &meridian| {
            (west.min(meridian), east.max(meridian))
        });
        let (west, east) = (self.meridians[west].2, self.meridians[east].2);
        weights.clear();
        weights.resize((east + 1 - west) * (more + 1), 0.0);
        for edge in 0..4 {
            self.chords(corners[edge], corners[(edge + 1) % 4], |column, length, ends| {
                let cells = weights[(column - west) * (more + 1)..].iter_mut();
                for (weight, row) in cells.zip(drops.windows(2)) {
                    *weight += length * mean_depth(ends, row[0], row[1]);
                }
            });
        }
        for (column, cells) in (west..).zip(weights.chunks_exact(more + 1)) {
            for ((row, weight), ends) in (first..).zip(cells).zip(drops.windows(2)) {
                if weight.abs() > SLIVER * (ends[1] - ends[0]) {
                    take(row, column, weight.abs());
                }
            }
        }
    }

    /// Tells `take` the column of each chord of an edge, how far east it goes, and its drops.
    #[inline(always)]
    fn chords(&self, from: Corner, to: Corner, mut take: impl FnMut(usize, f64, [f64; 2])) {
        let (west, east, sign) =
            if from.longitude <= to.longitude { (from, to, 1.0) } else { (to, from, -1.0) };
        let ([ax, ay, az], [bx, by, bz]) = (west.direction, east.direction);
        let normal = [ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx];
        if normal[1] == 0.0 {
            // It follows a meridian, and has no area above it.
            return;
        }
        let (first, last) = (self.meridian(west.longitude), self.meridian(east.longitude));
        let (mut longitude, mut drop) = (west.longitude, west.drop);
        for meridian in first..=last {
            let (mut next_longitude, mut next_drop) = (east.longitude, east.drop);
            if meridian < last {
                let (sine, cosine, _) = self.meridians[meridian + 1];
                let rise = normal[0] * sine + normal[2] * cosine;
                next_drop = 1.0 - rise.abs() / (rise * rise + normal[1] * normal[1]).sqrt();
                next_longitude = (meridian + 1) as f64;
            }
            take(
                self.meridians[meridian].2,
                sign * (next_longitude - longitude),
                [drop, next_drop],
            );
            (longitude, drop) = (next_longitude, next_drop);
        }
    }
}

/// How much of the row from `top` to `bottom` lies above a chord, on average along it.
#[inline(always)]
fn mean_depth([a, b]: [f64; 2], top: f64, bottom: f64) -> f64 {
    let (high, low) = if a < b { (a, b) } else { (b, a) };
    if low <= top {
        return 0.0;
    }
    if high >= bottom {
        return bottom - top;
    }
    if top <= high && low <= bottom {
        return (high + low) / 2.0 - top;
    }
    let (enters, leaves) = (high.max(top), low.min(bottom));
    let within = (leaves - enters) * ((enters + leaves) / 2.0 - top);
    (within + (low - leaves) * (bottom - top)) / (low - high)
}
