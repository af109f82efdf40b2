//! Checks a cube against its panorama by plain sums and samples, which share nothing with the
//! projection. They bound its means, and do not give their last bits.

use std::f64::consts::PI;
use std::ops::Range;

use crate::spec::Format;

/// How far a channel's light may be off, as a share of the light of its magnitudes.
const LIGHT_TOLERANCE: f64 = 2e-3;
/// How far a texel may lie outside its bounds, as a share of their magnitudes.
const TEXEL_TOLERANCE: f64 = 1e-3;
/// Where the checked texels lie, as shares of a face's side. No symmetry maps one onto another.
const PLACES: [[f64; 2]; 4] = [[0.0, 0.13], [0.31, 0.58], [0.62, 0.99], [0.83, 0.37]];
/// A checked texel is cut into this many cells along each side.
const CELLS: usize = 16;

/// A small part of a checked texel, and the pixels that it can touch.
#[derive(Debug)]
struct Cell {
    /// Its share of its texel's solid angle.
    weight: f64,
    rows: Range<usize>,
    /// These go on past the last column, to the first.
    columns: Range<usize>,
    /// For each channel, the least and the greatest of those pixels that have been read.
    extremes: Vec<[f64; 2]>,
}

#[derive(Debug)]
struct Texel {
    face: usize,
    index: usize,
    cells: Vec<Cell>,
}

/// Takes all the rows of a panorama, and then the faces of its cube.
#[derive(Debug)]
pub struct ProjectionCheck {
    size: [usize; 2],
    side: usize,
    format: Format,
    /// For each channel, the panorama's light and that of its magnitudes.
    light: Vec<[f64; 2]>,
    /// For each face that has been compared, the light of each channel.
    face_light: [Option<Vec<f64>>; 6],
    texels: Vec<Texel>,
}

impl ProjectionCheck {
    /// Planes hold `channels` of `format`. Along an axis that `is_smooth`, a pixel's value reaches to
    /// its neighbours' centres.
    pub fn new(
        size: [usize; 2],
        is_smooth: [bool; 2],
        side: usize,
        (format, channels): (Format, usize),
    ) -> Self {
        let reach = is_smooth.map(|is_smooth| if is_smooth { 1.0 } else { 0.1 });
        let texel = |face: usize, place: [f64; 2]| {
            let [x, y] = place.map(|share| (share * side as f64) as usize);
            let cell = |index: usize| {
                let corner = [x * CELLS + index % CELLS, y * CELLS + index / CELLS];
                let (rows, columns) = pixels_under(face, corner, side * CELLS, size, reach);
                let weight = solid_angle(corner, side * CELLS) / solid_angle([x, y], side);
                let extremes = vec![[f64::INFINITY, f64::NEG_INFINITY]; channels];
                Cell { weight, rows, columns, extremes }
            };
            Texel { face, index: y * side + x, cells: (0..CELLS * CELLS).map(cell).collect() }
        };
        let texels = (0..6).flat_map(|face| PLACES.map(|place| texel(face, place))).collect();
        let (light, face_light) = (vec![[0.0; 2]; channels], Default::default());
        Self { size, side, format, light, face_light, texels }
    }

    /// Takes in some `rows` of the panorama, each value as `substitute` gives it.
    pub fn add_rows(
        &mut self,
        rows: Range<usize>,
        planes: &[Vec<u8>],
        substitute: impl Fn(f64) -> f64,
    ) {
        let [width, height] = self.size;
        for (channel, plane) in planes.iter().enumerate() {
            for (y, row) in rows.clone().zip(plane.chunks(width * self.format.size())) {
                let row: Vec<f64> = values(row, self.format).map(&substitute).collect();
                let [top, bottom] = [y, y + 1].map(|y| (y as f64 * PI / height as f64).cos());
                let pixel = (top - bottom) * 2.0 * PI / width as f64;
                self.light[channel][0] += row.iter().map(|value| value * pixel).sum::<f64>();
                self.light[channel][1] += row.iter().map(|value| value.abs() * pixel).sum::<f64>();
                let cells = self.texels.iter_mut().flat_map(|texel| &mut texel.cells);
                for cell in cells.filter(|cell| cell.rows.contains(&y)) {
                    let [least, greatest] = &mut cell.extremes[channel];
                    for value in cell.columns.clone().map(|x| row[x % width]) {
                        // A NaN leaves the texel without bounds.
                        let bounds = [f64::NEG_INFINITY, f64::INFINITY];
                        let [low, high] = if value.is_nan() { bounds } else { [value; 2] };
                        (*least, *greatest) = (least.min(low), greatest.max(high));
                    }
                }
            }
        }
    }

    /// Compares some `faces`, and the light once all six have come. Says what is wrong, if anything.
    pub fn failure(&mut self, faces: Range<usize>, planes: &[Vec<u8>]) -> Option<String> {
        let (side, format) = (self.side, self.format);
        // Below this, a mean is rounded to no relative precision.
        let smallest = f64::from(f32::MIN_POSITIVE);
        let face_bytes = side * side * format.size();
        let angles: Vec<f64> =
            (0..side * side).map(|i| solid_angle([i % side, i / side], side)).collect();
        for (at, face) in faces.enumerate() {
            let stored = planes.iter().map(|plane| &plane[at * face_bytes..][..face_bytes]);
            let light = |texels| values(texels, format).zip(&angles).map(|(v, a)| v * a).sum();
            self.face_light[face] = Some(stored.clone().map(light).collect());
            for (channel, stored) in stored.enumerate() {
                for Texel { index, cells, .. } in self.texels.iter().filter(|it| it.face == face) {
                    let [low, high]: [f64; 2] = [0, 1].map(|end| {
                        cells.iter().map(|cell| cell.weight * cell.extremes[channel][end]).sum()
                    });
                    let slack = TEXEL_TOLERANCE * (low.abs() + high.abs()) + smallest;
                    let value = values(&stored[index * format.size()..], format).next()?;
                    if slack.is_finite() && !(low - slack..=high + slack).contains(&value) {
                        return Some(format!(
                            "channel {channel} of texel {index} of face {face} is {value}, and \
                             samples of the panorama give {low} to {high}"
                        ));
                    }
                }
            }
        }
        self.light.iter().enumerate().find_map(|(channel, &[light, magnitude])| {
            let faces = self.face_light.iter().map(|face| Some(face.as_ref()?[channel]));
            let kept: f64 = faces.sum::<Option<f64>>()?;
            let is_kept = (kept - light).abs() <= LIGHT_TOLERANCE * magnitude + smallest;
            (magnitude.is_finite() && !is_kept).then(|| {
                format!("channel {channel} has the light {kept}, and the panorama has {light}")
            })
        })
    }
}

fn values(bytes: &[u8], format: Format) -> impl Iterator<Item = f64> {
    bytes.chunks_exact(format.size()).map(move |value| match format == Format::F32 {
        true => bytemuck::pod_read_unaligned::<f32>(value).into(),
        false => bytemuck::pod_read_unaligned(value),
    })
}

/// The coordinates, from −1 to 1, of the corners of a square of a face with `count` along a side.
fn corners([x, y]: [usize; 2], count: usize) -> [[f64; 2]; 4] {
    [[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1]]
        .map(|corner| corner.map(|edge| 2.0 * edge as f64 / count as f64 - 1.0))
}

fn solid_angle(square: [usize; 2], count: usize) -> f64 {
    let [a, b, c, d] = corners(square, count).map(|[s, t]| (s * t).atan2(s.hypot(t).hypot(1.0)));
    a - b + c - d
}

/// The rows and columns of a panorama that a square of a face lies in, and `reach` pixels further.
fn pixels_under(
    face: usize,
    square: [usize; 2],
    count: usize,
    [width, height]: [usize; 2],
    reach: [f64; 2],
) -> (Range<usize>, Range<usize>) {
    // In turns from the left edge, and in half turns from the top.
    let places = corners(square, count).map(|[s, t]| {
        let [x, y, z]: [f64; 3] =
            [[1., -t, -s], [-1., -t, s], [s, 1., t], [s, -1., -t], [s, -t, 1.], [-s, -t, -1.]]
                [face];
        [x.atan2(z) / (2.0 * PI) + 0.5, x.hypot(z).atan2(y) / PI]
    });
    let span = |places: [f64; 4], pixels: usize, reach: f64| {
        let low = places.into_iter().fold(f64::INFINITY, f64::min) * pixels as f64 - reach;
        let high = places.into_iter().fold(0.0, f64::max) * pixels as f64 + reach;
        low as usize..high as usize + 1
    };
    let rows = span(places.map(|[_, down]| down), height, reach[1]);
    // Each corner is taken the shorter way round from the first, and two turns on.
    let turns = places.map(|[turn, _]| turn - (turn - places[0][0]).round() + 2.0);
    let is_at_pole = places.iter().any(|&[_, down]| down.min(1.0 - down) < 1e-9);
    (rows, if is_at_pole { 0..width } else { span(turns, width, reach[0]) })
}
