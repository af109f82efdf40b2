//! The twin of `shaders/lighting/gather.wgsl`, which explains the method.
//!
//! Each lane works on one texel. Neighbouring texels open nearly the same cells, so the lanes walk
//! the tree together, with a mask for the cells that a lane would not have reached alone.

use std::hint::black_box;

use super::geometry::{Group, Level, Quadtree, UNIT};
use super::numbers::{STOP, log_of};
use crate::cpu::numbers::{Int, Rgb, SimdI32, dot, int, select};

const HUGE: i32 = 1 << 28;
const LEAST_EXPONENT: i32 = -100;
const LIGHT_TOLERANCE: i32 = 10 * STOP;
const MASS_TOLERANCE: i32 = 21 * STOP / 2;
const SLACK: i32 = STOP;
const MOST_TIGHTENING: i32 = 10 * STOP;
const MOST_PASSES: usize = 5;
const MOST_VISITS: i32 = 1536;

/// Room for the groups that wait for a visit: three at each depth, and one more.
const MOST_WAITING: usize = 32;

/// WGSL's `vec3<i32>`, as a direction.
pub(super) type Vector<S> = Rgb<S>;

/// One pass over the sky. Each sum's value is its total times two to the power of its exponent.
struct Walk<S> {
    light_limit: Int<S>,
    mass_limit: Int<S>,
    light: Rgb<S>,
    light_exponent: Int<S>,
    mass: Int<S>,
    mass_exponent: Int<S>,
    worst_error: Int<S>,
}

/// The texel, in the coordinates of one face.
struct View<S> {
    point: Vector<S>,
    normal: Vector<S>,
}

/// The data of four sibling cells that is the same for every lane.
#[derive(Default)]
struct Siblings {
    place: [[i32; 4]; 2],
    unit: [[i32; 4]; 3],
    variance: [i32; 4],
    imbalance: [i32; 4],
    log_light: [i32; 4],
    log_mass: [i32; 4],
    rgb: [[i32; 4]; 3],
    exponent: [i32; 4],
    mass: [i32; 4],
}

/// One cell's weight, as a mantissa and its stops; and the mask of the lanes that open the cell.
#[derive(Clone, Copy)]
struct Weighed<S> {
    weight: Int<S>,
    stops: Int<S>,
    opens: Int<S>,
}

/// The sky that a level's texels gather.
#[derive(Clone, Copy)]
pub(super) struct Gather<'a> {
    pub tree: &'a Quadtree,
    /// The groups of all six faces.
    pub lights: &'a [Group],
    pub level: Level,
}

#[inline(always)]
fn mantissa<S: SimdI32>(log: Int<S>) -> Int<S> {
    (log & (STOP - 1)) | STOP
}

#[inline(always)]
fn inverse_square<S: SimdI32>(log: Int<S>) -> Int<S> {
    let x = log & (STOP - 1);
    let value = ((x * 8308) >> 15) - 27297;
    let value = ((x * value) >> 15) + 38212;
    let value = ((x * value) >> 15) - 31474;
    ((x * value) >> 15) + 16356
}

/// The first half of the shader's `add`: raises the `exponent` of a sum so that the `terms` with
/// those exponents fit, and gives the shift of its totals.
#[inline(always)]
fn make_room<S: SimdI32>(total: Int<S>, exponent: &mut Int<S>, terms: [Int<S>; 4]) -> Int<S> {
    let (old, largest) = (*exponent, terms[0].max(terms[1]).max(terms[2].max(terms[3])));
    *exponent = (old + (total >> 29)).max(largest + 3);
    (*exponent - old).min(30)
}

/// Evaluates an expression for each of four siblings. Unlike a loop, this is always unrolled.
macro_rules! each_sibling {
    (|$child:ident| $value:expr) => {
        each_sibling!($child, $value, 0 1 2 3)
    };
    ($child:ident, $value:expr, $($index:literal)+) => {
        [$({
            let $child: usize = $index;
            $value
        }),+]
    };
}

impl Gather<'_> {
    #[inline(always)]
    fn siblings(&self, [places, shapes]: &Group, [low, high]: &Group, depth: i32) -> Siblings {
        let (height, mut all) = (self.tree.depth as i32 - depth, Siblings::default());
        for child in 0..4 {
            let (s, t) = ((places[child] << 16) as i32 >> 16, places[child] as i32 >> 16);
            let (scale, mass) = (shapes[child] as i32 & 0xffff, (shapes[child] >> 16) as i32);
            let (r, g) = (low[child] as i32 & 0xffff, (low[child] >> 16) as i32);
            let (b, exponent) = (high[child] as i32 & 0xffff, (high[child] >> 23) as i32);
            let extent = if height == 0 { 0 } else { scale >> depth };
            for (unit, along) in all.unit.iter_mut().zip([s, t, self.tree.distance]) {
                unit[child] = (along * scale + 0x2000) >> 14;
            }
            (all.place[0][child], all.place[1][child]) = (s, t);
            (all.rgb[0][child], all.rgb[1][child], all.rgb[2][child]) = (r, g, b);
            (all.exponent[child], all.mass[child]) = (exponent, mass);
            all.variance[child] = (((extent * extent) >> 3) * 5) >> self.level.shift;
            all.imbalance[child] = ((high[child] as i32 >> 16 & 0x7f) << 12) - 7 * STOP;
            all.log_light[child] =
                if r + g + b == 0 { -HUGE } else { (exponent + 14) * STOP + r + g + b };
            all.log_mass[child] = (12 + 2 * height) * STOP + 3 * mass;
        }
        all
    }

    /// The part of the shader's `visit` that concerns one cell. `active` is the mask of the lanes
    /// that have opened its parent.
    #[inline(always)]
    fn weigh<S: SimdI32>(
        &self,
        walk: &mut Walk<S>,
        View { point, normal }: &View<S>,
        (all, child): (&Siblings, usize),
        (depth, light_limit): (i32, Int<S>),
        active: Int<S>,
    ) -> Weighed<S> {
        let Level { core, shift, .. } = self.level;
        let ([s, t], [x, y, z]) = (&all.place, &all.unit);
        let apart = *normal - Rgb { r: int(x[child]), g: int(y[child]), b: int(z[child]) };
        let square = dot(apart, apart) >> shift;
        let log_q = log_of((square - all.variance[child]).max(square.min(core)) + core);
        let cosine = point.r * s[child] + point.g * t[child] + point.b * self.tree.distance;

        let mut opens = int(0);
        if depth < self.tree.depth as i32 {
            let steepness = (int((32 - shift) * STOP / 2) - (log_q >> 1)).max(0);
            let size = steepness + (1 - depth) * STOP;
            let change = size - (log_q + log_q) + 28 * STOP;
            let reach = ((point.abs().r + point.abs().g) * 5) << (12 - depth);
            let share = select(size, size.max(STOP), cosine.below(reach)) - 4 * STOP;
            let error = change + share.max(all.imbalance[child]) + all.log_light[child];
            let mass_error = change + share + all.log_mass[child];
            let may_open = active & (int(0) - reach).below(cosine);
            let is_coarse = light_limit.below(error) | walk.mass_limit.below(mass_error);
            opens = may_open & (is_coarse | int(2 * STOP).below(size));
            let stays_closed = may_open & opens.equals(0);
            walk.worst_error = select(walk.worst_error, walk.worst_error.max(error), stays_closed);
        }

        let adds = active & int(0).below(cosine) & opens.equals(0);
        let log_cosine = log_of(cosine.max(1));
        let weight = ((inverse_square(log_q) * mantissa(log_cosine)) >> 16) & adds;
        let stops = select(int(-1000), (log_cosine >> 15) - ((log_q >> 15) << 1) - 13, adds);
        Weighed { weight, stops, opens }
    }

    /// The rest of the shader's `visit`.
    #[inline(always)]
    fn add<S: SimdI32>(walk: &mut Walk<S>, all: &Siblings, height: i32, cells: &[Weighed<S>; 4]) {
        let of_light = each_sibling!(|child| cells[child].stops + all.exponent[child]);
        let of_mass = each_sibling!(|child| cells[child].stops + 2 * height);
        let Rgb { r, g, b } = walk.light;
        walk.light = walk.light >> make_room(r + g + b, &mut walk.light_exponent, of_light);
        walk.mass = walk.mass >> make_room(walk.mass, &mut walk.mass_exponent, of_mass);
        let [r, g, b] = &all.rgb;
        each_sibling!(|child| {
            let weight = cells[child].weight;
            let light = Rgb { r: weight * r[child], g: weight * g[child], b: weight * b[child] };
            walk.light = walk.light + (light >> (walk.light_exponent - of_light[child]).min(30));
            let mass = weight * all.mass[child];
            walk.mass = walk.mass + (mass >> (walk.mass_exponent - of_mass[child]).min(30));
        });
    }

    #[inline(always)]
    fn walk_face<S: SimdI32>(&self, walk: &mut Walk<S>, view: &View<S>, face: usize, all: Int<S>) {
        let geometry = &self.tree.groups[..];
        let lights = &self.lights[face * geometry.len()..][..geometry.len()];
        let (mut waiting, mut masks) = ([(0, 1); MOST_WAITING], [all; MOST_WAITING]);
        let (mut count, mut visits) = (1, int(0));
        while count > 0 {
            count -= 1;
            let ((group, depth), active) = (waiting[count], masks[count]);
            visits = visits - active;
            let limits = (depth, select(int(HUGE), walk.light_limit, visits.below(MOST_VISITS)));
            // Left in memory, these are decoded four at a time, and spread over the lanes by loads.
            let siblings = self.siblings(&geometry[group], &lights[group], depth);
            let siblings = black_box(&siblings);
            let cells =
                each_sibling!(|child| self.weigh(walk, view, (siblings, child), limits, active));
            each_sibling!(|child| {
                (waiting[count], masks[count]) =
                    ((4 * group + 1 + child, depth + 1), cells[child].opens);
                count += usize::from(cells[child].opens.any());
            });
            Self::add(walk, siblings, self.tree.depth as i32 - depth, &cells);
        }
    }

    /// The bits of three f32, for the texel whose centre is `point`.
    #[inline(always)]
    pub fn texel<S: SimdI32>(&self, point: Vector<S>) -> Rgb<S> {
        let normal = unit_vector(point);
        let (mut light_limit, mut mass_limit) = (int(HUGE), int(HUGE));
        let (mut result, mut active) = (Rgb::from(0), int(-1));
        for passes in 1..=MOST_PASSES {
            let mut walk = Walk {
                light_limit,
                mass_limit,
                light: Rgb::from(0),
                light_exponent: int(LEAST_EXPONENT),
                mass: int(0),
                mass_exponent: int(LEAST_EXPONENT),
                worst_error: int(-HUGE),
            };
            for face in 0..6 {
                let view = View { point: to_face(face, point), normal: to_face(face, normal) };
                self.walk_face(&mut walk, &view, face, active);
            }
            let Walk { light: Rgb { r, g, b }, light_exponent: exponent, worst_error, .. } = walk;
            let log_mass = log_of(walk.mass.max(1)) + walk.mass_exponent * STOP;
            let wanted = log_of((r + g + b).max(1)) + exponent * STOP - LIGHT_TOLERANCE;
            if passes > 1 {
                let (r, g) = (mean(r, exponent, log_mass), mean(g, exponent, log_mass));
                result = select(result, Rgb { r, g, b: mean(b, exponent, log_mass) }, active);
                active = active & (wanted + SLACK).below(worst_error);
                if !active.any() {
                    break;
                }
            }
            light_limit = wanted.max(worst_error - MOST_TIGHTENING);
            mass_limit = log_mass - MASS_TOLERANCE;
        }
        result
    }
}

/// Where the point (s, t) of a face lies, if the face has the distance d.
pub(super) fn from_face(face: usize, [s, t, d]: [i32; 3]) -> [i32; 3] {
    [[d, -t, -s], [-d, -t, s], [s, d, t], [s, -d, -t], [s, -t, d], [-s, -t, -d]][face]
}

/// The reverse of `from_face`.
#[inline(always)]
fn to_face<S: SimdI32>(face: usize, Rgb { r: x, g: y, b: z }: Vector<S>) -> Vector<S> {
    let [minus_x, minus_y, minus_z] = [int(0) - x, int(0) - y, int(0) - z];
    let [r, g, b] = match face {
        0 => [minus_z, minus_y, x],
        1 => [z, minus_y, minus_x],
        2 => [x, z, y],
        3 => [x, minus_z, minus_y],
        4 => [x, minus_y, z],
        _ => [minus_x, minus_y, minus_z],
    };
    Rgb { r, g, b }
}

#[inline(always)]
fn unit_vector<S: SimdI32>(point: Vector<S>) -> Vector<S> {
    let (square, mut size) = (dot(point, point), int(20000));
    for _ in 0..3 {
        size = (size + square / size + 1) >> 1;
    }
    ((point + size) * UNIT + (size >> 1)) / size - UNIT
}

#[inline(always)]
fn mean<S: SimdI32>(total: Int<S>, exponent: Int<S>, log_mass: Int<S>) -> Int<S> {
    let log_light = log_of(total.max(1));
    let quotient = (mantissa(log_light) << 15) / mantissa(log_mass);
    let stops = (log_light >> 15) + exponent - (log_mass >> 15) - 29;
    let log = (log_of(quotient) + stops * STOP).max(0).min(255 * STOP - 1);
    select(log << 8, int(0), total.equals(0) | log.below(STOP))
}
