//! Judges from their edges whether six faces make a cube, and what other arrangement of them would.

use crate::converter::widen;
use crate::spec::filter::Planes;
use crate::spec::{Format, Result};
use crate::texture::{Context, FACE_NAMES, RowSource, Surface};

/// Smaller faces have so few texels that some arrangement of them fits by chance.
const MIN_SIDE: u32 = 4;
/// An edge is judged by the means of at most this many stretches of it, in at most this many
/// channels.
const MAX_STRETCHES: usize = 64;
const MAX_CHANNELS: usize = 3;
/// The most bytes of a face that are read at a time.
pub(super) const BAND_BYTES: u64 = 4 << 20;

/// The cube's twelve seams, each as two faces and an edge of each. A face's edges are numbered
/// clockwise from the top, and run clockwise, so the two edges of a seam run against each other.
#[rustfmt::skip]
const SEAMS: [[(usize, usize); 2]; 12] = [
    [(0, 0), (2, 1)], [(0, 1), (5, 3)], [(0, 2), (3, 1)], [(0, 3), (4, 1)],
    [(1, 0), (2, 3)], [(1, 1), (4, 3)], [(1, 2), (3, 3)], [(1, 3), (5, 1)],
    [(2, 0), (5, 0)], [(2, 2), (4, 0)], [(3, 0), (4, 2)], [(3, 2), (5, 2)],
];
/// The order in which a search fills the cube's places, so that each closes seams early.
const SEARCH_ORDER: [usize; 6] = [0, 4, 2, 1, 5, 3];

/// What lies in one place of the cube: a given face, mirrored left to right or not, and then turned
/// clockwise by some quarters.
#[derive(Clone, Copy, PartialEq)]
struct Placed {
    face: usize,
    is_mirrored: bool,
    quarters: usize,
}

type Arrangement = [Placed; 6];

fn turned(quarters: [usize; 6]) -> Arrangement {
    std::array::from_fn(|face| Placed { face, is_mirrored: false, quarters: quarters[face] })
}

/// What the edges say of the faces.
pub(super) struct SeamVerdict {
    /// How far each face must be turned clockwise.
    pub quarters: [usize; 6],
    /// Whether the faces, once turned, plainly continue each other.
    pub meet: bool,
    /// In words, the swaps and mirrors that would make them meet, if turning does not.
    pub better: Option<String>,
}

/// The edges of six faces, compared in stops.
pub(super) struct Edges {
    /// The mean difference of any two of the 24 edges, running against each other and alike.
    differences: Vec<[f64; 2]>,
    /// For each edge, its mean difference from the texels beside it within its own face.
    slopes: Vec<f64>,
}

impl Edges {
    /// Reads the six slices of `faces` from `first` on. `None` if they are too small to tell.
    pub async fn read(
        context: &mut Context<'_>,
        faces: &mut RowSource<'_>,
        first: u64,
    ) -> Result<Option<Self>> {
        let image = faces.images[0].clone();
        let (side, mut planes) = (image.levels[0].width, Planes::new());
        let floats = image.channels.iter().enumerate();
        let floats = floats.filter_map(|(index, it)| Some((index, it.sample.format()?)));
        let floats: Vec<(usize, Format)> = floats.take(MAX_CHANNELS).collect();
        if side < MIN_SIDE || floats.is_empty() {
            return Ok(None);
        }
        let step =
            ((BAND_BYTES / image.row_cost(0)).max(1) as u32).next_multiple_of(image.block_rows);
        context.budget.allows(2 * u64::from(step.min(side)) * image.row_cost(0))?;
        let (last, stretches) = (side as usize - 1, MAX_STRETCHES.min(side as usize));
        let share = stretches as f64 / f64::from(side);
        // For each edge, its outermost texels and those beside them.
        let mut lines = vec![[(); 2].map(|()| vec![0.0; stretches * floats.len()]); 24];
        for (face, lines) in lines.chunks_mut(4).enumerate() {
            let surface = Surface { slice: first + face as u64, ..Surface::FIRST };
            for top in (0..side).step_by(step as usize) {
                context.progress.check_cancelled()?;
                let rows = top as usize..side.min(top + step) as usize;
                faces.read(context, surface, top..rows.end as u32, &mut planes).await?;
                for (edge, depth, along) in
                    (0..8).flat_map(|at| (0..=last).map(move |along| (at / 2, at % 2, along)))
                {
                    let [x, y] = [
                        [along, depth],
                        [last - depth, along],
                        [last - along, last - depth],
                        [depth, last - along],
                    ][edge];
                    if !rows.contains(&y) {
                        continue;
                    }
                    let stretch = (2 * along + 1) * stretches / (2 * side as usize);
                    let means = &mut lines[edge][depth][stretch * floats.len()..];
                    for (mean, &(channel, format)) in means.iter_mut().zip(&floats) {
                        let at = ((y - rows.start) * side as usize + x) * format.size();
                        *mean += share * stops(&planes[channel][at..][..format.size()], format);
                    }
                }
            }
        }
        let (count, channels) = (lines[0][0].len() as f64, floats.len());
        let difference = |a: &[f64], b: &mut dyn Iterator<Item = &f64>| {
            a.iter().zip(b).map(|(a, b)| (a - b).abs()).sum::<f64>() / count
        };
        let pairs = lines.iter().flat_map(|[a, _]| lines.iter().map(move |[b, _]| (a, b)));
        let differences = pairs.map(|(a, b)| {
            [difference(a, &mut b.rchunks(channels).flatten()), difference(a, &mut b.iter())]
        });
        let slopes = lines.iter().map(|[outer, inner]| difference(outer, &mut inner.iter()));
        Ok(Some(Self { differences: differences.collect(), slopes: slopes.collect() }))
    }

    pub fn verdict(&self) -> SeamVerdict {
        let quarters = self.turns();
        let (given, all) = (turned(quarters), || SEAMS.iter());
        let cost = self.total(&given, all()).0;
        let better = self.are_broken(&given, all()).then(|| self.best_below(cost / 2.0)).flatten();
        // In noise, any two edges differ about as little as those of a seam.
        let of_any_two = self.differences.iter().map(|pair| pair[0]).sum::<f64>() / (24.0 * 24.0);
        let meet = self.meeting(&given, all()) == 12 && cost / 12.0 <= of_any_two / 2.0;
        let better = better.filter(|better| self.meeting(better, all()) >= 10);
        SeamVerdict { quarters, meet, better: better.as_ref().map(in_words) }
    }

    /// The difference across a seam, and the slope of its two faces beside it.
    fn across(&self, cube: &Arrangement, seam: &[(usize, usize); 2]) -> (f64, f64) {
        let [(a, a_mirrored), (b, b_mirrored)] = seam.map(|(place, edge)| {
            let Placed { face, is_mirrored, quarters } = cube[place];
            let edge = (edge + 4 - quarters) % 4;
            (4 * face + if is_mirrored { (4 - edge) % 4 } else { edge }, is_mirrored)
        });
        let difference = self.differences[24 * a + b][usize::from(a_mirrored != b_mirrored)];
        (difference, (self.slopes[a] + self.slopes[b]) / 2.0)
    }

    fn total<'a>(&self, cube: &Arrangement, seams: impl Seams<'a>) -> (f64, f64) {
        seams.map(|seam| self.across(cube, seam)).fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1))
    }

    /// Whether some seams are rougher than the faces beside them.
    fn are_broken<'a>(&self, cube: &Arrangement, seams: impl Seams<'a>) -> bool {
        let (difference, slope) = self.total(cube, seams);
        difference > 1.5 * slope + 0.01
    }

    /// How many seams are about as smooth as their faces. Lossy compression leaves small steps.
    fn meeting<'a>(&self, cube: &Arrangement, seams: impl Seams<'a>) -> usize {
        let meets = |&(difference, slope): &(f64, f64)| difference <= 3.0 * slope + 0.03;
        seams.map(|seam| self.across(cube, seam)).filter(meets).count()
    }

    /// The turns that make the seams smoothest, except any turn that does not make its face's edges
    /// twice as smooth.
    fn turns(&self) -> [usize; 6] {
        let around = |face| SEAMS.iter().filter(move |seam| seam.iter().any(|it| it.0 == face));
        if !(0..6).any(|face| self.are_broken(&turned([0; 6]), around(face))) {
            return [0; 6];
        }
        let cost = |quarters: &[usize; 6]| self.total(&turned(*quarters), SEAMS.iter()).0;
        let all = (0..1 << 12).map(|code: usize| [0, 2, 4, 6, 8, 10].map(|bit| code >> bit & 3));
        let best = all.min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or_default();
        std::array::from_fn(|face| {
            let (with, mut without) = (turned(best), turned(best));
            without[face].quarters = 0;
            let helps = self.are_broken(&without, around(face))
                && 2.0 * self.total(&with, around(face)).0 <= self.total(&without, around(face)).0
                && self.meeting(&with, around(face)) >= 3;
            if helps { best[face] } else { 0 }
        })
    }

    /// The smoothest arrangement, if the total difference across its seams is below `limit`. The
    /// cube could be turned as a whole, so one face stays, and each change to another face has a
    /// small cost.
    fn best_below(&self, limit: f64) -> Option<Arrangement> {
        let mut best = (limit, None);
        for staying in 0..6 {
            let mut order = SEARCH_ORDER;
            order.sort_by_key(|&place| place != staying);
            self.search(&mut turned([0; 6]), (&order, 1), (0.0, limit / 100.0), &mut best);
        }
        best.1
    }

    /// Fills the places of `order` after the first `filled`, whose seams have cost `so_far`.
    fn search(
        &self,
        cube: &mut Arrangement,
        (order, filled): (&[usize; 6], usize),
        (so_far, per_change): (f64, f64),
        best: &mut (f64, Option<Arrangement>),
    ) {
        let (before, Some(&place)) = (&order[..filled], order.get(filled)) else {
            *best = (so_far, Some(*cube));
            return;
        };
        let closes = |seam: &&[(usize, usize); 2]| {
            seam.iter().any(|it| it.0 == place) && seam.iter().any(|it| before.contains(&it.0))
        };
        let closed: Vec<_> = SEAMS.iter().filter(closes).collect();
        for code in 0..6 * 8 {
            let placed = Placed { face: code / 8, is_mirrored: code & 4 != 0, quarters: code & 3 };
            if before.iter().any(|&earlier| cube[earlier].face == placed.face) {
                continue;
            }
            cube[place] = placed;
            let change = if code == 8 * place { 0.0 } else { per_change };
            let cost = so_far + change + self.total(cube, closed.iter().copied()).0;
            if cost < best.0 {
                self.search(cube, (order, filled + 1), (cost, per_change), best);
            }
        }
    }
}

trait Seams<'a>: Iterator<Item = &'a [(usize, usize); 2]> {}

impl<'a, T: Iterator<Item = &'a [(usize, usize); 2]>> Seams<'a> for T {}

/// A value in stops above 2^-10, with its sign. What is not finite counts as 0.
fn stops(bytes: &[u8], format: Format) -> f64 {
    let mut wide = [0; 8];
    widen(bytes, format, &mut wide, Format::F64);
    let value = f64::from_le_bytes(wide);
    let stops = libm::log2(1.0 + 1024.0 * value.abs()).copysign(value);
    if stops.is_finite() { stops } else { 0.0 }
}

fn in_words(cube: &Arrangement) -> String {
    let changes = cube.iter().enumerate().filter_map(|(place, placed)| {
        let mut words = Vec::new();
        words.extend((placed.face != place).then(|| format!("taken as {}", FACE_NAMES[place])));
        words.extend(placed.is_mirrored.then(|| "mirrored left to right".into()));
        words.extend((placed.quarters > 0).then(|| format!("turned by {}°", 90 * placed.quarters)));
        (!words.is_empty()).then(|| format!("{} {}", FACE_NAMES[placed.face], words.join(" and ")))
    });
    changes.collect::<Vec<_>>().join(", ")
}
