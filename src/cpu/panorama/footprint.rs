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

/// The lines between rows whose areas are found together, in one vector.
const LINES: usize = 4;

/// A corner of a texel.
#[derive(Clone, Copy)]
pub(super) struct Corner {
    direction: [f64; 3],
    /// The longitude, counted in meridians.
    longitude: f64,
    /// The last meridian at or before the corner.
    meridian: usize,
    pub drop: f64,
}

/// The stretch of a texel's edge between two meridians.
struct Chord {
    column: usize,
    /// How far east the chord goes. This is negative for a chord that runs west.
    length: f64,
    /// The drops of the chord's upper and its lower end.
    drops: [f64; 2],
}

/// The pixels that one texel covers. Its buffers serve for one texel after another.
#[derive(Default)]
pub(super) struct Footprint {
    /// The row, the column and the weight of each pixel.
    pub pixels: Vec<(usize, usize, f64)>,
    chords: Vec<Chord>,
    /// For each column, the texel's area above each line between some rows.
    areas: Vec<[f64; LINES]>,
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

    /// The longitude of a direction, counted in meridians.
    pub fn longitude(&self, [x, _, z]: [f64; 3]) -> f64 {
        libm::atan2(x, z) * self.per_radian
    }

    #[inline(always)]
    pub fn corner(&self, direction @ [x, y, z]: [f64; 3], longitude: f64) -> Corner {
        let drop = 1.0 - y / (x * x + y * y + z * z).sqrt();
        Corner { direction, longitude, meridian: self.meridian(longitude), drop }
    }

    /// The last meridian at or before a longitude.
    #[inline(always)]
    fn meridian(&self, longitude: f64) -> usize {
        (longitude as i32 as usize).min(self.meridians.len() - 1)
    }

    /// Finds the pixels in `rows` that the texel with these corners covers. The corners go round it,
    /// from the highest by way of the lowest. The first of `rows` holds its top, if any does.
    #[inline(always)]
    pub fn cover(&self, corners: [&Corner; 4], rows: Range<usize>, footprint: &mut Footprint) {
        let Footprint { pixels, chords, areas } = footprint;
        let (top, bottom) = (corners[0].drop, corners[2].drop);
        let [a, b, c, d] =
            [corners[0].meridian, corners[1].meridian, corners[2].meridian, corners[3].meridian];
        let west = self.meridians[a.min(b).min(c).min(d)].2;
        let columns = self.meridians[a.max(b).max(c).max(d)].2 + 1 - west;
        chords.clear();
        for edge in 0..4 {
            self.add_chords(corners[edge], corners[(edge + 1) % 4], chords);
        }

        pixels.clear();
        let mut first = rows.start;
        while first < rows.end && self.drops[first] < bottom {
            // Lines past the last row repeat its lower one, and so enclose nothing.
            let mut lines = [0.0; LINES];
            (0..LINES).for_each(|at| lines[at] = self.drops[rows.end.min(first + at)]);
            areas.clear();
            areas.resize(columns, [0.0; LINES]);
            for chord in &*chords {
                chord.add_area_above(top, &lines, &mut areas[chord.column - west]);
            }
            for (column, areas) in (west..).zip(&*areas) {
                for at in 0..LINES - 1 {
                    let weight = (areas[at + 1] - areas[at]).abs();
                    let end =
                        pixels.len() + usize::from(weight > SLIVER * (lines[at + 1] - lines[at]));
                    // Undoing the entry is quicker than a branch that cannot be predicted.
                    pixels.push((first + at, column, weight));
                    pixels.truncate(end);
                }
            }
            first += LINES - 1;
        }
    }

    /// Cuts the edge between two corners at each meridian.
    #[inline(always)]
    fn add_chords(&self, from: &Corner, to: &Corner, chords: &mut Vec<Chord>) {
        if from.longitude == to.longitude {
            return;
        }
        let (west, east, sign) =
            if from.longitude < to.longitude { (from, to, 1.0) } else { (to, from, -1.0) };
        let ([ax, ay, az], [bx, by, bz]) = (west.direction, east.direction);
        let normal = [ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx];
        if normal[1] == 0.0 {
            // The edge follows a meridian from the pole, and has no area above it.
            return;
        }
        let (mut longitude, mut drop) = (west.longitude, west.drop);
        let mut add = |meridian: usize, next_longitude: f64, next_drop: f64| {
            let drops = [lesser(drop, next_drop), greater(drop, next_drop)];
            let length = sign * (next_longitude - longitude);
            chords.push(Chord { column: self.meridians[meridian].2, length, drops });
            (longitude, drop) = (next_longitude, next_drop);
        };
        for meridian in west.meridian..east.meridian {
            let (sine, cosine, _) = self.meridians[meridian + 1];
            let rise = normal[0] * sine + normal[2] * cosine;
            let drop = 1.0 - rise.abs() / (rise * rise + normal[1] * normal[1]).sqrt();
            add(meridian, f64::from(meridian as i32 + 1), drop);
        }
        add(east.meridian, east.longitude, east.drop);
    }
}

impl Chord {
    /// Adds, for each of `lines`, the area from the drop `top` down to the chord or to the line,
    /// whichever comes first. Over all of a texel's chords, what lies outside it cancels.
    #[inline(always)]
    fn add_area_above(&self, top: f64, lines: &[f64; LINES], areas: &mut [f64; LINES]) {
        let [upper, lower] = self.drops;
        let half_per_drop = 0.5 / greater(lower - upper, f64::MIN_POSITIVE);
        for (area, &line) in areas.iter_mut().zip(lines) {
            let within = lesser(greater(line, upper), lower) - upper;
            *area +=
                self.length * (lesser(line, upper) - top + within * (1.0 - within * half_per_drop));
        }
    }
}

// These are one instruction each, which `f64::min` and `f64::max` are not.
#[inline(always)]
fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}
